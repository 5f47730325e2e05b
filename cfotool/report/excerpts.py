"""The few blocks from which the page takes its evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.report.signals import Signals
from cfotool.results.radio_tables import BLOCKS
from cfotool.results.store import Results
from cfotool.results.table import Table

MOST_EXCERPTS = 16  # each takes up to a third of a second to cancel again
CLOSE_DB = 6.0  # a block will do for a beam whose SINR there is this close to its best
_CANDIDATES = 500  # blocks, spread evenly, beside each beam's best
_HEARD = np.dtype([("cell", "i4"), ("beam", "i4"), ("block_start", "i8"), ("sinr_db", "f8")])


@dataclass(frozen=True)
class Excerpt:
    block_start: int
    beams: list[tuple[int, int]]  # the cells and beams that are shown from this block


def choose_excerpts(results: Results, signals: Signals) -> list[Excerpt]:
    """Few blocks that between them hear every beam well. Each cell's strongest beam comes first."""
    heard = _candidates(results, signals)
    if not len(heard):
        return []
    beams, beam = np.unique(heard[["cell", "beam"]], return_inverse=True)
    starts, block = np.unique(heard["block_start"], return_inverse=True)
    sinr_db = np.full((len(beams), len(starts)), -np.inf)
    sinr_db[beam, block] = heard["sinr_db"]
    chosen = _cover(sinr_db, beams["cell"])
    best = np.array(chosen)[sinr_db[:, chosen].argmax(axis=1)]
    shown = np.isfinite(sinr_db[np.arange(len(beams)), best])
    excerpts = [Excerpt(int(starts[k]), beams[shown & (best == k)].tolist()) for k in chosen]
    return [excerpt for excerpt in excerpts if excerpt.beams]


def _cover(sinr_db: FloatArray, cells: np.ndarray) -> list[int]:
    """Columns of (beams, blocks), chosen greedily."""
    best_db = sinr_db.max(axis=1)
    suits = sinr_db >= best_db[:, None] - CLOSE_DB
    leads = best_db == [best_db[cells == cell].max() for cell in cells]
    weights = np.where(leads, float(len(cells)), 1.0)
    chosen: list[int] = []
    while weights.any() and len(chosen) < MOST_EXCERPTS:
        served = weights @ suits
        tied = np.flatnonzero(served == served.max())
        totals_db = np.where(suits[:, tied], sinr_db[:, tied], 0)[weights > 0].sum(axis=0)
        chosen.append(int(tied[totals_db.argmax()]))
        weights[suits[:, chosen[-1]]] = 0
    return chosen


def _candidates(results: Results, signals: Signals) -> Rows:
    starts = results.read(BLOCKS, ("block_start",))["block_start"]
    spread = starts[:: len(starts) // _CANDIDATES + 1]
    parts = [np.empty(0, _HEARD)]
    for rows in signals.rows(("beam", "sinr_db", "sinr_after_sic_db")):
        heard = np.empty(len(rows), _HEARD)
        for name in ("cell", "beam", "block_start"):
            heard[name] = rows[name]
        heard["sinr_db"] = np.nan_to_num(np.fmax(rows["sinr_db"], rows["sinr_after_sic_db"]))
        order = np.argsort(-heard["sinr_db"], kind="stable")
        keys = heard["cell"][order].astype(np.int64) << 16 | heard["beam"][order] & 0xFFFF
        kept = np.isin(heard["block_start"], spread)
        kept[order[np.unique(keys, return_index=True)[1]]] = True
        parts.append(heard[kept])
    return np.concatenate(parts)


def rows_in_blocks(results: Results, table: Table, starts: Sequence[int]) -> Rows:
    """All of a table's rows in some blocks."""
    return table.join([table.rows(), *_rows_in_blocks(results, table, starts)])


def _rows_in_blocks(results: Results, table: Table, starts: Sequence[int]) -> Iterator[Rows]:
    first = 0
    for keys in results.chunks(table, ("block_start",)):
        for start in starts:
            if len(found := np.flatnonzero(keys["block_start"] == start)):
                span = first + int(found[0]), first + int(found[-1]) + 1
                yield results.read(table, None, *span)[found - found[0]]
        first += len(keys)
