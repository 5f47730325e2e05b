"""The table of what is wrong with the samples themselves."""

from __future__ import annotations

from cfotool.arrays import Rows
from cfotool.results.table import Column, Table

CLIPPED_SHARE = 1e-5  # rarer clipping leaves distortion far under the weakest cell
ZERO_RUN_SAMPLES = 256  # noise of half a count does not stay at zero for so long

HEALTH = Table(
    "health",
    "A row for each stretch of the capture. A sample counts if any channel in use is affected",
    (
        Column("sample", "i8", "samples", "Start of the stretch"),
        Column("time_s", "f8", "s", "Start of the stretch, from the capture's first sample"),
        Column("n_samples", "i8", "samples", "Length of the stretch"),
        Column("clipped", "i8", "samples", "With I or Q at the converter's limit"),
        Column("zeros", "i8", "samples", f"In runs of at least {ZERO_RUN_SAMPLES} exact zeros"),
        Column("not_finite", "i8", "samples", "NaN, infinite or absurdly large; read as zero"),
    ),
)


def health_totals(rows: Rows) -> dict[str, int]:
    return {name: int(rows[name].sum()) for name in ("n_samples", "clipped", "zeros", "not_finite")}


def health_warnings(rows: Rows, zeros_explained: bool = False) -> list[str]:
    """What the user should know, given all of a capture's rows."""
    totals = health_totals(rows)
    faults = {
        "clipped": "are clipped, which hides weak cells. Record with less gain.",
        "zeros": "lie in stretches of zeros, which a recorder may write for lost samples.",
        "not_finite": "are NaN or out of range, and are read as zero. Check --format.",
    }
    if totals["clipped"] < CLIPPED_SHARE * totals["n_samples"]:
        del faults["clipped"]
    if zeros_explained:
        del faults["zeros"]
    return [
        f"{totals[name]} samples ({100 * totals[name] / totals['n_samples']:.3g}%) {fault}"
        for name, fault in faults.items()
        if totals[name]
    ]
