"""The simulated air, held against py3gpp and against closed formulas."""

import weakref

import numpy as np
import py3gpp
import pytest

from cfotool.simulation.capture import TILE_SAMPLES, SceneCapture
from cfotool.simulation.cell import PathChange
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Radio, Repeat, Spur
from cfotool.simulation.route import Flight
from cfotool.simulation.scene import Scene, Snapshots

FREQUENCY_HZ = 3600.48e6
SYNC = slice(56, 183)


def capture_of(*cells, duration_s=0.01, seed=1, flight=None, snapshots=None, **radio):
    radio = Radio(**{"noise_db": None} | radio)
    return SceneCapture(
        Scene(seed, duration_s, receiver=radio, nr=cells, flight=flight, snapshots=snapshots)
    )


def py3gpp_grid(capture, scs_khz, frequency_hz):
    """The first 4 ms, shape (240, symbols)."""
    rate_hz = capture.sample_rate_hz
    return py3gpp.nrOFDMDemodulate(
        waveform=capture.read(0, round(4e-3 * rate_hz))[0].astype(complex),
        nrb=20,
        scs=scs_khz,
        initialNSlot=0,
        SampleRate=int(rate_hz),
        CarrierFrequency=frequency_hz,
    ) / (rate_hz / scs_khz / 1e3)


def sss_of(capture, row, scs_hz=30e3):
    """Each SSS subcarrier's channel, by a plain DFT at the timing and CFO that the truth states."""
    radio = capture.scene.receiver
    body = row["sample"] + (2 * 137 + 9) / 128 / scs_hz * radio.sample_rate_hz
    size = round(radio.sample_rate_hz / scs_hz)
    first = int(body - size * 0.02)
    time_s = (first + np.arange(size) - body) / radio.sample_rate_hz
    offset_hz = row["ssb_frequency_hz"] - radio.center_frequency_hz + row["cfo_hz"]
    tones = np.exp(-2j * np.pi * np.outer(time_s, offset_hz + (np.arange(127) - 64) * scs_hz))
    return capture.read(first, size) @ tones / size * py3gpp.nrSSS(int(row["pci"]))


@pytest.mark.parametrize(
    ("pattern", "scs_khz", "frequency_hz", "symbols"),
    [
        ("A4", 15, 1842.05e6, (2, 8, 16, 22)),
        ("B4", 30, 2150.55e6, (4, 8, 16, 20)),
        ("C8", 30, 3601.92e6, (2, 8, 16, 22, 30, 36, 44, 50)),
    ],
)
def test_py3gpp_demodulates_every_beam_with_one_phase(pattern, scs_khz, frequency_hz, symbols):
    pci = 611
    cell = NrCell(pci=pci, pattern=pattern, rsrp_db=-40, pss_boost_db=3, traffic=1)
    capture = capture_of(cell, sample_rate_hz=scs_khz * 512e3, center_frequency_hz=frequency_hz)
    grid = py3gpp_grid(capture, scs_khz, frequency_hz)
    for beam, symbol in enumerate(symbols):
        block = grid[:, symbol : symbol + 4]
        channels = np.concatenate(
            [
                block[SYNC, 0] * py3gpp.nrPSS(pci) / 10 ** (3 / 20),
                block[SYNC, 2] * py3gpp.nrSSS(pci),
                block.ravel("F")[py3gpp.nrPBCHDMRSIndices(pci)] / py3gpp.nrPBCHDMRS(pci, beam),
            ]
        )
        assert abs(channels.mean()) == pytest.approx(0.01, rel=2e-3)
        assert channels.std() < 0.01 * 10 ** (-45 / 20)


def test_py3gpp_decodes_the_frame_number_from_the_pbch():
    pci, beam = 77, 2
    capture = capture_of(NrCell(pci=pci, sfn=0b1011001110), sample_rate_hz=15.36e6)
    block = py3gpp_grid(capture, 30, FREQUENCY_HZ)[:, 16:20]
    block /= np.mean(block[SYNC, 2] * py3gpp.nrSSS(pci))
    data = block.ravel("F")[py3gpp.nrPBCHIndices(pci)]
    soft = py3gpp.nrSymbolDemodulate(data, "QPSK", 0.1, "soft")
    soft *= 1 - 2 * py3gpp.nrPBCHPRBS(pci, beam, 864).astype(float)
    _, failed, mib, low_bits, *_ = py3gpp.nrBCHDecode(soft, 8, 8, pci)
    assert not np.any(failed)
    assert [*mib[1:7], *low_bits] == [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize("rate_hz", [7.68e6, 19.5e6, 30.72e6])
def test_one_oscillator_moves_both_frequency_and_timing(rate_hz):
    cell = NrCell(pci=5, beams=(0,), doppler_hz=150, delay_s=3.3e-6)
    capture = capture_of(cell, duration_s=100, sample_rate_hz=rate_hz, clock_error_ppm=2)
    first, second = capture.truth(round(99.95 * rate_hz))
    assert first["cfo_hz"] == pytest.approx(150 - 2e-6 * FREQUENCY_HZ, abs=0.01)
    late_s = 3.3e-6 - first["cfo_hz"] / FREQUENCY_HZ * first["time_s"]
    assert first["time_s"] == pytest.approx(99.96 + 552 / 7.68e6 + late_s, abs=1e-10)
    before, after = sss_of(capture, first), sss_of(capture, second)
    assert before.std() < 1e-3 * 10 ** (-45 / 20)  # no slope: the timing is as stated
    turn = np.exp(2j * np.pi * first["cfo_hz"] * (second["time_s"] - first["time_s"]))
    assert after.mean() / before.mean() == pytest.approx(turn, abs=2e-3)


def test_an_ssb_off_centre_has_the_rsrp_of_its_truth_on_two_antennas():
    cell = NrCell(pci=9, echo_db=-3, ssb_frequency_hz=FREQUENCY_HZ - 4 * 1.44e6)
    capture = capture_of(cell, sample_rate_hz=23.04e6, channels=2)
    for row in capture.truth():
        channels = sss_of(capture, row)
        assert 10 * np.log10(np.mean(abs(channels) ** 2)) == pytest.approx(row["rsrp_db"], abs=0.05)
        assert abs(np.corrcoef(channels)[0, 1]) < 0.9999


def test_distortion_has_its_stated_power():
    clean = capture_of(NrCell(pci=3), sample_rate_hz=15.36e6).read(0, 30_000)
    bent = capture_of(NrCell(pci=3, distortion_db=-25), sample_rate_hz=15.36e6).read(0, 30_000)
    assert 20 * np.log10(np.std(bent - clean) / np.std(clean)) == pytest.approx(-25, abs=0.5)


def test_noise_is_white_gaussian_at_its_stated_density_and_a_spur_is_one_tone():
    capture = capture_of(duration_s=0.04, noise_db=-70, spurs=(Spur(90e3, -50),))
    spectra = abs(np.fft.fft(capture.read(0, 256_000).reshape(-1, 256), norm="forward")) ** 2
    noise = np.delete(spectra, 3, axis=1)
    assert noise.mean() == pytest.approx(1e-7, rel=0.01)
    assert np.mean(noise > 5e-7) == pytest.approx(np.exp(-5), rel=0.1)
    assert spectra[:, 3].mean() == pytest.approx(1.01e-5, rel=0.02)


def test_traffic_fills_its_share_of_the_band():
    capture = capture_of(NrCell(pci=1, beams=(), traffic=0.4, bandwidth_hz=5.76e6), duration_s=0.05)
    power = np.mean(abs(capture.read(0, capture.n_samples)) ** 2)
    assert power == pytest.approx(0.4 * 192 * 1e-6, rel=0.1)
    assert len(capture.truth()) == 0


def test_an_ssb_across_two_tiles_is_whole():
    cell = NrCell(pci=2, beams=(0,), delay_s=(TILE_SAMPLES - 1250.3) / 7.68e6)
    capture = capture_of(cell)
    assert sss_of(capture, capture.truth()[0]).std() < 1e-3 * 10 ** (-45 / 20)


def test_samples_do_not_depend_on_how_they_are_read():
    def make(seed):
        return capture_of(NrCell(pci=1, traffic=0.5), duration_s=0.03, noise_db=-70, seed=seed)

    whole = make(1).read(-10, 230_500)
    assert np.array_equal(make(1).read(130_000, 5000), whole[:, 130_010:135_010])
    assert not whole[:, :10].any() and not whole[:, 230_410:].any()
    assert not np.any(make(2).read(0, 100) == whole[:, 10:110])


def test_a_capture_is_freed_as_soon_as_it_is_dropped():
    capture = capture_of(NrCell(pci=1))
    capture.read(0, 100)
    watch = weakref.ref(capture)
    del capture
    assert watch() is None


def test_dropped_samples_are_cut_out_with_no_new_segment():
    cell = NrCell(pci=1, beams=(0,))
    whole = capture_of(cell, duration_s=0.05, noise_db=-70)
    cut = capture_of(cell, duration_s=0.05, noise_db=-70, drops=(Drop(0.01, 0.002),))
    assert (len(cut.segments), cut.n_samples) == (1, whole.n_samples - 15_360)
    assert np.array_equal(cut.read(76_800, 999), whole.read(92_160, 999))
    assert whole.truth()["sample"] - cut.truth()["sample"] == pytest.approx([0, 15_360, 15_360])
    assert cut.truth()["time_s"] == pytest.approx(whole.truth()["time_s"])


def test_surplus_samples_are_the_last_ones_again():
    cell = NrCell(pci=1, beams=(0,))
    whole = capture_of(cell, duration_s=0.03, noise_db=-70)
    long = capture_of(cell, duration_s=0.03, noise_db=-70, repeats=(Repeat(0.01, 0.002),))
    assert np.array_equal(long.read(76_800, 20_000), whole.read(61_440, 20_000))
    assert long.truth()["sample"] - whole.truth()["sample"] == pytest.approx([0, 15_360])
    assert long.truth()["time_s"] == pytest.approx(whole.truth()["time_s"])


def test_a_path_steps_in_delay_level_and_doppler_as_its_truth_says():
    changes = (PathChange(0.015, 2e-6, -6, 40), PathChange(0.04, -1e-6))
    capture = capture_of(NrCell(pci=8, beams=(0,), path_changes=changes), duration_s=0.05)
    truth = capture.truth()
    assert truth["time_s"] - truth["time_s"][0] == pytest.approx([0, 0.020002, 0.039999], abs=1e-9)
    assert truth["cfo_hz"] == pytest.approx([0, 40, 0], abs=1e-3)
    for row, level_db in zip(truth, (-60, -66, -60), strict=True):
        assert row["rsrp_db"] == pytest.approx(level_db, abs=0.01)
        assert 20 * np.log10(abs(sss_of(capture, row).mean())) == pytest.approx(level_db, abs=0.02)


def test_each_lte_subframe_takes_one_path_and_each_half_frame_one_phase():
    def subframes(**keys):
        cell = LteCell(pci=3, bandwidth_hz=1.4e6, traffic=1, **keys)
        capture = SceneCapture(Scene(1, 0.012, receiver=Radio(1.92e6, noise_db=None), lte=(cell,)))
        assert len(capture.truth()) == 3
        return capture.read(0, capture.n_samples).reshape(12, -1)[:, 70:-70]

    plain = subframes()
    changed = subframes(path_changes=(PathChange(0.0052, level_db=-20),), random_phase=True)
    ratios = np.vecdot(plain, changed) / np.vecdot(plain, plain)
    assert abs(ratios) == pytest.approx([1] * 6 + [0.1] * 6, rel=1e-3)
    assert np.flatnonzero(abs(np.diff(ratios / abs(ratios))) > 1e-3).tolist() == [4, 9]


def test_fading_is_rayleigh_and_the_truth_follows_it():
    cell = NrCell(pci=8, fading_hz=20, echo_db=0, echoes=1)
    capture = capture_of(cell, duration_s=0.05)
    for row in capture.truth()[::5]:
        level_db = 10 * np.log10(np.mean(abs(sss_of(capture, row)) ** 2))
        assert level_db == pytest.approx(row["rsrp_db"], abs=0.2)
    levels_db = capture_of(NrCell(pci=8, fading_hz=20), duration_s=20).truth()["rsrp_db"]
    assert np.mean(10 ** (levels_db / 10)) == pytest.approx(1e-6, rel=0.1)
    assert np.mean(levels_db < -70) == pytest.approx(1 - np.exp(-0.1), rel=0.2)


def test_a_cell_sends_at_its_period_while_it_is_on():
    cell = NrCell(pci=1, beams=(0,), period_s=0.04, half_frame=1, on_s=0.03, off_s=0.1, sfn=1020)
    capture = capture_of(cell, duration_s=0.16)
    assert capture.truth()["sfn"].tolist() == [0, 4]
    busy = abs(capture.read(0, capture.n_samples)).reshape(32, -1).any(axis=1)
    assert np.flatnonzero(busy).tolist() == [9, 17]


def test_flying_at_a_site_gives_the_doppler_delay_and_loss_of_the_geometry():
    flight = Flight(((0, 0, 50), (0, 300, 50)), speed_mps=15, path_loss_exponent=2)
    cell = NrCell(pci=4, beams=(0,), site_m=(0, 400, 50))
    capture = capture_of(cell, duration_s=None, flight=flight, snapshots=Snapshots(0.005, 10))
    truth = capture.truth()
    assert truth["cfo_hz"] == pytest.approx(15 * FREQUENCY_HZ / 299_792_458)
    assert truth["rsrp_db"] == pytest.approx(-60 - 20 * np.log10([4, 2.5]), abs=0.01)
    assert truth["time_s"][1] - truth["time_s"][0] == pytest.approx(10 - 150 / 3e8, abs=1e-9)
    assert [segment.time_s for segment in capture.segments] == [0, 10]
    for row in truth:
        channel = sss_of(capture, row)
        assert 20 * np.log10(abs(channel.mean())) == pytest.approx(row["rsrp_db"], abs=0.02)


def test_the_strongest_beam_turns_with_the_bearing():
    flight = Flight(((-150, 100, 30), (150, 100, 30)), speed_mps=30)
    cell = NrCell(pci=4, site_m=(0, 0, 30), azimuth_deg=0)
    capture = capture_of(cell, duration_s=None, flight=flight, snapshots=Snapshots(0.005, 0.2))
    best = capture.truth()["rsrp_db"].reshape(-1, 8).argmax(axis=1)
    assert set(best) == set(range(8)) and np.all(np.diff(best) >= 0)


def test_a_turn_is_smooth_and_the_flight_ends_on_its_last_waypoint():
    flight = Flight(((0, 0, 0), (100, 0, 0), (100, 100, 0)), speed_mps=10, turn_s=2)
    positions = flight.position_m(np.linspace(0, flight.duration_s, 201))
    assert positions[-1] == pytest.approx([100, 100, 0])
    acceleration = np.linalg.norm(np.diff(positions, 2, axis=0), axis=1) / 0.1**2
    assert acceleration.max() == pytest.approx(10 * 2**0.5 / 2)
