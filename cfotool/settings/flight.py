"""Settings of tracks and maps."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cfotool.settings.field import setting


@dataclass(frozen=True)
class TrackSettings:
    log: Path | None = setting(
        None, "Flight log, or a folder of them. Unset, the capture's own positions."
    )
    more_logs: tuple[Path, ...] = setting((), "Further logs or folders, as --track repeated gives.")
    clock_offset_s: float | Literal["auto"] = setting(
        0.0, "What the log's clock is ahead of the capture's; or auto, to find it from the CFO."
    )
    capture_start_utc: str | None = setting(
        None, "Time of the capture's first sample, such as 2026-05-04T09:30:00Z."
    )
    max_gap_s: float = setting(
        5.0, "Between fixes further apart than this, rows get no position.", minimum=0.01
    )
    date_order: str | None = setting(
        None, "How a CSV log's dates such as 01/02/2026 are read.", choices=("dmy", "mdy")
    )
    columns: str | None = setting(
        None, "Columns of a CSV log with no header, such as time,lat,lon,alt; - skips one."
    )

    @property
    def logs(self) -> tuple[Path, ...]:
        """Every log and folder that is named."""
        return (self.log, *self.more_logs) if self.log else self.more_logs


@dataclass(frozen=True)
class MapSettings:
    grid_m: float = setting(10.0, "Side of a grid square.", minimum=0.1, maximum=10e3)
    layer_m: float = setting(20.0, "Thickness of an altitude layer.", minimum=0.5)
    reach_m: float = setting(
        60.0, "Maps are blank further than this from the flight.", minimum=0, maximum=100e3
    )
    above_takeoff: bool = setting(False, "Give the layers' heights above the take-off point.")
    takeoff_altitude_m: float | None = setting(
        None, "Altitude of the take-off point, as the log counts it. Unset, read from the log."
    )
    interferer_margin_db: float = setting(
        6.0, "A cell this close to the best one is a strong interferer.", minimum=0
    )
    pictures: str = setting(
        "cells",
        "PNG maps: none, the overview, also one for each cell, or also one for each beam.",
        choices=("none", "overview", "cells", "beams"),
    )
