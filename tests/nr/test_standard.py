"""What the standard defines, held against py3gpp."""

import numpy as np
import py3gpp
import pytest

from cfotool.dsp.bits import from_bits
from cfotool.nr.standard import bch, grid, layout, sequences

PCIS = (0, 1, 2, 335, 503, 670, 1007)


def random_mib(rng):
    bits = rng.integers(2, size=24)
    bits[1:7] = 0
    return bits, from_bits(bits) << 8


def reference_codeword(bits, pci, sfn, half_frame, l_max=8):
    bits = bits.copy()
    bits[1:7] = sfn >> np.arange(9, 3, -1) & 1
    return np.asarray(py3gpp.nrBCH(bits, sfn, half_frame, l_max, 0, pci), int)


@pytest.mark.parametrize("pci", PCIS)
def test_sequences_match_py3gpp(pci):
    assert np.array_equal(sequences.pss_table()[pci % 3], py3gpp.nrPSS(pci))
    assert np.array_equal(sequences.sss_table()[pci], py3gpp.nrSSS(pci))
    for index in (0, 3, 7):
        assert np.allclose(sequences.dmrs_table(pci)[index], py3gpp.nrPBCHDMRS(pci, index))


@pytest.mark.parametrize("pci", PCIS)
def test_bch_matches_py3gpp_both_ways(pci):
    rng = np.random.default_rng(pci)
    bits, mib = random_mib(rng)
    half_frame = int(rng.integers(2048))
    signs = 1.0 - 2 * reference_codeword(bits, pci, half_frame // 2, half_frame % 2)
    assert np.array_equal(bch.encode(pci, mib, np.array([half_frame]))[0], signs)
    assert bch.decode(pci, signs) == bch.Broadcast(mib, half_frame)


@pytest.mark.parametrize(("l_max", "beam", "half_frame"), [(8, 6, 1), (4, 2, 1), (4, 3, 0)])
def test_whole_block_matches_py3gpp(l_max, beam, half_frame):
    pci, sfn = 422, 517
    bits, mib = random_mib(np.random.default_rng(1))
    expected = np.zeros(960, complex)
    expected[py3gpp.nrPSSIndices()] = py3gpp.nrPSS(pci)
    expected[py3gpp.nrSSSIndices()] = py3gpp.nrSSS(pci)
    index = beam + 4 * half_frame * (l_max == 4)
    expected[py3gpp.nrPBCHDMRSIndices(pci)] = py3gpp.nrPBCHDMRS(pci, index)
    codeword = reference_codeword(bits, pci, sfn, half_frame, l_max)
    expected[py3gpp.nrPBCHIndices(pci)] = py3gpp.nrPBCH(pci, beam, codeword)
    made = grid.ssb_grids(pci, l_max, np.array([beam]), np.array([2 * sfn + half_frame]), mib)
    assert np.allclose(made[0, 0, :, grid.OCCUPIED].ravel(), expected, atol=1e-6)


def test_noise_and_silence_do_not_pass_the_crc():
    rng = np.random.default_rng(2)
    assert bch.decode(5, np.zeros(864)) is None
    assert not any(bch.decode(5, rng.standard_normal(864)) for _ in range(50))


@pytest.mark.parametrize(("half_frame", "period"), [(0, 4), (2030, 4), (1021, 1), (700, 16)])
def test_bursts_too_weak_alone_decode_together_across_a_carry(half_frame, period):
    rng = np.random.default_rng(half_frame)
    _, mib = random_mib(rng)
    elapsed = period * np.arange(10)
    soft = bch.encode(77, mib, half_frame + elapsed) + 6 * rng.standard_normal((10, 864))
    assert not any(bch.decode(77, burst) for burst in soft)
    assert bch.decode_jointly(77, soft, elapsed) == bch.Broadcast(mib, half_frame)


def test_raster_holds_published_gscns():
    assert layout.raster_hz(3618e6, 3620e6).tolist() == [3619.2e6]  # GSCN 7929
    assert layout.raster_hz(1842e6, 1842.5e6).tolist() == [1842.05e6, 1842.15e6, 1842.25e6]


@pytest.mark.parametrize("case", "ABC")
def test_beams_start_where_the_prefix_lengths_of_the_standard_put_them(case):
    pattern = layout.Pattern(case, 8)
    mu = int(pattern.scs_hz / 30e3)
    lengths = [2048 + 144 + 16 * 2**mu * (symbol % (7 * 2**mu) == 0) for symbol in range(60)]
    symbols = [4, 8, 16, 20, 32, 36, 44, 48] if case == "B" else [2, 8, 16, 22, 30, 36, 44, 50]
    assert pattern.starts.tolist() == (np.cumsum([0, *lengths])[symbols] / 8).tolist()
