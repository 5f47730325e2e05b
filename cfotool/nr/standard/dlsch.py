"""A transport block of one code block: its size, CRC and rate matching (TS 38.212 7.2)."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix
from cfotool.nr.standard import ldpc

CRC16, CRC_BITS = 0x11021, 16
QPSK_RATES = (120, 157, 193, 251, 308, 379, 449, 526, 602, 679)  # /1024; TS 38.214 5.1.3.1-1
PUNCTURED_COLUMNS = 2
_START_COLUMNS = (0, 13, 25, 43)  # of each redundancy version (table 5.4.2.1-2)
_KNOWN_LLR = 100.0  # of a filler bit
# fmt: off
_SIZES = (  # TS 38.214 table 5.1.3.2-1
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416,
    1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536,
    2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def transport_block_bits(elements: int, mcs: int) -> int | None:
    """TS 38.214 5.1.3.2, for QPSK. None for a block too large to be SIB1."""
    wanted = elements * 2 * QPSK_RATES[mcs] / 1024
    if wanted > _SIZES[-1]:
        return None
    step = 1 << max(3, int(wanted).bit_length() - 7)
    return _SIZES[bisect_left(_SIZES, wanted // step * step)]


@dataclass(frozen=True)
class TransportBlock:
    bits: int

    @property
    def lifting(self) -> int:
        """Section 5.2.2."""
        size = self.bits + CRC_BITS
        columns = 10 if size > 640 else 9 if size > 560 else 8 if size > 192 else 6
        return min(lifting for lifting in ldpc.LIFTING_SETS if columns * lifting >= size)

    @property
    def _filler(self) -> slice:
        return slice(self.bits + CRC_BITS, ldpc.MESSAGE_COLUMNS * self.lifting)

    def _sent(self, count: int, version: int) -> IntArray:
        """The codeword's bit behind each of `count` bits of QPSK (5.4.2)."""
        buffer = np.arange(PUNCTURED_COLUMNS * self.lifting, ldpc.COLUMNS * self.lifting)
        buffer = np.roll(buffer, -_START_COLUMNS[version] * self.lifting)
        buffer = buffer[(buffer < self._filler.start) | (buffer >= self._filler.stop)]
        return np.resize(buffer, count).reshape(2, -1).T.ravel()

    def encode(self, payload: bytes, count: int, version: int) -> IntArray:
        """The `count` bits that are sent of a payload, which is padded with zeros."""
        message = np.unpackbits(np.frombuffer(payload, np.uint8), count=self._filler.stop)
        message[self.bits : self._filler.start] = self._crc(message)
        return ldpc.encode(message)[self._sent(count, version)]

    def gather(self, llrs: FloatArray, version: int) -> FloatArray:
        """What one transmission says of the codeword. Those of several may be added."""
        places = self._sent(len(llrs), version)
        return np.bincount(places, llrs, ldpc.COLUMNS * self.lifting).astype(float)

    def decode(self, gathered: FloatArray) -> bytes | None:
        """The payload, if its CRC passes."""
        llrs = gathered.copy()
        llrs[self._filler] = _KNOWN_LLR
        for message in chain(ldpc.decode(llrs), ldpc.solve(llrs)):
            if not message.any():  # silence decodes as zeros, which pass any CRC
                return None
            if np.array_equal(message[self.bits : self._filler.start], self._crc(message)):
                return np.packbits(message[: self.bits]).tobytes()
        return None

    def _crc(self, message: IntArray) -> IntArray:
        return message[: self.bits] @ crc_matrix(CRC16, self.bits) & 1
