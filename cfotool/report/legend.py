"""What each quantity is called and how it is coloured, alike in pictures, the page and KML."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from cfotool.arrays import FloatArray
from cfotool.flight.maps.store import Maps, Status

STATUS_COLOURS = {Status.NOT_HEARD: "#7b838c", Status.NOT_HEARD_NEARBY: "#dcdfe3"}
# For cells and beams, by their number modulo the length. None is grey, which means not heard.
IDENTITY_COLOURS = (
    *("#4c7fb8", "#ef9a3c", "#5aa85a", "#dd5f5f", "#9c7bc4", "#4dbdbd", "#e6cb4f", "#ec9cc4"),
    *("#9b6f52", "#a9cbee", "#b4dc8c", "#2f5d62", "#a8386e", "#f6cfa4", "#8c8f2b", "#4b4399"),
)
_MOST_INTERFERERS = 5  # the colour scale ends here
_RSRP_SPAN_DB = 60  # below the strongest square
_STEP_DB = 5


@dataclass(frozen=True)
class Quantity:
    title: str
    units: str = ""
    colormap: str = ""  # none for identities, which have a colour each
    low: float = 0.0
    high: float = 1.0

    def ramp(self, count: int) -> list[str]:
        return [to_hex(colour) for colour in colormaps[self.colormap](np.linspace(0, 1, count))]

    def shares(self, values: FloatArray) -> FloatArray:
        """Where values lie on the scale, from 0 to 1."""
        return ((values - self.low) / (self.high - self.low)).clip(0, 1)


def quantities(maps: Maps) -> dict[str, Quantity]:
    """By the names of /maps. All maps of a file share their scales, so they can be compared."""
    units = maps.group["rsrp_db"].attrs["units"]
    rsrp, sinr = (_span(maps, name) for name in ("best_rsrp_db", "best_sinr_db"))
    weakest = min(rsrp[0], max(_span(maps, "floor_db")[0], rsrp[1] - _RSRP_SPAN_DB))
    return {
        "rsrp_db": Quantity("RSRP", units, "viridis", weakest, rsrp[1]),
        "sinr_db": Quantity("SINR", "dB", "plasma", min(sinr[0], -30), sinr[1]),
        "rsrp_std_db": _uncertainty("RSRP", maps.index["rsrp_error_db"]),
        "sinr_std_db": _uncertainty("SINR", maps.index["sinr_error_db"]),
        "best_cell": Quantity("Best cell"),
        "best_beam": Quantity("Best beam"),
        "best_rsrp_db": Quantity("Best RSRP", units, "viridis", *rsrp),
        "best_sinr_db": Quantity("Best SINR", "dB", "plasma", *sinr),
        "interferers": Quantity("Strong interferers", "", "YlOrRd", 0, _MOST_INTERFERERS),
        "floor_db": Quantity("Detection floor", units, "cividis", *_span(maps, "floor_db")),
    }


def _uncertainty(name: str, errors_db: FloatArray) -> Quantity:
    """The scale reaches past the worst cross-validated error, as the edges of a map do."""
    high_db = max(math.ceil(1.5 * np.nan_to_num(errors_db).max(initial=0)), 1)
    return Quantity(f"{name} uncertainty", "dB", "YlOrBr", 0, high_db)


def _span(maps: Maps, name: str) -> tuple[int, int]:
    """Round limits around the values of an overview grid."""
    values = np.concatenate([layer[np.isfinite(layer)] for layer in maps.group[name]])
    low, high = np.percentile(values, [0.5, 100]) / _STEP_DB if len(values) else (0, 0)
    return math.floor(low) * _STEP_DB, max(math.ceil(high), math.floor(low) + 1) * _STEP_DB
