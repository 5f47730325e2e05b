"""When cells are found: do their spacing, band, symbol phase, drift and CFO agree?"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable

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
        self._latest: deque[np.void] = deque(maxlen=WITNESSES)

    def observe(self, detections: Rows) -> None:
        """Take note of one stretch's rows of /detections."""
        is_sure = (detections["score"] > CLEAR_SCORE) | (detections["sfn"] >= 0)
        clear = detections[is_sure & (detections["rat"] != b"ofdm")]
        if not len(clear):
            return
        # The first of the nearly clearest, so that later bursts follow it.
        first = clear[clear["score"] >= clear["score"].max() / 2][0].copy()
        self._clearest = sorted([*self._clearest, first], key=lambda row: -row["score"])[:WITNESSES]
        self._latest.append(first)

    def warnings(self) -> tuple[str, ...]:
        """At most one about the rate or the frequency, and one about the antennas."""
        if not self._clearest:
            return ()
        clearest = self._witnesses(self._clearest)
        # Each of these faults would also trip the checks after it.
        checks = wrong_rate, drift_against_cfo, phase_against_raster
        label = next(filter(None, (_agreed(check, clearest) for check in checks)), None)
        if self._capture.n_channels == 1:
            antennas = consecutive_antennas(clearest[0])
        else:  # a cable may also shake loose in flight
            latest = self._witnesses(self._latest)
            antennas = _agreed(deaf_antenna, clearest) or _agreed(deaf_antenna, latest)
        return tuple(warning for warning in (label, antennas) if warning)

    def _witnesses(self, detections: Iterable[np.void]) -> list[Witness]:
        return [
            Witness(self._capture, row, self._settings, self._receiver_of) for row in detections
        ]


def _agreed(check: Callable[[Witness], str | None], witnesses: list[Witness]) -> str | None:
    warning = check(witnesses[0])
    return warning if warning and all(map(check, witnesses[1:])) else None
