"""The codes and channels that carry SIB1, against py3gpp and against their own properties."""

from types import SimpleNamespace

import numpy as np
import py3gpp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfotool.lte.standard import control, turbo
from cfotool.lte.standard import dlsch as lte_dlsch
from cfotool.lte.standard import pdsch as lte_pdsch
from cfotool.lte.standard.dci import Format1A, Format1C
from cfotool.lte.standard.layout import BANDWIDTHS_HZ, Mode
from cfotool.lte.standard.pbch import Identity, mib_for
from cfotool.nr.standard import dlsch, pdcch, pdsch, polar
from cfotool.nr.standard.coreset0 import Coreset, coreset_of, monitoring_occasion
from cfotool.nr.standard.dci import Dci, payload_bits
from cfotool.sib1 import fields
from cfotool.sib1.mib import NrMib

few = settings(max_examples=15, deadline=None, derandomize=True, database=None)
CORESET = Coreset(30e3, 48, 1, 0.0)
NO_CONTROL = np.zeros(0, int)


def payload_of(bits, seed=0):
    return np.random.default_rng(seed).bytes(bits // 8)


def received(bits, snr_db, seed=0):
    """Log-likelihood ratios of QPSK at an SNR for each element."""
    snr = 10 ** (snr_db / 10)
    noise = np.random.default_rng(seed).standard_normal(len(bits))
    return 2 * (snr * (1 - 2.0 * bits) + snr**0.5 * noise)


def lte_cell(n_rb, tdd=False, pci=1, ports=2, extended=False, mib_bits=0):
    return Identity(pci, Mode(tdd, extended), ports, mib_for(n_rb) ^ mib_bits << 18)


# These sizes use each of the eight sets of lifting sizes.
@pytest.mark.parametrize("bits", [672, 768, 848, 928, 984, 1064, 1160, 1256])
def test_ldpc_encoding_and_rate_matching_agree_with_py3gpp(bits):
    payload = payload_of(bits)
    message = py3gpp.nrCRCEncode(np.unpackbits(np.frombuffer(payload, np.uint8)), "16")
    word = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(message, 2), 2)
    for version, count in enumerate((2 * bits, 3 * bits, 8 * bits, 4 * bits)):
        theirs = py3gpp.nrRateMatchLDPC(word, count, version, "QPSK", 1)
        assert np.array_equal(dlsch.TransportBlock(bits).encode(payload, count, version), theirs)


def test_transport_block_sizes_agree_with_py3gpp_and_need_only_base_graph_2():
    for mcs in range(10):
        rate = py3gpp.nrPDSCHMCSTables().QAM64Table.Rate(mcs)
        for n_rb in range(1, 97):
            theirs = py3gpp.nrTBS("QPSK", 1, n_rb, 108, float(rate))
            ours = dlsch.transport_block_bits(108 * n_rb, mcs)
            assert ours == (theirs if theirs <= 3824 else None)
            if ours:
                code = py3gpp.nrDLSCHInfo(ours, rate)
                assert (code["BGN"], code["C"]) == (2, 1)
                assert code["Zc"] == dlsch.TransportBlock(ours).lifting


def test_pdsch_and_its_dmrs_agree_with_py3gpp():
    pci, slot, payload = 701, 13, payload_of(160)
    allocation = pdsch.allocate(CORESET, Dci(range(5, 12), 0, False, 2, 0), 2, 0, NO_CONTROL)
    grid = pdsch.transmit(CORESET, pci, slot, allocation, payload)
    dmrs = SimpleNamespace(DMRSConfigurationType=1, NIDNSCID=pci, DMRSTypeAPosition=2)
    dmrs.DMRSAdditionalPosition, dmrs.DMRSLength = 2, 1
    config = SimpleNamespace(DMRS=dmrs, PRBSet=range(5, 12), NSizeBWP=48, SymbolAllocation=(0, 14))
    theirs = py3gpp.nrPDSCHDMRS(config, SimpleNamespace(SymbolsPerSlot=14, NSlot=slot))
    assert np.allclose(grid[[2, 7, 11], 60:144:2].ravel(), 2**0.5 * theirs, atol=1e-6)
    bits = allocation.block.encode(payload, 2 * 9 * 84, 0)
    theirs = py3gpp.nrPDSCH([bits.astype(int)], ["QPSK"], 1, pci, 0xFFFF)
    assert np.allclose(grid[[3, 4, 5, 6, 8, 9, 10, 12, 13], 60:144].ravel(), theirs, atol=1e-6)


@pytest.mark.parametrize("count", [61, 63, 65])
def test_polar_code_of_dci_agrees_with_py3gpp(count):
    bits = np.random.default_rng(count).integers(2, size=count).astype(np.uint8)
    word = py3gpp.nrPolarEncode(bits, 864, nmax=9, iil=True)
    assert np.array_equal(polar.encode(bits, 864), py3gpp.nrRateMatchPolar(word, count, 864))


@few
@given(st.sampled_from([24, 48, 96]), st.sampled_from([4, 8, 16]), st.integers(0, 1007))
def test_any_dci_comes_back_from_a_noisy_pdcch(n_rb, level, pci):
    coreset = Coreset(15e3, n_rb, 3 if n_rb == 24 else 2, 0.0)
    cces = range(min(level, 8 if n_rb == 24 else 16))
    payload = np.random.default_rng(pci).integers(2, size=payload_bits(n_rb)).astype(np.uint8)
    grid = pdcch.transmit(coreset, pci, 3, 0, cces, payload)
    data = grid[:, np.delete(pdcch.subcarriers(coreset, pci, cces), pdcch.DMRS)]
    soft = received(data.ravel().view(np.float32) < 0, -1, pci)
    assert np.array_equal(pdcch.decode(pci, soft, len(payload)), payload)
    assert pdcch.decode(pci + 1, soft, len(payload)) is None
    assert pdcch.decode(pci, 0 * soft, len(payload)) is None


BLOCKS = st.one_of(
    st.sampled_from([208, 672, 1160, 2976]).map(dlsch.TransportBlock),
    st.sampled_from([*Format1A.sizes, *Format1C.sizes][2:]).map(lte_dlsch.TransportBlock),
)


@settings(few, max_examples=25)
@given(BLOCKS, st.integers(0, 3), st.integers(0, 1000))
def test_any_block_decodes_at_rate_one_eighth_within_4_db_of_capacity(block, version, seed):
    payload = payload_of(block.bits, seed)
    llrs = received(block.encode(payload, 8 * (block.bits + 24), version), -3.3, seed)
    assert block.decode(block.gather(llrs, version)) == payload


@settings(few, max_examples=8)
@given(BLOCKS, st.sampled_from([0.0, 1e-20, 1.0, 1e4]), st.integers(0, 1000))
def test_noise_and_silence_never_decode(block, scale, seed):
    llrs = scale * np.random.default_rng(seed).standard_normal(2 * block.bits)
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        assert block.decode(block.gather(llrs, 0)) is None


@pytest.mark.parametrize("block", [dlsch.TransportBlock(672), lte_dlsch.TransportBlock(328)])
def test_four_redundancy_versions_decode_together_where_none_does_alone(block):
    payload = payload_of(block.bits)
    parts = [
        block.gather(received(block.encode(payload, 2 * block.bits, version), -3, version), version)
        for version in range(4)
    ]
    assert [block.decode(part) for part in parts] == [None] * 4
    assert block.decode(sum(parts)) == payload


def test_a_clear_redundancy_version_of_parity_alone_decodes():
    block, payload = dlsch.TransportBlock(672), payload_of(672)
    llrs = received(block.encode(payload, 1512, 2), 12)
    assert block.decode(block.gather(llrs, 2)) == payload


def test_every_turbo_interleaver_is_a_permutation():
    for size in turbo._SIZES:
        assert np.array_equal(np.sort(turbo._interleaver(size)), np.arange(size))


@pytest.mark.parametrize("total", [3, 6, 24, 25, 96])
def test_each_run_of_blocks_has_its_own_resource_indication(total):
    runs = [range(start, stop) for stop in range(1, total + 1) for start in range(stop)]
    values = [fields.to_riv(run, total) for run in runs]
    assert sorted(values) == list(range(len(runs)))
    assert [fields.from_riv(value, total) for value in values] == runs
    assert fields.from_riv(len(runs), total) is None


def test_coreset_zero_always_spans_the_ssb_and_has_the_rows_of_the_standard():
    rows = {}
    for frequency_hz, ssb_hz, common_hz in np.ndindex(2, 2, 2):
        ssb_hz, common_hz = 15e3 * (1 + ssb_hz), 15e3 * (1 + common_hz)
        mibs = (NrMib(common_hz, 0, 2, row, 0) for row in range(16))
        found = [coreset_of(mib, ssb_hz, (3.6e9, 4.7e9)[frequency_hz]) for mib in mibs]
        rows[frequency_hz, ssb_hz, common_hz] = found.index(None) if None in found else 16
        for each in filter(None, found):
            assert each.first_hz <= -120 * ssb_hz
            assert each.first_hz + each.subcarriers * common_hz >= 120 * ssb_hz
    assert list(rows.values()) == [15, 14, 9, 16, 15, 14, 9, 10]


@pytest.mark.parametrize(
    ("search_space", "beam", "occasion"),
    [(0, 3, (3, 0)), (3, 5, (6, 1)), (7, 2, (15, 0)), (9, 7, (24, 0)), (13, 1, (5, 2))],
)
def test_monitoring_occasions_follow_table_13_11(search_space, beam, occasion):
    assert monitoring_occasion(CORESET, search_space, beam) == occasion


@settings(few, max_examples=100)
@given(st.integers(0, 2**39 - 1), st.integers(2, 3), st.integers(0, 3), st.integers(1, 3))
def test_any_nr_dci_gives_distinct_elements_or_is_refused(value, position, first, symbols):
    coreset = Coreset(30e3, 48, symbols, 0.0)
    bits = (value >> np.arange(39) & 1).astype(np.uint8)
    bits[[16, 17, 23]] = 0  # or few would be QPSK and SIB1
    dci = Dci.unpack(bits, 48)
    if found := dci and pdsch.allocate(coreset, dci, position, first, np.arange(72)):
        places = found.symbols * 576 + found.subcarriers
        pilots = found.dmrs_symbols[:, None] * 576 + found.dmrs_subcarriers
        assert len({*places, *pilots.ravel()}) == len(places) + pilots.size


def test_lte_dci_sizes_are_the_known_ones():
    def sizes(kind, tdd):
        return [sum(kind(lte_cell(n_rb, tdd)).layout.values()) for n_rb in BANDWIDTHS_HZ]

    assert sizes(Format1A, False) == [21, 22, 25, 27, 27, 28]
    assert sizes(Format1A, True) == [23, 25, 27, 29, 30, 31]
    assert sizes(Format1C, False) == [8, 10, 12, 13, 14, 15]


@pytest.mark.parametrize("n_rb", BANDWIDTHS_HZ)
def test_distributed_blocks_follow_the_formulas_of_the_standard(n_rb):
    for number, gap in enumerate(lte_pdsch.gaps(n_rb)):
        count = lte_pdsch.distributed_blocks(n_rb, gap)
        unit, group = 2 * gap if number else count, 1 + (n_rb > 10) + (n_rb > 26) + (n_rb > 63)
        rows = -(-unit // (4 * group)) * group
        nulls, (whole, n) = 4 * rows - unit, np.divmod(np.arange(count), unit)
        late = 2 * rows * (n % 2) + n // 2 - rows + nulls // 2 * (1 - n % 2)
        even = np.where(n >= unit - nulls, late, rows * (n % 4) + n // 4 - nulls // 2 * (n % 4 > 1))
        both = np.stack([even, (even + unit // 2) % unit]) + unit * whole
        expected = np.where(both < unit // 2, both, both + gap - unit // 2)
        assert np.array_equal(lte_pdsch.physical_blocks(n_rb, range(count), gap), expected)


@settings(few, max_examples=60)
@given(
    st.builds(
        lte_cell,
        st.sampled_from(list(BANDWIDTHS_HZ)),
        st.booleans(),
        st.integers(0, 503),
        st.sampled_from([1, 2, 4]),
        st.booleans(),
        st.integers(0, 7),
    ),
    st.sampled_from([Format1A, Format1C]),
    st.integers(1, 3),
    st.integers(0, 2**31 - 1),
)
def test_lte_channels_never_share_an_element_whatever_the_dci(cell, kind, cfi, value):
    symbols = control.control_symbols(cell, cfi)
    parts = [control.pcfich_elements(cell), control.pdcch_elements(cell, symbols, 2)]
    bits = (value >> np.arange(sum(kind(cell).layout.values())) & 1).astype(np.uint8)
    if grant := kind(cell).unpack(bits, 0):
        parts.append(lte_pdsch.elements(cell, grant, symbols))
        assert len(parts[-1]) % 2 == 0 or cell.ports == 1
    for port in range(cell.ports):
        rows = cell.mode.crs_symbols(port)[:, None]
        parts.append((12 * cell.n_rb * rows + lte_pdsch.crs_subcarriers(cell, port)).ravel())
    elements = np.concatenate(parts)
    assert len(np.unique(elements)) == len(elements)
