import numpy as np
import pytest

from cfotool import open_results
from cfotool.captures import open_capture
from cfotool.diagnosis.off_raster import PSS_MATCH, likeliest_pss
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio

RAW = ("--sample-rate", 7.68e6, "--center-frequency", 3600.48e6)


@pytest.fixture
def check(cfotool, tmp_path):
    """Nothing is found, the hint names `advice`, and following it finds the cell."""

    def check(capture, *words, advice, pci=101):
        words = ("run", capture, "-o", tmp_path / "r.h5", *words)
        hint = cfotool(*words).stderr
        assert "Nothing was found" in hint and f"PCI {pci}" in hint and advice in hint
        assert str(pci) in cfotool(*words, *advice.split()).stdout

    return check


@pytest.fixture
def samples(snapshot):
    capture = open_capture(snapshot)
    return capture.read(0, capture.n_samples)[0]


def test_swapped_i_and_q_are_named(check, samples, tmp_path):
    (1j * samples.conj()).tofile(tmp_path / "a.dat")
    check(tmp_path / "a.dat", *RAW, "--format", "cf32", advice="--set capture.swap_iq=true")


def test_the_wrong_raw_format_is_named(check, samples, tmp_path):
    (samples.view("f4") * 32767).astype("i2").tofile(tmp_path / "a.dat")
    check(tmp_path / "a.dat", *RAW, "--format", "cf32", advice="--format ci16")


def test_the_wrong_spacing_is_named(cfotool, snapshot, tmp_path):
    hint = cfotool("detect", snapshot, "-o", tmp_path / "r.h5", "--scs", 15).stderr
    assert "Leave out --scs" in hint


def test_a_larger_cfo_is_named(check, simulate):
    cell = NrCell(pci=101, rsrp_db=-55, beams=(0,), doppler_hz=-70e3)
    check(simulate(nr=(cell,)), advice="--max-cfo 100e3")


def test_an_ssb_off_the_raster_is_named_with_its_frequency(check, simulate):
    radio = Radio(sample_rate_hz=11.52e6, center_frequency_hz=3600.48e6, noise_db=-80)
    cell = NrCell(pci=101, rsrp_db=-70, beams=(0,), ssb_frequency_hz=3601.08e6, doppler_hz=2e3)
    check(simulate(receiver=radio, nr=(cell,)), advice="--ssb-frequency 3601.080e6")


def test_lte_is_named(check, simulate):
    from cfotool.simulation.lte import LteCell

    check(
        simulate(duration_s=0.02, nr=(), lte=(LteCell(pci=101, rsrp_db=-55),)), advice="--rat lte"
    )


def test_noise_is_a_success_with_empty_tables_and_blames_no_mistake(cfotool, simulate, tmp_path):
    result = cfotool("run", simulate(duration_s=0.02, nr=()), "-o", tmp_path / "r.h5")
    assert "--rat lte" in result.stderr and "PCI" not in result.stderr and not result.stdout
    with open_results(tmp_path / "r.h5") as results:
        assert len(results.read("measurements")) == len(results.read("cells")) == 0


def test_noise_and_a_tone_do_not_look_like_a_pss():
    noise = np.random.default_rng(1).standard_normal(400_000, np.float32).view(np.complex64)
    tone = 30 * np.exp(0.3j * np.arange(len(noise)))
    assert likeliest_pss(noise + tone, 7.68e6, 30e3)[1] < PSS_MATCH


def test_a_wrong_label_is_stored_among_the_warnings(cfotool, snapshot, tmp_path):
    cfotool("detect", snapshot, "-o", tmp_path / "r.h5", "--sample-rate", 3.84e6)
    assert "--sample-rate 7.68e6" in cfotool("info", tmp_path / "r.h5").stderr
