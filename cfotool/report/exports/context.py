"""What an exported row needs in order to stand alone: its UTC, its units, and whose cell it is."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.placement import start_utc
from cfotool.results.identity_columns import IDENTITY_COLUMNS
from cfotool.results.map_tables import SOURCES
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import Results
from cfotool.sib1.named_fields import with_named_fields

IDENTITY_NAMES = tuple(column.name for column in IDENTITY_COLUMNS)
_CHANNEL = ("gscn", "arfcn", "possible_bands")
_IDENTITY = (*_CHANNEL, "band", "plmn", "tac", "cell_identity", "sib1_status")


class RowContext:
    """Adds columns after those of one table, or of the maps."""

    def __init__(self, results: Results, table: str) -> None:
        self._cells = with_named_fields(results.read(CELLS))
        self._identity = IDENTITY_NAMES if table == CELLS.name else _IDENTITY
        units = {str(each.attrs.get("units")) for each in results.file[table].values()}
        self._level_units = min(units & {"dBFS"} or units & {results.header.level_units} or {""})
        self._from_s, self._origins_s = _time_origins(results)

    def extended(self, rows: Rows) -> Rows:
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        if "time_s" in columns:
            columns.setdefault("time_utc", self._utc(rows["time_s"]))
        if self._level_units:
            columns["level_units"] = np.full(len(rows), self._level_units.encode())
        if "cell" in columns and len(self._cells):
            cells = CELLS.join([self._cells, CELLS.rows(1)])[rows["cell"]]  # the last is for -1
            for name in self._identity:
                columns.setdefault(name, cells[name])
        return as_rows(columns)

    def _utc(self, time_s: FloatArray) -> np.ndarray:
        """ISO 8601 to the microsecond; empty where the start is not known."""
        origin_s = self._origins_s[(np.searchsorted(self._from_s, time_s, "right") - 1).clip(0)]
        known = np.isfinite(origin_s + time_s)
        microseconds = sum(
            np.rint(1e6 * each[known]).astype(np.int64) for each in (origin_s, time_s)
        )
        texts = np.zeros(len(time_s), "S32")
        texts[known] = np.datetime_as_string(np.array(microseconds, "M8[us]"), timezone="UTC")
        return texts


def as_rows(columns: dict[str, np.ndarray]) -> Rows:
    layout = [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    rows = np.empty(len(next(iter(columns.values()))), layout)
    for name, values in columns.items():
        rows[name] = values
    return rows


def _time_origins(results: Results) -> tuple[FloatArray, FloatArray]:
    """The `time_s` at which each source begins, and the Unix time of its `time_s` zero, or NaN."""
    sources = np.sort(results.read(SOURCES, ("time_s", "start_utc")))
    if not len(sources):
        start = start_utc(results, results.header.settings)
        return np.zeros(1), np.array([start.timestamp() if start else np.nan])
    starts = [text.decode() for text in sources["start_utc"].tolist()]
    starts_s = [datetime.fromisoformat(text).timestamp() if text else np.nan for text in starts]
    return sources["time_s"], np.array(starts_s) - sources["time_s"]
