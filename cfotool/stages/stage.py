"""What the four stages that read a stretch have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture
from cfotool.receiver.interface import Findings, Receiver, Stretch
from cfotool.results.table import Table
from cfotool.settings import Settings


@dataclass(frozen=True)
class Inputs:
    """What a stage is given. One receiver serves all stages, so that it reads its samples once."""

    capture: StoredCapture
    stretch: Stretch
    settings: Settings
    receiver: Receiver
    tables: dict[str, Rows]  # what earlier stages found in this stretch

    def rows(self, table: Table) -> Rows:
        return self.tables.get(table.name, table.rows())


@dataclass(frozen=True)
class Stage:
    perform: Callable[[Inputs], Findings]
    reads: tuple[Table, ...]
    writes: tuple[Table, ...]
    effort: float = 1.0  # its rough cost beside the others, for the progress bar
    replaces: str | None = None  # a stage whose work it does again, and better
