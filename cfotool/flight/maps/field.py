"""The model of each beam: its readings, a fitted covariance, and errors from cross-validation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.maps.censoring import infer_silent
from cfotool.flight.maps.covariance import Covariance
from cfotool.flight.maps.fitting import PATCH, fit_covariance
from cfotool.flight.maps.kriging import Readings, krige
from cfotool.flight.maps.passes import nearest
from cfotool.flight.maps.tally import QUANTITIES, Tally
from cfotool.flight.maps.validation import Validation, validate

MIN_READINGS = 10  # fewer say nothing of how a level changes from place to place
_OWN_FIT_READINGS = 2 * PATCH  # with fewer, a cell takes the covariance of the whole flight
_POOLED_PATCHES = 8  # enough for the short flights that depend on it
_PRIOR_SPREAD_DB = 6.0  # of shadowing in TR 38.901's macro cells; what one reading is good to
_PRIOR_READINGS = 2
_ONE_HEADING = 0.9  # length of the mean of headings that spread by 25 degrees


@dataclass(frozen=True)
class _Group:
    """Quantities that are known at the same readings, and so share their kriging weights."""

    columns: list[int]
    readings: Readings
    validation: Validation


class Field:
    """One beam's levels in space. Arrays have a column for each of QUANTITIES."""

    def __init__(self, readings: Readings, covariance: Covariance) -> None:
        self.heard = readings.poses[readings.heard]
        self._covariance, self._unit_db = covariance, _spread_db(readings)
        readings = infer_silent(readings.scaled(self._unit_db), covariance)
        known = np.isfinite(readings.values)
        columns: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(known[readings.heard].any(axis=0)).tolist():
            columns.setdefault(known[:, column].tobytes(), []).append(column)
        self._groups = []
        for own in columns.values():
            some = replace(readings, values=readings.values[:, own]).take(known[:, own[0]])
            self._groups.append(_Group(own, some, validate(some, covariance)))

    def at(self, targets: Rows, averaged: bool, reach_m: float) -> tuple[FloatArray, FloatArray]:
        """Levels, and the standard deviation of a new reading about them.

        A quantity that only some readings have is given within `reach_m` of those.
        """
        levels_db, std_db = np.full((2, len(targets), len(QUANTITIES)), np.nan, np.float32)
        for group in self._groups:
            wanted = np.arange(len(targets))
            if group is not self._groups[0]:
                wanted = wanted[nearest(group.readings.poses, targets)[0] <= reach_m]
            values, variance = krige(group.readings, self._covariance, targets[wanted], averaged)
            at = np.ix_(wanted, group.columns)
            levels_db[at] = self._unit_db * values
            std_db[at] = self._unit_db * np.sqrt(
                np.outer(variance, group.validation.variance_factor)
            )
        return levels_db, std_db

    def figures(self) -> dict[str, float]:
        """What cross-validation found, by the columns of /map_index."""
        errors = {
            QUANTITIES[column].replace("_db", "_error_db"): self._unit_db * error
            for group in self._groups
            for column, error in zip(group.columns, group.validation.error, strict=True)
        }
        rsrp, headings = self._groups[0].validation, self.heard["heading"]
        varied = abs(headings.sum()) < _ONE_HEADING * abs(headings).sum()
        swing = self._covariance.heading_variance * rsrp.variance_factor[0]
        return errors | {
            "legs": rsrp.legs,
            "rsrp_error_with_heading_db": self._unit_db * rsrp.error_with_heading[0],
            "heading_std_db": self._unit_db * np.sqrt(swing) if varied and rsrp.legs else np.nan,
        }


def fit_fields(tally: Tally, beams: dict[int, list[int]]) -> Iterator[tuple[int, dict[int, Field]]]:
    """Each cell of `beams`, and the fields of the beams listed for it."""
    pooled = None
    for cell, own in beams.items():
        readings = {beam: tally.readings(cell, beam) for beam in tally.beams()[cell]}
        if max(np.count_nonzero(each.heard) for each in readings.values()) >= _OWN_FIT_READINGS:
            covariance = fit_covariance([_for_fitting(each) for each in readings.values()])
        else:
            covariance = pooled = pooled or _pooled_covariance(tally)
        yield cell, {beam: Field(readings[beam], covariance) for beam in own}


def _pooled_covariance(tally: Tally) -> Covariance:
    """From the beams that were heard most."""
    signals = [(cell, beam) for cell, beams in tally.beams().items() for beam in beams]
    signals.sort(key=lambda signal: -len(tally.heard_in(*signal)))
    chosen = [_for_fitting(tally.readings(*signal)) for signal in signals[:_POOLED_PATCHES]]
    return fit_covariance(chosen, _POOLED_PATCHES)


def _for_fitting(readings: Readings) -> Readings:
    return readings.take(readings.heard).scaled(_spread_db(readings))


def _spread_db(readings: Readings) -> float:
    """The standard deviation of the RSRP that was heard."""
    rsrp_db = readings.values[readings.heard, 0]
    squares = _PRIOR_READINGS * _PRIOR_SPREAD_DB**2 + len(rsrp_db) * rsrp_db.var()
    return float(np.sqrt(squares / (_PRIOR_READINGS + len(rsrp_db) - 1)))
