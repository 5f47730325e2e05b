"""The sequences and the PBCH, against the standard's tables and its formulas written out."""

import numpy as np
import pytest

from cfotool.lte.standard import convolutional, diversity, pbch, sequences
from cfotool.lte.standard.layout import MODES, PORT_COUNTS, Mode

NORMAL = Mode(tdd=False, extended=False)


def gold(c_init, count):
    first, second = [1] + [0] * 30, [c_init >> bit & 1 for bit in range(31)]
    for n in range(1600 + count):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    return np.array(first[1600 : 1600 + count]) ^ np.array(second[1600 : 1600 + count])


def m_sequence(taps):
    bits = [0, 0, 0, 0, 1]
    for n in range(26):
        bits.append(sum(bits[n + tap] for tap in taps) % 2)
    return 1 - 2 * np.array(bits)


@pytest.mark.parametrize(
    ("mode", "start"), list(zip(MODES, (823, 800, 2195, 2240), strict=True)), ids=str
)
def test_the_pss_lies_where_the_frame_structure_puts_it(mode, start):
    assert mode.pss_start == start
    assert mode.bodies[mode.slot_symbols - 1] + 128 == 960


def test_the_pss_is_its_own_mirror_image():
    np.testing.assert_allclose(sequences.pss(), sequences.pss()[:, ::-1], atol=1e-6)
    np.testing.assert_allclose(sequences.pss()[1], sequences.pss()[2].conj(), atol=1e-6)


@pytest.mark.parametrize(
    ("group", "m0", "m1"), [(0, 0, 1), (29, 29, 30), (30, 0, 2), (59, 0, 3), (167, 2, 9)]
)
def test_the_sss_follows_table_6_11_2_1_1(group, m0, m1):
    s, c, z = (m_sequence(taps) for taps in ((0, 2), (0, 3), (0, 1, 2, 4)))
    for half, (first, second) in enumerate(((m0, m1), (m1, m0))):
        values = np.delete(sequences.sss()[3 * group + 2, half], 31)
        assert np.array_equal(values[::2], np.roll(s, -first) * np.roll(c, -2))
        odd = np.roll(s, -second) * np.roll(c, -5) * np.roll(z, -(first % 8))
        assert np.array_equal(values[1::2], odd)


@pytest.mark.parametrize(
    ("extended", "port", "index", "slot", "symbol", "v"),
    [(False, 0, 1, 6, 4, 3), (True, 1, 3, 7, 3, 0), (False, 2, 1, 7, 1, 3), (True, 3, 0, 6, 1, 3)],
)
def test_the_crs_follow_clause_6_10_1(extended, port, index, slot, symbol, v):
    pci, n_rb = 377, 15
    c_init = 1024 * (7 * (slot + 1) + symbol + 1) * (2 * pci + 1) + 2 * pci + (not extended)
    signs = 1 - 2 * gold(c_init, 440)
    m = np.arange(2 * n_rb)
    expected = (signs[::2] + 1j * signs[1::2])[m + 110 - n_rb] / np.sqrt(2)
    k = 6 * m + (v + pci % 6) % 6
    crs = sequences.crs(pci, Mode(False, extended), port, 6 * n_rb)
    np.testing.assert_allclose(crs.values[slot // 2, index], expected, atol=1e-6)
    assert np.array_equal(crs.columns[index], np.where(k < 6 * n_rb, k, k + 1))


def test_the_pbch_has_240_elements_or_216_with_the_extended_prefix():
    assert [len(pbch.elements(1, mode)[0]) for mode in MODES] == [240, 216, 240, 216]


def test_viterbi_corrects_a_word_with_one_bit_in_eleven_wrong():
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(50, 40), dtype=np.uint8)
    soft = 1 - 2.0 * convolutional.encode(bits) + 0.75 * rng.standard_normal((50, 120))
    assert np.mean((soft < 0) != convolutional.encode(bits)) > 0.08
    assert np.array_equal(convolutional.decode(soft), bits)


def test_four_ports_send_the_matrix_of_clause_6_3_4_3():
    sent = pbch.transmit(pbch.Identity(5, NORMAL, 4, pbch.mib_for(25)), np.array([3]))[0, :, :4]
    a, b, c, d = *sent[0, :2], *sent[1, 2:]
    expected = [
        [a, b, 0, 0],
        [0, 0, c, d],
        [-b.conj(), a.conj(), 0, 0],
        [0, 0, -d.conj(), c.conj()],
    ]
    np.testing.assert_allclose(sent, expected)
    np.testing.assert_allclose(np.abs([a, b, c, d]), 0.5**0.5, rtol=1e-6)


@pytest.mark.parametrize("ports", PORT_COUNTS)
@pytest.mark.parametrize("mode", MODES[:2], ids=str)
@pytest.mark.parametrize("frames", [[517], [1022, 1023, 1024, 1025, 1026]])
def test_the_mib_gives_ports_bandwidth_and_frame_number(ports, mode, frames):
    rng = np.random.default_rng(ports)
    identity = pbch.Identity(499, mode, ports, pbch.mib_for(75))
    sent = pbch.transmit(identity, np.array(frames))
    gains = np.exp(2j * np.pi * rng.random((1, 1, 4, 1))) * (np.arange(4) < ports)[:, None]
    channels = np.broadcast_to(gains, (len(frames), 1, 4, sent.shape[-1]))
    received = (channels[:, :, :ports] * sent[:, None]).sum(axis=2)
    received += 0.3 * rng.standard_normal((*received.shape, 2)) @ [1, 1j]
    soft = {count: diversity.combine(received, channels[:, :, :count]) for count in PORT_COUNTS}
    assert pbch.decode(499, mode, soft) == (identity, frames[0])
    assert identity.n_rb == 75


def test_neither_silence_nor_noise_decodes():
    noise = np.random.default_rng(0).standard_normal((4, 480))
    for soft in (noise, 0 * noise):
        assert pbch.decode(0, NORMAL, dict.fromkeys(PORT_COUNTS, soft)) is None
