"""A capture whose samples are an array in memory."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfotool.captures.coding import Coding, Components, real_valued
from cfotool.captures.source import CHANNEL_LIMIT, Recording
from cfotool.captures.stored import StoredCapture
from cfotool.captures.timeline import Mark
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

IN_MEMORY = Path("<samples>")  # stands for the file's name in messages


class MemorySource:
    """Complex samples of shape (antennas, count). Only the span that is read is copied."""

    def __init__(self, samples: NDArray[Any]) -> None:
        self._samples = samples
        self.n_channels, self.n_samples = samples.shape
        self.coding = Coding.of(samples.real.dtype)

    def read(self, start: int, count: int) -> Components:
        span = np.ascontiguousarray(self._samples[:, start : start + count].T)
        return span[..., None].view(self.coding.dtype)


def memory_capture(
    samples: ArrayLike,
    sample_rate_hz: float,
    center_frequency_hz: float | None = None,
    settings: CaptureSettings | None = None,
) -> StoredCapture:
    """Complex samples of shape (count,) or (antennas, count), full scale being 1.

    The settings override the rate and the frequency, as they do a file's metadata.
    """
    array = np.asarray(samples)
    if array.dtype.kind != "c":
        raise real_valued(IN_MEMORY, f"its type is {array.dtype}")
    if array.ndim not in (1, 2) or (array.ndim == 2 and not 0 < len(array) <= CHANNEL_LIMIT):
        raise InputError(
            f"{IN_MEMORY} has shape {array.shape}. Give (count,), or (antennas, count) for up to "
            f"{CHANNEL_LIMIT} antennas; transpose an array of (count, antennas)."
        )
    marks = [Mark(0, center_frequency_hz=center_frequency_hz)]
    recording = Recording("array", MemorySource(np.atleast_2d(array)), sample_rate_hz, marks)
    return StoredCapture(IN_MEMORY, recording, settings or CaptureSettings())
