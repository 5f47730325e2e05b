"""One simulated cell, in every form that the standard and real recorders give it."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Spur

CELL = NrCell(pci=321, rsrp_db=-65, delay_s=3.0012e-3, doppler_hz=120, sfn=1019)


def retuned(frequency_hz):
    def alter(capture):
        capture.segments = (replace(capture.segments[0], center_frequency_hz=frequency_hz),)

    return alter


@pytest.mark.parametrize("step", range(8))
def test_cfo_is_unbiased_on_eight_neighbouring_gscns(hear, step):
    heard = hear(CELL, duration_s=0.02, center_frequency_hz=3600.48e6 + 1.44e6 * step)
    heard.assert_true()
    assert heard.rows["cfo_std_hz"].max() < 5
    assert not heard.warnings


@pytest.mark.parametrize(
    ("pattern", "frequency_hz", "beams", "half_frame"),
    [
        ("A4", 1842.05e6, (1, 3), 1),
        ("A8", 3600.48e6, (5,), 0),
        ("B4", 2115.65e6, (0, 1, 2, 3), 1),
        ("B8", 3600.48e6, (1, 4), 1),
        ("C4", 1842.05e6, (2,), 1),
        ("C8", 2600.45e6, (6,), 0),
    ],
)
def test_beams_and_half_frame_are_right_in_every_pattern(
    hear, pattern, frequency_hz, beams, half_frame
):
    cell = replace(CELL, pattern=pattern, beams=beams, half_frame=half_frame)
    heard = hear(cell, duration_s=0.04, center_frequency_hz=frequency_hz)
    heard.assert_true()
    assert set(heard.rows["half_frame"]) == {half_frame}
    assert set(heard.rows["ssb_frequency_hz"]) == {frequency_hz}


@pytest.mark.parametrize("period_s", [0.005, 0.01, 0.04, 0.08, 0.16])
def test_the_period_is_inferred(hear, period_s):
    heard = hear(replace(CELL, period_s=period_s, beams=(2,)), duration_s=0.35)
    heard.assert_true()
    assert heard.tables["cells"]["period_s"].tolist() == [period_s]


@pytest.mark.parametrize("rate_hz", [10e6, 19.5e6, 56e6])
def test_any_rate_that_holds_the_ssb_off_centre(hear, rate_hz):
    cell = replace(CELL, ssb_frequency_hz=3600.48e6, traffic=0.3)
    centre_hz = 3600.48e6 - rate_hz / 2 + 3.9e6
    hear(
        cell, duration_s=0.008, sample_rate_hz=rate_hz, center_frequency_hz=centre_hz
    ).assert_true()


@pytest.mark.parametrize(("pattern", "frequency_hz"), [("C8", 3600.48e6), ("A4", 2115.75e6)])
def test_a_cfo_of_95_khz_is_found_on_request(hear, pattern, frequency_hz):
    heard = hear(
        replace(CELL, pattern=pattern),
        duration_s=0.06,
        settings={"detect.max_cfo_hz": 100e3},
        center_frequency_hz=frequency_hz,
        clock_error_ppm=-95e3 / frequency_hz * 1e6,
    )
    heard.assert_true()
    assert set(heard.rows["ssb_frequency_hz"]) == {frequency_hz}


@pytest.mark.parametrize(("stated_hz", "cause"), [(None, "unknown"), (3601.92e6, "contradicts")])
def test_without_the_true_frequency_cfo_stays_right_and_the_user_is_told(hear, stated_hz, cause):
    heard = hear(CELL, duration_s=0.3, alter=retuned(stated_hz))
    heard.assert_true(cfo_bounds=20)  # within symbols, CFO is four times less fine
    assert cause in heard.warnings[0]


def test_a_boosted_pss_and_spurs_in_the_ssb_change_nothing(hear):
    spurs = (Spur(0.0, -35), Spur(412e3, -40))
    heard = hear(replace(CELL, pss_boost_db=3.0), spurs=spurs)
    heard.assert_true(rsrp_db=0.1)
    assert heard.rows["sinr_after_sic_db"] == pytest.approx(20, abs=0.5)
    assert heard.rows["sinr_db"] == pytest.approx(20, abs=0.7)


def test_rsrq_counts_all_power_in_the_subframes_of_the_burst_set(hear):
    ssb_elements, symbols = 127 + 240 + 223 + 240, 56
    for beams in ((0,), tuple(range(8))):
        rssi = len(beams) * ssb_elements / symbols + 240 * 10 ** (-20 / 10)
        rows = hear(replace(CELL, beams=beams)).rows
        assert rows["rsrq_db"] == pytest.approx(10 * np.log10(20 / rssi), abs=0.15)
    loaded = hear(replace(CELL, beams=(0,), traffic=1.0)).rows
    assert loaded["rsrq_db"] == pytest.approx(10 * np.log10(1 / 12), abs=0.3)


def with_echo(delay_samples, gain):
    def alter(capture):
        direct = capture.read
        capture.read = lambda at, n: direct(at, n) + gain * direct(at - delay_samples, n)

    return alter


@pytest.mark.parametrize("delay_samples", [6, 25, 120])
def test_an_echo_adds_to_the_power_and_the_spread_and_is_no_cell(hear, delay_samples):
    heard = hear(CELL, alter=with_echo(delay_samples, np.float32(0.5)))
    assert len(heard.rows) == 8
    assert len(heard.tables["cells"]) == 1
    assert heard.rows["rsrp_db"] == pytest.approx(-65 + 10 * np.log10(1.25), abs=0.4)
    assert heard.rows["delay_spread_s"] == pytest.approx(0.4 * delay_samples / 7.68e6, rel=0.15)


def test_the_channel_shows_an_echo_at_its_delay(hear):
    channels = hear(CELL, alter=with_echo(6, np.float32(0.5))).tables["channels"]
    hz = channels["first_hz"][0] + channels["step_hz"][0] * np.arange(60)
    paths = np.exp(-2j * np.pi * np.outer(hz, [0, 6 / 7.68e6]))
    gains = np.abs(np.linalg.lstsq(paths, channels["response"].T)[0]) / 10 ** (-65 / 20)
    assert len(channels) == 40
    assert gains.mean(axis=1) == pytest.approx([1, 0.5], abs=0.02)


def test_two_antennas_halve_the_variance_and_have_a_channel_each(hear):
    one, two = hear(CELL), hear(CELL, channels=2)
    two.assert_true()
    assert two.rows["cfo_std_hz"] / one.rows["cfo_std_hz"] == pytest.approx(0.5**0.5, rel=0.05)
    assert np.bincount(two.tables["channels"]["antenna"]).tolist() == [40, 40]


def test_the_standard_error_is_the_cramer_rao_bound(hear):
    counts, times_s = np.array([127, 240, 223, 240]), np.arange(4) * 274 / 7.68e6
    spread_s = np.average((times_s - np.average(times_s, weights=counts)) ** 2, weights=counts)
    bound_hz = 1 / (2 * np.pi * np.sqrt(2 * 100 * 40 * counts.sum() * spread_s))
    assert hear(CELL).rows["cfo_std_hz"] == pytest.approx(bound_hz, rel=0.1)


def test_the_prefix_method_agrees_with_a_larger_error(hear):
    heard = hear(CELL, settings={"estimate.method": "cp"})
    heard.assert_true(cfo_bounds=30)
    assert heard.rows["cfo_std_hz"].min() > 2 * hear(CELL).rows["cfo_std_hz"].max()


def test_a_beam_13_db_under_the_noise_gets_its_mib_from_many_bursts(hear):
    heard = hear(replace(CELL, rsrp_db=-98, beams=(3,)), duration_s=0.2)
    heard.assert_true(rsrp_db=2)
    assert heard.tables["cells"]["proof"].tolist() == [b"crc"]


def test_beams_above_the_floor_get_rows_and_those_under_it_none(hear):
    heard = hear(replace(CELL, beams=(0, 1, 2), beam_levels_db=(0, -35, -50)))
    assert sorted(heard.rows["beam"]) == [0, 1]
    assert -115 < heard.tables["floors"]["floor_db"][0] < -102


def test_a_band_too_narrow_or_a_frequency_outside_it_is_refused(hear):
    with pytest.raises(InputError, match="--rat lte"):
        hear(sample_rate_hz=1.92e6)
    with pytest.raises(InputError, match="--ssb-frequency"):
        hear(settings={"detect.ssb_frequency_hz": 3700e6})


def test_a_dead_second_antenna_does_not_lower_the_level(hear):
    def unplug(capture):
        both = capture.read
        capture.read = lambda at, n: both(at, n) * np.float32([[1], [0]])

    hear(CELL, channels=2, alter=unplug).assert_true(rsrp_db=0.1)
