"""What each quantity is called and how it is coloured, alike in pictures, the page and KML."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.flight.maps.store import GROUP, Status
from cfotool.results.store import Results

STATUS_COLOURS = {Status.NOT_HEARD: "#7b838c", Status.NOT_HEARD_NEARBY: "#dcdfe3"}
# For cells, and for beams by their number. None is grey, which means not heard.
IDENTITY_COLOURS = (
    *("#4c7fb8", "#ef9a3c", "#5aa85a", "#dd5f5f", "#9c7bc4", "#4dbdbd", "#d9b92e", "#ec9cc4"),
    *("#9b6f52", "#8fbbe8", "#a2cf74", "#2f5d62", "#a8386e", "#f0bd86", "#8c8f2b", "#4b4399"),
)
OTHER_CELLS = "#20262e"  # those for which no colour is left
# Lightness changes one way along each ramp, so they read in grey and to the colour-blind.
LEVEL_RAMP = ("#3b0f5c", "#3f4a8e", "#2b7a92", "#25a584", "#7ccf55", "#f8e832")
QUALITY_RAMP = ("#1b1180", "#6d0fa3", "#b12f8c", "#e1655f", "#faa63a", "#f3f02c")
TROUBLE_RAMP = ("#fffbd6", "#fedd83", "#fba04a", "#ec5a2e", "#bd1a28", "#70002a")
POWER_RAMP = ("#07061a", "#35106b", "#8a2482", "#d9486b", "#fc9a62", "#fdf6bd")

TAIL_PERCENT = 1.0  # of the values lie beyond each end of a scale, so a few cannot stretch it
LEAST_SPAN_DB = 4.0  # a narrower scale would show noise as if it were terrain
_MOST_INTERFERERS = 5


@dataclass(frozen=True)
class Quantity:
    title: str
    units: str = ""
    ramp: tuple[str, ...] = ()  # none for identities, which have a colour each
    low: float | None = None  # unset, each end is fitted to the values that are shown
    high: float | None = None
    threshold: float | None = None  # where coverage is first drawn, if it has a usual value

    def fitted(self, values: FloatArray) -> Quantity:
        """With whole numbers around the values for the ends of the scale."""
        known = values[np.isfinite(values)]
        tails = [TAIL_PERCENT, 100 - TAIL_PERCENT]
        low, high = np.percentile(known, tails) if len(known) else (0, 0)
        spare = max(LEAST_SPAN_DB - (high - low), 0) / 2
        return replace(
            self,
            low=math.floor(low - spare) if self.low is None else self.low,
            high=math.ceil(high + spare) if self.high is None else self.high,
        )

    def shades(self, values: FloatArray, count: int) -> np.ndarray:
        """The nearest of `count` colours for each value, on a fitted scale."""
        assert self.low is not None and self.high is not None
        shares = ((values - self.low) / (self.high - self.low)).clip(0, 1)
        return np.rint(shares * (count - 1)).astype(int)


def blend(ramp: tuple[str, ...], count: int) -> np.ndarray:
    """`count` colours along a ramp, as bytes of shape (count, 3)."""
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    places = np.linspace(0, len(ramp) - 1, count)
    mixed = [np.interp(places, np.arange(len(ramp)), part) for part in anchors.T]
    return np.rint(mixed).T.astype(np.uint8)


def cell_colours(results: Results, rsrp_db: FloatArray) -> list[str]:
    """By row of /cells. The cells that are best over most area come first, then the strongest."""
    squares = np.zeros(len(rsrp_db), int)
    for best in results.file[GROUP]["best_cell"] if GROUP in results else ():
        squares += np.bincount(best[best >= 0], minlength=len(squares))
    ranks = np.lexsort((-rsrp_db, -squares)).argsort()
    return [(*IDENTITY_COLOURS, OTHER_CELLS)[min(rank, len(IDENTITY_COLOURS))] for rank in ranks]


def quantities(level_units: str) -> dict[str, Quantity]:
    """By the names of the grids in /maps."""
    # Common planning limits. Without a calibration, no RSRP has such a meaning.
    rsrp = Quantity(
        "RSRP", level_units, LEVEL_RAMP, threshold=-100 if level_units == "dBm" else None
    )
    rsrq = Quantity("RSRQ", "dB", QUALITY_RAMP, threshold=-15)
    sinr = Quantity("SINR", "dB", QUALITY_RAMP, threshold=0)
    loss = Quantity("Path loss", "dB", LEVEL_RAMP[::-1])
    doubt = Quantity("RSRP uncertainty", "dB", TROUBLE_RAMP, low=0)
    return {
        "rsrp_db": rsrp,
        "rsrq_db": rsrq,
        "sinr_db": sinr,
        "path_loss_db": loss,
        "rsrp_std_db": doubt,
        "sinr_std_db": replace(doubt, title="SINR uncertainty"),
        "best_rsrp_db": replace(rsrp, title="Best RSRP"),
        "best_rsrq_db": replace(rsrq, title="Best RSRQ"),
        "best_sinr_db": replace(sinr, title="Best SINR"),
        "best_cell": Quantity("Best cell"),
        "best_beam": Quantity("Best beam"),
        "interferers": Quantity("Strong interferers", "", TROUBLE_RAMP, 0, _MOST_INTERFERERS),
        "best_path_loss_db": loss,
        "best_rsrp_std_db": doubt,
        "floor_db": Quantity("Detection floor", level_units, LEVEL_RAMP),
    }
