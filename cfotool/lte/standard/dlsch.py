"""A transport block of one code block: its CRC and rate matching (TS 36.212 5.3.2 and 5.1.4.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix
from cfotool.lte.standard import turbo

CRC24A, CRC_BITS = 0x1864CFB, 24
COLUMNS = 32
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(COLUMNS)])


@dataclass(frozen=True)
class TransportBlock:
    bits: int

    @property
    def _stream_bits(self) -> int:
        return self.bits + CRC_BITS + 4

    def _sent(self, count: int, version: int) -> IntArray:
        """The place in the flattened codeword of each of the `count` bits that are sent."""
        size = self._stream_bits
        rows = -(-size // COLUMNS)
        order = (_COLUMN_ORDER[:, None] + COLUMNS * np.arange(rows)).ravel()
        places = np.stack([order, order, (order + 1) % len(order)]) - (len(order) - size)
        places = np.where(places < 0, -1, places + size * np.arange(3)[:, None])  # -1 is padding
        buffer = np.concatenate([places[0], places[1:].T.ravel()])
        buffer = np.roll(buffer, -rows * (24 * version + 2))
        return np.resize(buffer[buffer >= 0], count)

    def encode(self, payload: bytes, count: int, version: int) -> IntArray:
        """The `count` bits that are sent of a payload, which is padded with zeros."""
        message = np.unpackbits(np.frombuffer(payload, np.uint8), count=self.bits + CRC_BITS)
        message[self.bits :] = self._crc(message)
        return turbo.encode(message).ravel()[self._sent(count, version)]

    def gather(self, llrs: FloatArray, version: int) -> FloatArray:
        """What one transmission says of the codeword. Those of several may be added."""
        return np.bincount(self._sent(len(llrs), version), llrs, 3 * self._stream_bits).astype(
            float
        )

    def decode(self, gathered: FloatArray) -> bytes | None:
        """The payload, if its CRC passes."""
        for message in turbo.decode(gathered.reshape(3, -1)):
            # Silence decodes as zeros, which pass any CRC.
            if message.any() and np.array_equal(message[self.bits :], self._crc(message)):
                return np.packbits(message[: self.bits]).tobytes()
        return None

    def _crc(self, message: IntArray) -> IntArray:
        return message[: self.bits] @ crc_matrix(CRC24A, self.bits) & 1
