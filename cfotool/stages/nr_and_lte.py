"""The receiver of `--rat auto`: NR's and LTE's, side by side on the same stretch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.lte.receiver import LteReceiver
from cfotool.nr.receiver import NrReceiver
from cfotool.receiver.interface import Findings, Receiver, Stretch
from cfotool.results.radio_tables import FLOORS, name_rat
from cfotool.settings import Settings

_KINDS: dict[str, type[Receiver]] = {"nr": NrReceiver, "lte": LteReceiver}


class NrAndLteReceiver:
    """The two share the blocks. Neither cancels the other's cells."""

    stages: ClassVar[tuple[str, ...]] = NrReceiver.stages
    methods: ClassVar[tuple[str, ...]] = tuple(
        dict.fromkeys(NrReceiver.methods + LteReceiver.methods)
    )

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._receivers: dict[str, Receiver] = {}
        refusals = []
        for rat, kind in _KINDS.items():
            try:
                self._receivers[rat] = kind(stretch, _settings_of(rat, settings))
            except InputError as error:  # a band that is too narrow for an SSB may still hold LTE
                refusals.append(error)
        if not self._receivers:
            raise refusals[-1]

    def detect(self) -> Findings:
        return self._ask_each(lambda receiver, rat: receiver.detect())

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._ask_each(lambda receiver, rat: receiver.estimate(blocks, _of(rat, bursts)))

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._ask_each(lambda receiver, rat: receiver.sic(blocks, _of(rat, bursts)))

    def _ask_each(self, ask: Callable[[Receiver, str], Findings]) -> Findings:
        parts: dict[str, list[Rows]] = {}
        warnings: list[str] = []
        for rat, receiver in self._receivers.items():
            found = ask(receiver, rat)
            for name, rows in found.tables.items():
                parts.setdefault(name, []).append(name_rat(rows, rat))
            warnings += found.warnings
        tables = {name: _by_block(np.concatenate(own)) for name, own in parts.items()}
        if FLOORS.name in tables:
            tables[FLOORS.name] = _without_needless_blanks(tables[FLOORS.name])
        return Findings(tables, tuple(warnings))


def _settings_of(rat: str, settings: Settings) -> Settings:
    """A method applies to the technology that has it, and the other keeps its default."""
    method = settings.estimate.method if settings.estimate.method in _KINDS[rat].methods else None
    return replace(
        settings,
        detect=replace(settings.detect, rat=rat),
        estimate=replace(settings.estimate, method=method),
    )


def _of(rat: str, rows: Rows) -> Rows:
    return rows[rows["rat"] == rat.encode()]


def _by_block(rows: Rows) -> Rows:
    """In order of time, as one receiver's rows are."""
    names = rows.dtype.names or ()
    key = next((name for name in ("block_start", "sample") if name in names), None)
    return rows[np.argsort(rows[key], kind="stable")] if key else rows


def _without_needless_blanks(floors: Rows) -> Rows:
    """A row with no frequency says that nothing at all was on the air in its block."""
    blank = np.isnan(floors["offset_hz"])
    is_first = np.diff(floors["block_start"], prepend=-1) != 0
    is_silent = ~np.isin(floors["block_start"], floors["block_start"][~blank])
    return floors[~blank | (is_first & is_silent)]
