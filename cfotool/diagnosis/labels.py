"""When cells are found: do their spacing, band, symbol phase, drift and CFO agree?"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture
from cfotool.diagnosis.antennas import consecutive_antennas, deaf_antenna
from cfotool.diagnosis.excerpt import ReceiverOf
from cfotool.diagnosis.frequency import drift_against_cfo, phase_against_raster
from cfotool.diagnosis.rate import wrong_rate
from cfotool.diagnosis.witness import Witness
from cfotool.results.radio_tables import CLEAR_SCORE
from cfotool.settings import Settings

# A wrong label is wrong throughout, so it must show in this many stretches if there are so many.
WITNESSES = 2


class LabelCheck:
    """Keeps one clear detection of each stretch, and measures the clearest again at the end."""

    def __init__(self, capture: StoredCapture, settings: Settings, receiver_of: ReceiverOf) -> None:
        self._capture, self._settings, self._receiver_of = capture, settings, receiver_of
        self._clearest: list[np.void] = []

    def observe(self, detections: Rows) -> None:
        """Take note of one stretch's rows of /detections."""
        is_sure = (detections["score"] > CLEAR_SCORE) | (detections["sfn"] >= 0)
        clear = detections[is_sure & (detections["rat"] != b"ofdm")]
        if not len(clear):
            return
        # The first of the nearly clearest, so that later bursts follow it.
        first = clear[clear["score"] >= clear["score"].max() / 2][0]
        self._clearest = sorted([*self._clearest, first.copy()], key=lambda row: -row["score"])
        del self._clearest[WITNESSES:]

    def warnings(self) -> tuple[str, ...]:
        """At most one about the rate or the frequency, and one about the antennas."""
        if not self._clearest:
            return ()

        @cache
        def witness(index: int) -> Witness:
            return Witness(self._capture, self._clearest[index], self._settings, self._receiver_of)

        def agreed(check: Callable[[Witness], str | None]) -> str | None:
            others = range(1, len(self._clearest))
            warning = check(witness(0))
            return warning if warning and all(check(witness(index)) for index in others) else None

        # Each of these faults would also trip the checks after it.
        label = agreed(wrong_rate) or agreed(drift_against_cfo) or agreed(phase_against_raster)
        antennas = agreed(deaf_antenna) or consecutive_antennas(witness(0))
        return tuple(warning for warning in (label, antennas) if warning)
