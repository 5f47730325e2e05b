"""The loop over a stretch's CFO-coherent blocks, for any technology."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from cfotool.arrays import Rows
from cfotool.receiver.fine_cfo import PathGains, add_fine_cfo
from cfotool.receiver.interface import Findings
from cfotool.results.radio_tables import CHANNELS, FLOORS, MEASUREMENTS
from cfotool.runtime.meter import reached


@dataclass(frozen=True)
class Block:
    """Samples are those of the file."""

    start: int
    stop: int
    time_s: float
    run_stop: int  # where the next gap begins, or the stretch ends
    bursts: Rows  # its rows of /bursts, strongest first


@dataclass(frozen=True)
class BlockRows:
    """What one block adds to the results."""

    measurements: Rows
    channels: Rows
    floors: Rows
    warnings: tuple[str, ...] = ()
    gains: tuple[PathGains, ...] = ()  # for the fine CFO


class BlockMeter(Protocol):
    """Measures the blocks between two gaps in order, and tracks the cells from one to the next."""

    def measure(self, block: Block) -> BlockRows: ...


def runs(blocks: Rows, bursts: Rows) -> Iterator[list[Block]]:
    """The blocks between each two gaps. Nothing known of the cells' timing outlasts a gap."""
    bursts = bursts[np.argsort(-np.nan_to_num(bursts["rsrp_db"], nan=-np.inf), kind="stable")]
    for run in np.split(blocks, np.flatnonzero(blocks["after_gap"][1:] > 0) + 1):
        yield [
            Block(
                start,
                stop,
                time_s,
                int(run["block_stop"][-1]),
                bursts.compress(bursts["block_start"] == start),
            )
            for start, stop, time_s in run[["block_start", "block_stop", "time_s"]].tolist()
        ]


def measure_blocks(
    blocks: Rows, bursts: Rows, new_meter: Callable[[], BlockMeter]
) -> Iterator[BlockRows]:
    """Each block's rows, from a new meter after every gap."""
    for run in runs(blocks, bursts):
        meter = new_meter()
        for block in run:
            yield meter.measure(block)
            reached(block.stop)


def with_fine_cfo(parts: Iterable[BlockRows], sample_rate_hz: float) -> list[BlockRows]:
    """One carrier's blocks with the fine CFO filled in, which takes all of them together."""
    parts = list(parts)
    rows = MEASUREMENTS.join([part.measurements for part in parts])
    add_fine_cfo(rows, [each for part in parts for each in part.gains], sample_rate_hz)
    stops = np.cumsum([len(part.measurements) for part in parts])
    return [
        replace(part, measurements=rows[stop - len(part.measurements) : stop], gains=())
        for part, stop in zip(parts, stops, strict=True)
    ]


def findings_of(parts: Iterable[BlockRows], blocks: Rows) -> Findings:
    """The tables of estimate and sic. With no carrier to measure, each block has an empty floor."""
    parts = list(parts)
    rows = MEASUREMENTS.join([part.measurements for part in parts])
    empty = FLOORS.rows(len(blocks), block_start=blocks["block_start"], time_s=blocks["time_s"])
    tables = {
        MEASUREMENTS.name: rows.take(np.argsort(rows["block_start"], kind="stable")),
        CHANNELS.name: CHANNELS.join([part.channels for part in parts]),
        FLOORS.name: FLOORS.join([part.floors for part in parts] or [empty]),
    }
    return Findings(tables, tuple(dict.fromkeys(each for part in parts for each in part.warnings)))


def crowd_warning(max_cells: int) -> str:
    return (
        f"The search for cells stopped at sic.max_cells, which is {max_cells}. Cells that were left"
        f" out spoil the others' measurements. Give --set sic.max_cells={min(2 * max_cells, 256)}."
    )
