"""Where in a recording its samples are at fault, from the results file alone."""

from __future__ import annotations

import numpy as np

from cfotool.report.packing import Data
from cfotool.results.health_table import CLIPPED_SHARE, HEALTH
from cfotool.results.radio_tables import GAPS
from cfotool.results.store import Results
from cfotool.results.timeline import time_at

MOST_FAULTS = 500
_KINDS = {"clipped": "clipped", "zeros": "in runs of zeros", "not_finite": "not a number"}


def fault_data(results: Results) -> list[Data]:
    """Each has a kind, a span of time and a text. Neighbouring stretches make one fault."""
    faults = [_gap(row) for row in results.read(GAPS)]
    if results.header.capture and results.count(HEALTH):
        health = results.read(HEALTH)
        stops_s = time_at(results, health["sample"] + health["n_samples"] - 1)
        for kind, words in _KINDS.items():
            least = CLIPPED_SHARE * health["n_samples"] if kind == "clipped" else 0
            affected = np.flatnonzero(health[kind] > least)
            for run in np.split(affected, np.flatnonzero(np.diff(affected) > 1) + 1):
                if len(run):
                    count, total = health[kind][run].sum(), health["n_samples"][run].sum()
                    text = f"{count:,} samples ({100 * count / total:.3g}%) are {words}."
                    span_s = [health["time_s"][run[0]], stops_s[run[-1]]]
                    faults.append({"kind": kind, "time_s": span_s, "text": text})
    return sorted(faults, key=lambda fault: fault["time_s"][0])[:MOST_FAULTS]


def _gap(row: np.void) -> Data:
    text = (
        f"The recorder {'lost' if row['lost_s'] > 0 else 'added'} samples: the timing of all cells "
        f"jumps by {1e3 * abs(row['lost_s']):.4g} ms, modulo {row['modulo_s']:g} s."
    )
    missing_s = max(np.nan_to_num(row["counted_s"]), 0)
    return {"kind": "gap", "time_s": [row["time_s"] - missing_s, row["time_s"]], "text": text}
