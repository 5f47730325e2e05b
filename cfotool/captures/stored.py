"""A recording of any format, with the settings applied."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.captures.base import Capture
from cfotool.captures.coding import Components
from cfotool.captures.source import Interleaved, Recording
from cfotool.captures.timeline import lay_out
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

CHUNK_BYTES = 2**18  # read and converted while it stays in the processor's cache
SAMPLE_RATE_RANGE_HZ = (1.0, 1e9)  # more is a slip of the exponent, and would take hours to search
CENTER_FREQUENCY_RANGE_HZ = (1e5, 1e12)  # a smaller number was written in MHz or GHz


class StoredCapture(Capture):
    def __init__(self, path: Path, recording: Recording, settings: CaptureSettings) -> None:
        source = self._source = recording.source
        if not source.n_samples:
            raise InputError(f"{path} holds no samples. Check that the recording worked.")
        self.path, self.container, self.coding = path, recording.container, source.coding
        self.n_samples = source.n_samples
        self.sample_rate_hz = _sample_rate_hz(path, recording, settings)
        self._channel, self._swap_iq = settings.channel, settings.swap_iq
        self.n_channels = source.n_channels if settings.channel is None else 1
        if settings.channel is not None and settings.channel >= source.n_channels:
            raise InputError(
                f"{path} has {source.n_channels} channel(s), counted from 0, so --channel "
                f"{settings.channel} is not among them. Give a lower one, or none."
            )
        timeline = lay_out(recording.marks, self.n_samples, self.sample_rate_hz)
        self.segments, self.position_fixes = timeline.segments, timeline.position_fixes
        self.start_utc = timeline.start_utc
        warnings = [*recording.warnings, *timeline.warnings, *self._tune(settings)]
        if settings.antennas not in (None, source.n_channels):
            warnings.append(
                f"--antennas {settings.antennas} is ignored: the capture has {source.n_channels}."
            )
        self.warnings = tuple(dict.fromkeys(warnings))

    def _tune(self, settings: CaptureSettings) -> list[str]:
        """Settle each segment's centre frequency, and return warnings about it."""
        stated = {segment.center_frequency_hz for segment in self.segments} - {None}
        given_hz, warnings = settings.center_frequency_hz, []
        low_hz, high_hz = CENTER_FREQUENCY_RANGE_HZ
        if given_hz and not low_hz <= given_hz <= high_hz:
            raise InputError(
                f"{self.path} cannot have a centre frequency of {given_hz:g} Hz. "
                "Give --center-frequency in hertz, for example 3619.2e6."
            )
        absurd = {hz for hz in stated if hz and not low_hz <= hz <= high_hz}
        if given_hz is None and absurd:
            warnings.append(
                f"The stated centre frequency, {min(absurd):g} Hz, cannot be right and is ignored. "
                "Give --center-frequency."
            )
        if given_hz is not None and len(stated) > 1:
            warnings.append(
                f"--center-frequency replaces the {len(stated)} different frequencies that the "
                "metadata states. Leave it out to follow the retuning."
            )
        segments = []
        for segment in self.segments:
            hz = segment.center_frequency_hz
            hz = given_hz if given_hz is not None else None if hz in absurd else hz
            segments.append(replace(segment, center_frequency_hz=hz or None))
        self.segments = tuple(segments)
        return warnings

    def plain_layout(self) -> tuple[int, int] | None:
        """Header bytes and antennas, if the capture's file is one run of interleaved samples."""
        source = self._source
        if self.container != "raw" or not isinstance(source, Interleaved):
            return None
        return source.offsets[0], source.n_channels

    def read_stored(self, start: int, count: int) -> Components:
        """The chosen channels of a span inside the file, as the file holds them."""
        stored = self._source.read(start, count)
        if self.n_channels == self._source.n_channels:
            return stored
        samples = stored.view(f"V{2 * stored.itemsize}")  # whole samples copy faster than halves
        return np.ascontiguousarray(samples[:, self._channel, None]).view(stored.dtype)

    def read(self, start: int, count: int) -> ComplexArray:
        start, count = int(start), int(count)
        samples = np.empty((self.n_channels, count), np.complex64)
        first = min(max(-start, 0), count)
        last = max(min(self.n_samples - start, count), first)
        samples[:, :first] = 0
        samples[:, last:] = 0
        step = CHUNK_BYTES // (2 * self._source.n_channels * self.coding.dtype.itemsize)
        for at in range(first, last, step):
            stored = self.read_stored(start + at, min(step, last - at))
            self._convert(stored, samples[:, at : at + len(stored)])
        return samples

    def _convert(self, stored: Components, out: ComplexArray) -> None:
        if self.n_channels == 1:
            self.coding.convert(stored, out[0].view(np.float32).reshape(stored.shape))
        else:
            interleaved = np.empty(stored.shape, np.float32)
            self.coding.convert(stored, interleaved)
            out[:] = interleaved.view(np.complex64)[..., 0].T
        if self._swap_iq:
            np.conjugate(out, out=out)
            out *= np.complex64(1j)


def _sample_rate_hz(path: Path, recording: Recording, settings: CaptureSettings) -> float:
    rate_hz = settings.sample_rate_hz or recording.sample_rate_hz
    if rate_hz is None:
        raise InputError(
            f"{path} does not state its sample rate. Give --sample-rate, for example 30.72e6."
        )
    if not SAMPLE_RATE_RANGE_HZ[0] <= rate_hz <= SAMPLE_RATE_RANGE_HZ[1]:
        raise InputError(
            f"{path} cannot have a sample rate of {rate_hz:g} Hz; the range is "
            f"{SAMPLE_RATE_RANGE_HZ[0]:g} to {SAMPLE_RATE_RANGE_HZ[1]:g}. "
            "Give --sample-rate, for example 30.72e6."
        )
    return float(rate_hz)
