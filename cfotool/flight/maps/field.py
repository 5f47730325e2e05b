"""The model of each beam: its readings, a fitted covariance, and errors from cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, Rows
from cfotool.flight.maps.censoring import infer_silent
from cfotool.flight.maps.covariance import Covariance
from cfotool.flight.maps.fitting import PATCH, fit_covariance
from cfotool.flight.maps.kriging import Readings, krige
from cfotool.flight.maps.passes import keeps_heading, nearest
from cfotool.flight.maps.tally import QUANTITIES, Tally
from cfotool.flight.maps.validation import Validation, validate
from cfotool.results.map_tables import BEST_BEAM

MIN_READINGS = 10  # fewer say nothing of how a level changes from place to place
UNLISTED_M = 20.0  # two passes: a phone does not list each neighbour in every report
_RSRQ = QUANTITIES.index("rsrq_db")
_OWN_FIT_READINGS = 2 * PATCH  # with fewer, a cell takes the covariance of the whole flight
_POOLED_PATCHES = 6  # enough for the short flights that depend on it
# Tiles of about 40 readings that are cross-validated. Large errors come in a few places, so a cell
# is tested over most of an hour's flight; that would take too long for each of its beams.
_CELL_TILES, _BEAM_TILES = 64, 12
_PRIOR_SPREAD_DB = 6.0  # of shadowing in TR 38.901's macro cells; what one reading is good to
_PRIOR_READINGS = 2


@dataclass(frozen=True)
class Group:
    """Quantities that are known at the same readings, and so share their kriging weights."""

    columns: list[int]
    readings: Readings
    validation: Validation


class Field:
    """One beam's levels in space. Arrays have a column for each of QUANTITIES."""

    def __init__(
        self, readings: Readings, covariance: Covariance, most_tiles: int = _CELL_TILES
    ) -> None:
        self.heard = readings.poses[readings.heard]
        self.highest_rsrq_db = float(np.fmax.reduce(readings.values[readings.heard, _RSRQ]))
        self.covariance, self.unit_db = covariance, _spread_db(readings)
        readings = infer_silent(readings.scaled(self.unit_db), covariance)
        known = np.isfinite(readings.values)
        columns: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(known[readings.heard].any(axis=0)).tolist():
            columns.setdefault(known[:, column].tobytes(), []).append(column)
        self.groups: list[Group] = []
        for own in columns.values():
            some = replace(readings, values=readings.values[:, own]).take(known[:, own[0]])
            self.groups.append(Group(own, some, validate(some, covariance, most_tiles)))

    def distance_m(self, targets: Rows) -> FloatArray:
        """From each target to the nearest pass that heard it."""
        return nearest(self.heard, targets)[0]

    def figures(self) -> dict[str, float]:
        """What cross-validation found, by the columns of /map_index."""
        errors = {
            QUANTITIES[column].replace("_db", "_error_db"): self.unit_db * error
            for group in self.groups
            for column, error in zip(group.columns, group.validation.error, strict=True)
        }
        rsrp = self.groups[0].validation
        varied = self.heard["heading"].any() and not keeps_heading(self.heard)
        swing = self.covariance.heading_variance * rsrp.variance_factor[0]
        return errors | {
            "legs": rsrp.legs,
            "rsrp_error_with_heading_db": self.unit_db * rsrp.error_with_heading[0],
            "heading_std_db": self.unit_db * np.sqrt(swing) if varied and rsrp.legs else np.nan,
        }


def levels_at(
    fields: Sequence[Field], targets: Rows, wanted: BoolArray, averaged: bool, reach_m: float
) -> tuple[FloatArray, FloatArray]:
    """Levels of one cell's beams, and the standard deviation of a new reading about them.

    Both have the shape (beams, targets, quantities), and NaN where `wanted` (beams, targets) is
    false. A quantity that only some readings have is given within `reach_m` of those.
    """
    levels_db, std_db = np.full((2, *wanted.shape, len(QUANTITIES)), np.nan, np.float32)
    alike: dict[bytes, list[tuple[int, Group]]] = {}
    for beam, field in enumerate(fields):
        for group in field.groups:
            alike.setdefault(group.readings.poses.tobytes(), []).append((beam, group))
    for jobs in alike.values():
        at = np.flatnonzero(wanted[[beam for beam, _ in jobs]].any(axis=0))
        if not any(0 in group.columns for _, group in jobs):
            at = at[nearest(jobs[0][1].readings.poses, targets[at])[0] <= reach_m]
        found = krige(
            [job[1].readings for job in jobs], fields[0].covariance, targets[at], averaged
        )
        for (beam, group), (values, variance) in zip(jobs, found, strict=True):
            own, unit_db = np.ix_(at, np.array(group.columns)), fields[beam].unit_db
            levels_db[beam][own] = unit_db * values
            offset = fields[beam].covariance.offset  # legs of the same flights cannot test it
            within = np.outer(np.maximum(variance - offset, 0), group.validation.variance_factor)
            std_db[beam][own] = unit_db * np.sqrt(within + offset)
    # RSRQ levels off where a beam is alone, and a smooth model would overshoot that ceiling.
    ceilings_db = np.array([[field.highest_rsrq_db] for field in fields])
    np.minimum(levels_db[..., _RSRQ], ceilings_db, out=levels_db[..., _RSRQ])
    levels_db[~wanted] = std_db[~wanted] = np.nan
    return levels_db, std_db


class Fitter:
    """Gives each cell its fields."""

    def __init__(self, tally: Tally) -> None:
        self._tally, self._beams = tally, tally.beams()
        self._pooled: dict[bool, Covariance] = {}

    def beams(self, cell: int) -> dict[int, Field]:
        return self._fields(cell, self._beams[cell])

    def envelope(self, cell: int, beams: dict[int, Field]) -> Field:
        """The field of the cell's strongest beam, whichever that is.

        The highest of the beams' own fields would sag between the lines, where each narrow beam
        falls back to its mean.
        """
        if len(beams) == 1:
            return next(iter(beams.values()))
        return self._fields(cell, [BEST_BEAM])[BEST_BEAM]

    def _fields(self, cell: int, beams: list[int]) -> dict[int, Field]:
        readings = {beam: self._tally.readings(cell, beam) for beam in beams}
        if max(np.count_nonzero(each.heard) for each in readings.values()) >= _OWN_FIT_READINGS:
            covariance = fit_covariance([_for_fitting(each) for each in readings.values()])
        else:
            covariance = self._pooled_covariance(of_envelopes=beams == [BEST_BEAM])
        most_tiles = _CELL_TILES if len(beams) == 1 else _BEAM_TILES
        return {beam: Field(each, covariance, most_tiles) for beam, each in readings.items()}

    def _pooled_covariance(self, of_envelopes: bool) -> Covariance:
        """From a random choice of the signals that were heard most."""
        if of_envelopes not in self._pooled:
            signals = [
                (cell, beam)
                for cell, beams in self._beams.items()
                for beam in ([BEST_BEAM] if of_envelopes else beams)
            ]
            signals = [signals[k] for k in np.random.default_rng(0).permutation(len(signals))]
            signals.sort(key=lambda signal: -min(len(self._tally.heard_in(*signal)), PATCH))
            chosen = [_for_fitting(self._tally.readings(*s)) for s in signals[:_POOLED_PATCHES]]
            self._pooled[of_envelopes] = fit_covariance(chosen, _POOLED_PATCHES)
        return self._pooled[of_envelopes]


def _for_fitting(readings: Readings) -> Readings:
    return readings.take(readings.heard).scaled(_spread_db(readings))


def _spread_db(readings: Readings) -> float:
    """The standard deviation of the RSRP that was heard."""
    rsrp_db = readings.values[readings.heard, 0]
    squares = _PRIOR_READINGS * _PRIOR_SPREAD_DB**2 + len(rsrp_db) * rsrp_db.var()
    return float(np.sqrt(squares / (_PRIOR_READINGS + len(rsrp_db) - 1)))
