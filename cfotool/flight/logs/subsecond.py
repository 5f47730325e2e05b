"""Times for the rows of a log whose clock ticks less often than it writes."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.text import CsvTable

_STAMP_SLACK_S = 2.0  # a phone stamps its rows late by up to about a second


def refine(table: CsvTable, fixes: FloatArray) -> FloatArray:
    """Give rows that share a whole second their own times. Column 0 of `fixes` is the time."""
    timed = np.isfinite(fixes[:, :3]).all(axis=1)
    fixes = fixes[timed]
    if len(fixes) < 2 or (fixes[:, 0] % 1).any():
        return fixes
    tick_s = 1.0 if (fixes[:, 0] % 60).any() else 60.0
    if "elapsed" in table.columns:
        counted_s = by_counter(fixes[:, 0], table.numbers("elapsed")[timed] / 1e3, tick_s)
        if counted_s is not None:
            return np.column_stack([counted_s, fixes[:, 1:]])
    if fixes[0, 0] > fixes[-1, 0]:
        fixes = fixes[::-1]
    fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
    fixes = fixes[np.r_[True, np.diff(fixes[:, :3], axis=0).any(axis=1)]]
    if tick_s > 1 and not np.diff(fixes[:, 0]).all():
        raise InputError(
            f"The times in {table.path} have lost their seconds, as happens when a spreadsheet "
            "saves a file. Use the original export."
        )
    return np.column_stack([_spread(fixes[:, 0]), fixes[:, 1:]])


def by_counter(stamps_s: FloatArray, elapsed_s: FloatArray, tick_s: float) -> FloatArray | None:
    """Times from a fine counter, set where the stamps tick over. None if the two disagree."""
    order = np.argsort(elapsed_s)
    stamps, elapsed = stamps_s[order], elapsed_s[order]
    ticks = np.flatnonzero(np.diff(stamps) == tick_s)
    if not len(ticks):
        return None
    start_s = np.median(stamps[ticks + 1] - (elapsed[ticks] + elapsed[ticks + 1]) / 2)
    agree = abs(start_s + elapsed - stamps - tick_s / 2) <= tick_s / 2 + _STAMP_SLACK_S
    return start_s + elapsed_s if agree.all() else None


def _spread(stamps_s: FloatArray) -> FloatArray:
    """Rows evenly over their second. One in which the log starts or stops is partly filled."""
    seconds, first, counts = np.unique(stamps_s, return_index=True, return_counts=True)
    follows = np.r_[False, np.diff(seconds) == 1]
    is_full = follows & np.r_[follows[1:], False]
    usual = int(np.median(counts[is_full])) if is_full.any() else counts.max()
    slots = np.where(is_full, counts, np.maximum(counts, usual))
    skipped = np.where(follows, 0, slots - counts)
    slot = np.arange(len(stamps_s)) + np.repeat(skipped - first, counts)
    return stamps_s + slot / np.repeat(slots, counts)
