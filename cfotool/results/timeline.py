"""From samples to `time_s` in a results file, with dropped samples counted."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.results.capture_tables import SEGMENTS
from cfotool.results.radio_tables import GAPS
from cfotool.results.store import Results


def time_at(results: Results, samples: FloatArray | IntArray) -> FloatArray:
    """The `time_s` of samples of the capture."""
    assert results.header.capture
    segments, gaps = results.read(SEGMENTS), results.read(GAPS)
    own = segments[(np.searchsorted(segments["start"], samples, "right") - 1).clip(0)]
    counted_s = np.cumsum([0, *np.nan_to_num(gaps["counted_s"])])
    until, before = (np.searchsorted(gaps["sample"], at, "right") for at in (samples, own["start"]))
    recorded_s = (samples - own["start"]) / results.header.capture.sample_rate_hz
    return own["time_s"] + recorded_s + (counted_s[until] - counted_s[before])


def segment_ends_s(results: Results) -> FloatArray:
    """When each segment ends. The last is the length of the capture."""
    assert results.header.capture
    last_s = time_at(results, results.read(SEGMENTS)["stop"] - 1)
    return last_s + 1 / results.header.capture.sample_rate_hz
