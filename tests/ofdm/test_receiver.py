"""The receiver on signals written out from the definition of OFDM, and not by the simulator."""

import json
from pathlib import Path

import numpy as np
import pytest

import cfotool
from cfotool.captures.base import Capture, Segment
from cfotool.errors import InputError
from cfotool.ofdm.methods import SUBSPACE_METHODS
from cfotool.ofdm.receiver import OfdmReceiver
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import BLOCKS, BURSTS
from cfotool.settings.loader import Overrides

RATE_HZ = 1.92e6
SPACING_HZ = RATE_HZ / 64
WIFI = {"ofdm.prefix_samples": 16, "ofdm.used_carriers": "-26..-1, 1..26"}
WIFI_CARRIERS = [*range(-26, 0), *range(1, 27)]


class Recording(Capture):
    def __init__(self, samples):
        self.samples = np.atleast_2d(samples).astype(np.complex64)
        self.path, self.sample_rate_hz = Path("recording"), RATE_HZ
        self.n_channels, self.n_samples = self.samples.shape
        self.segments = (Segment(0, self.n_samples, 0.0, 2.4e9),)

    def read(self, start, count):
        index = np.arange(start, start + count)
        return self.samples.take(index, axis=1, mode="clip") * (index == index % self.n_samples)


def noise(rng, count, level_db=0):
    return ([1, 1j] @ rng.standard_normal((2, count))) * 10 ** (level_db / 20) / np.sqrt(2)


def signal(rng, symbols, offset, taps=1, size=64, prefix=11, carriers=range(40), side=2):
    """Of unit power, with its first prefix at sample 0."""
    data = rng.integers(side, size=(symbols, len(carriers), 2)) - (side - 1) / 2
    tones = np.exp(2j * np.pi * np.outer(carriers, np.arange(-prefix, size)) / size)
    sent = (data @ [1, 1j] @ tones).ravel()
    heard = np.convolve(sent, noise(rng, taps))[: len(sent)]
    heard *= np.exp(2j * np.pi * offset / size * np.arange(len(sent)))
    return heard / np.sqrt(np.mean(np.abs(heard) ** 2))


def noisy(rng, samples, snr_db):
    return samples + noise(rng, len(samples), -snr_db)


def receiver(samples, values=None, span=None):
    capture = Recording(samples)
    stretch = Stretch(capture, capture.segments[0], *(span or (0, capture.n_samples)))
    return OfdmReceiver(stretch, Overrides(values=values or {}).apply())


def measure(samples, method="cp", values=None, span=None):
    values = {"estimate.method": method, **(values or {})}
    found = receiver(samples, values, span).estimate(BLOCKS.rows(), BURSTS.rows())
    return found.tables["measurements"], " ".join(found.warnings)


def offsets(rows):
    return rows["cfo_hz"] / SPACING_HZ


@pytest.mark.parametrize("cut", [0, 1, 11, 37, 74])
def test_symbol_timing_is_found_to_the_sample(cut):
    rng = np.random.default_rng(cut)
    rows = receiver(noisy(rng, signal(rng, 101, 0.3), 15)[cut:]).detect().tables["detections"]
    assert len(rows) == 10
    assert np.all((rows["sample"] + cut) % 75 == 0)


@pytest.mark.parametrize("method", OfdmReceiver.methods)
@pytest.mark.parametrize("offset", [-7.5, -0.3, 0.0, 0.99])
def test_every_method_finds_offsets_of_either_sign_and_of_many_subcarriers(method, offset):
    rng = np.random.default_rng(1)
    rows, _ = measure(noisy(rng, signal(rng, 201, offset, taps=10), 30)[29:], method)
    assert len(rows) == 20
    # From ten symbols the subspace methods keep a bias that depends on the channel. This is
    # twice the RMS error that the paper gives for the best of them at 20 dB.
    tolerance = 0.09 if method in SUBSPACE_METHODS else 0.01
    assert np.median(offsets(rows)) == pytest.approx(offset, abs=tolerance)


@pytest.mark.parametrize("method", ["esprit", "pm-music", "rrqr", "null-carrier"])
def test_the_window_avoids_the_echoes_of_other_symbols(method):
    samples = signal(np.random.default_rng(2), 121, -0.37, taps=10)[50:]
    rows, _ = measure(samples, method, {"ofdm.symbols_per_block": 60})
    assert offsets(rows) == pytest.approx([-0.37] * 2, abs=1e-4)


def test_at_0_db_most_blocks_are_measured_and_none_wraps_unannounced():
    rng = np.random.default_rng(0)
    parts = [measure(noisy(rng, signal(rng, 1000, -0.5, taps=10), 0))[0] for _ in range(30)]
    rows = np.concatenate(parts)
    trusted = rows[rows["cfo_std_hz"] < SPACING_HZ]
    assert len(rows) > 0.85 * 3000
    assert len(trusted) > len(rows) / 2
    assert np.abs(offsets(trusted) + 0.5).max() < 0.2


@pytest.mark.parametrize("side", [2, 4, 8])
def test_the_network_serves_qam_and_noise_free_signals(side):
    rows, _ = measure(signal(np.random.default_rng(3), 200, 0.13, taps=4, side=side), "fnn")
    assert offsets(rows) == pytest.approx([0.13] * 20, abs=0.02)


def test_the_standard_error_is_the_real_spread():
    rng = np.random.default_rng(4)
    rows, _ = measure(noisy(rng, signal(rng, 2000, 0.2), 10))
    error_hz = np.sqrt(np.mean((rows["cfo_hz"] - 0.2 * SPACING_HZ) ** 2))
    assert rows["cfo_std_hz"].mean() == pytest.approx(error_hz, rel=0.2)


@pytest.mark.parametrize("scale", [1e-7, 1, 3e4])
def test_levels_are_those_of_one_carrier_at_any_scale(scale):
    rng = np.random.default_rng(5)
    rows, _ = measure(scale * noisy(rng, signal(rng, 500, 0.2), 10), "fnn")
    assert rows["rsrp_db"] == pytest.approx(10 * np.log10(scale**2 / 40), abs=0.2)
    assert rows["sinr_db"] == pytest.approx(10 + 10 * np.log10(64 / 40), abs=0.3)
    assert offsets(rows) == pytest.approx(0.2, abs=0.03)


def not_ofdm(rng, count=150_000):
    time, hiss = np.arange(count), noise(rng, count)
    return {
        "noise": hiss,
        "zeros": np.zeros(count),
        "constant": np.ones(count),
        "tone": np.exp(0.3j * time),
        "tone in noise": hiss + 30 * np.exp(0.3j * time),
        "tones that beat with the symbols": hiss + 9 * (1 + np.exp(2j * np.pi * 3 / 75 * time)),
        "narrow noise": np.convolve(hiss, np.ones(30), "same"),
        "bursts of noise": hiss * np.where(time % 5000 < 150, 100, 1),
        "clicks": hiss * np.where(rng.random(count) < 0.002, 1000, 1),
        "single carrier": np.repeat(np.sign(hiss[: count // 4]), 4),
        "another prefix": signal(rng, count // 80, 0.2, prefix=16),
        "bursts of a tone": hiss + 30 * np.exp(0.3j * time) * (time % 1000 < 600),
        "bursts of narrow noise": hiss
        + np.convolve(hiss, np.ones(30), "same") * (time % 900 < 600),
        "shorter than a symbol": hiss[:40],
    }


def test_what_is_not_the_signal_gives_no_rows():
    found = {name: len(measure(x)[0]) for name, x in not_ofdm(np.random.default_rng(6)).items()}
    assert found == dict.fromkeys(found, 0)


@pytest.mark.parametrize("symbols_per_block", [1, 10])
def test_packets_have_their_own_timing_and_offset_and_the_gaps_no_rows(symbols_per_block):
    rng = np.random.default_rng(7)
    samples = noise(rng, 60_000, -20)
    packets = {3_017: 0.2, 14_444: -1.3, 31_005: 0.45, 50_061: 2.1}
    for start, offset in packets.items():
        samples[start : start + 3200] += signal(rng, 40, offset, 3, 64, 16, WIFI_CARRIERS)
    rows, _ = measure(samples, "cp", {**WIFI, "ofdm.symbols_per_block": symbols_per_block})
    block, counted = 80 * symbols_per_block, 0
    for start, offset in packets.items():
        inside = rows[(rows["sample"] > start - block + 8) & (rows["sample"] < start + 3192)]
        assert len(inside) >= 30 / symbols_per_block
        assert offsets(inside) == pytest.approx(offset, abs=0.05)
        counted += len(inside)
    assert counted == len(rows)


def test_timing_is_found_again_after_dropped_samples():
    rng = np.random.default_rng(8)
    samples = np.delete(noisy(rng, signal(rng, 401, 0.3), 20), range(15_000, 15_030))
    rows, _ = measure(samples, "null-carrier")
    assert set(rows["sample"] % 75) == {0, 45}
    assert offsets(rows) == pytest.approx([0.3] * 40, abs=0.02)


@pytest.mark.parametrize("method", ["cp", "fnn", "null-carrier"])
@pytest.mark.parametrize("subcarriers", [0, -9.3])
def test_a_spur_stronger_than_the_signal_does_not_pull_the_offset(method, subcarriers):
    rng = np.random.default_rng(9)
    samples = noisy(rng, signal(rng, 803, 0.3, taps=5), 20)
    spur = 3 * np.exp(2j * np.pi * subcarriers / 64 * np.arange(len(samples)))
    rows, warnings = measure(samples + spur, method)
    assert offsets(rows) == pytest.approx([0.3] * 80, abs=0.04)
    assert not warnings


@pytest.mark.parametrize("other_db", [-np.inf, 0])
def test_a_dead_antenna_does_no_harm(other_db):
    rng = np.random.default_rng(10)
    live = noisy(rng, signal(rng, 200, -0.2), 20)
    rows, _ = measure([noise(rng, len(live), other_db), live])
    assert offsets(rows) == pytest.approx([-0.2] * 20, abs=0.01)


def test_a_block_belongs_to_one_stretch():
    rng = np.random.default_rng(11)
    samples = noisy(rng, signal(rng, 301, 0.3), 20)[40:]
    halves = [measure(samples, span=span)[0] for span in ((0, 10_001), (10_001, len(samples)))]
    assert np.concatenate(halves)["sample"].tolist() == measure(samples)[0]["sample"].tolist()


def test_a_signal_off_centre_is_measured_from_its_nominal_frequency():
    rng = np.random.default_rng(12)
    samples = noisy(rng, signal(rng, 200, -10.4 + 0.25), 20)
    rows, warnings = measure(samples, "fnn", {"detect.ssb_frequency_hz": 2.4e9 - 10.4 * SPACING_HZ})
    assert offsets(rows) == pytest.approx([0.25] * 20, abs=0.02)
    assert not warnings
    assert "about -10 subcarriers" in measure(samples)[1]


def test_a_long_fft_is_measured_without_a_model():
    rng = np.random.default_rng(13)
    samples = noisy(rng, signal(rng, 61, -2.3, 20, 1024, 72, range(-300, 300), side=8), 10)[500:]
    values = {"ofdm.fft_size": 1024, "ofdm.prefix_samples": 72, "ofdm.used_carriers": "-300..299"}
    rows, _ = measure(samples, "cp", values)
    assert rows["cfo_hz"] / (RATE_HZ / 1024) == pytest.approx([-2.3] * 6, abs=0.02)
    with pytest.raises(InputError, match="too slow"):
        measure(samples, "esprit", values)


def test_with_no_unused_carrier_the_user_is_told_that_the_offset_wraps():
    samples = signal(np.random.default_rng(14), 100, 0.8, carriers=range(64))
    rows, warnings = measure(samples, "cp", {"ofdm.used_carriers": "0..63"})
    assert offsets(rows) == pytest.approx([-0.2] * 10, abs=1e-4)
    assert "modulo one subcarrier" in warnings
    with pytest.raises(InputError, match="needs unused carriers"):
        measure(samples, "null-carrier", {"ofdm.used_carriers": "0..63"})


@pytest.mark.parametrize("carriers", [range(41), range(48), range(64)])
def test_carriers_other_than_those_stated_mark_the_rows_as_doubtful(carriers):
    rng = np.random.default_rng(15)
    rows, warnings = measure(noisy(rng, signal(rng, 300, 0.2, carriers=carriers), 20))
    assert "wrong by whole subcarriers" in warnings
    assert rows["cfo_std_hz"].min() >= SPACING_HZ


def test_max_cfo_settles_what_the_carriers_leave_open_and_says_so():
    rng = np.random.default_rng(15)
    samples = noisy(rng, signal(rng, 300, 0.2, carriers=range(3, 37), side=8), 20)
    rows, warnings = measure(samples, values={"detect.max_cfo_hz": 15e3})
    assert offsets(rows) == pytest.approx([0.2] * 30, abs=0.02)
    assert rows["cfo_std_hz"].max() < 0.02 * SPACING_HZ
    assert "--max-cfo ruled that out" in warnings
    rows, warnings = measure(samples, values={"detect.max_cfo_hz": 100e3})
    assert rows["cfo_std_hz"].min() >= SPACING_HZ
    assert "wrong by whole subcarriers" in warnings


def test_41_symbols_at_0_db_are_found_with_the_right_whole_subcarriers():
    rng, errors = np.random.default_rng(16), []
    for offset in np.linspace(-0.6, 0.6, 60):
        samples = noisy(rng, signal(rng, 42, offset, taps=10), 0)[rng.integers(75) :]
        errors += list(offsets(measure(samples, values={"ofdm.symbols_per_block": 40})[0]) - offset)
    assert len(errors) >= 0.9 * 60
    assert np.mean(np.square(errors)) < 0.03


def with_preamble(rng, symbols, offset):
    """Four symbols' time that repeats at every start, as 802.11's training fields do, then data."""
    sets = ([carrier for carrier in WIFI_CARRIERS if carrier % 4 == 0], WIFI_CARRIERS)
    fields = [np.resize(signal(rng, 1, 0, 1, 64, 0, carriers), 160) for carriers in sets]
    packet = np.concatenate([*fields, signal(rng, symbols, 0, 1, 64, 16, WIFI_CARRIERS)])
    return packet * np.exp(2j * np.pi * offset / 64 * np.arange(len(packet)))


@pytest.mark.parametrize("gap", [20, 300])
def test_each_short_packet_gets_one_row_from_its_own_symbols(gap):
    rng = np.random.default_rng(17)
    true = np.tile([-0.11, -0.05], 20)  # two transmitters, too close for their offsets to part them
    packets = [np.pad(with_preamble(rng, 4, offset), (gap, 0)) for offset in true]
    rows, _ = measure(noisy(rng, np.concatenate(packets), 25), "cp", WIFI)
    assert rows["sample"] == pytest.approx(gap + np.arange(40) * (gap + 640), abs=2)
    assert rows["period_s"] == pytest.approx(640 / RATE_HZ)
    errors = (offsets(rows) - true) * SPACING_HZ / rows["cfo_std_hz"]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.35)


def test_a_packet_too_short_for_the_method_has_no_row_and_a_warning():
    rng = np.random.default_rng(18)
    shape = {"size": 64, "prefix": 16, "carriers": range(-31, 29)}
    packets = [np.pad(signal(rng, symbols, 0.2, **shape), 200) for symbols in (7, 10)]
    values = {"ofdm.prefix_samples": 16, "ofdm.used_carriers": "-31..28"}
    rows, warnings = measure(noisy(rng, np.concatenate(packets), 40), "pm-music", values)
    assert len(rows) == 1
    assert "too short for the pm-music method" in warnings


@pytest.mark.parametrize(
    ("name", "edge"), [("wifi-conducted-a-48mbps", 26), ("wifi-radiated-n-6.5mbps", 28)]
)
def test_real_wifi_packets_have_the_cfo_of_their_preambles(shared, name, edge):
    folder = shared / "recordings"
    starts, cfos_hz = np.transpose(json.loads((folder / "cases.json").read_text())[name]["packets"])
    samples = np.fromfile(folder / f"{name}.dat", "<i2").astype(np.float32).view(np.complex64)
    values = {"detect.rat": "ofdm", "detect.max_cfo_hz": 100e3, **WIFI}
    values["ofdm.used_carriers"] = f"-{edge}..-1, 1..{edge}"
    with cfotool.analyze(samples, 20e6, settings=values) as results:
        rows = results.read("measurements")
    # Each packet's first row. Those with their preamble cut off have no value to compare with.
    first = np.abs(rows["sample"] - starts[:, None]).argmin(axis=1)
    is_found = np.abs(rows["sample"][first] - starts) < 80
    errors_hz = np.abs(rows["cfo_hz"][first] - cfos_hz)[is_found]
    assert is_found.mean() > 0.9
    assert np.all(np.percentile(errors_hz, [50, 90]) < [1000, 2500])
