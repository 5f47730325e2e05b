"""One clear cell, measured again so that the labels can be checked against it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cfotool.captures import StoredCapture
from cfotool.diagnosis.excerpt import ReceiverOf, changed, decode, excerpt, segment_at
from cfotool.diagnosis.pss_probe import REACH_S, PssProbe
from cfotool.settings import Settings

# What a receiver needs for one MIB: a burst set, or two LTE frames.
_DECODED_S = {"nr": 0.006, "lte": 0.022}
_LEAD_S = 0.001


class Witness:
    """The cell of `detection`, a row of /detections, from that SSB on."""

    def __init__(
        self,
        capture: StoredCapture,
        detection: np.void,
        settings: Settings,
        receiver_of: ReceiverOf,
    ) -> None:
        self.capture, self.detection, self.settings = capture, detection, settings
        self.pci, self.rat = int(detection["pci"]), detection["rat"].decode()
        self.segment = segment_at(capture, detection["sample"])
        self.probe = PssProbe(capture, detection)
        self.arrivals, self.interval_s = self.probe.arrivals()
        self._receiver_of = receiver_of

    @cached_property
    def first_half_frame(self) -> int | None:
        return self.half_frame_at(self.detection["sample"])

    def half_frame_at(self, sample: float) -> int | None:
        """Twice the SFN plus the half frame of the SSB at a sample, from a MIB decoded there.

        The rows of /detections will not do, since a tracker counts frames on from its first MIB.
        """
        rate_hz, detection = self.capture.sample_rate_hz, self.detection
        frequency_hz = detection["ssb_frequency_hz"]
        where = {
            "detect.rat": self.rat,
            "detect.scs_hz": float(detection["scs_hz"]) if self.rat == "nr" else None,
            "detect.ssb_frequency_hz": float(
                frequency_hz if np.isfinite(frequency_hz) else detection["offset_hz"]
            ),
        }
        start, count = sample - _LEAD_S * rate_hz, _DECODED_S[self.rat] * rate_hz
        stretch = excerpt(self.capture, self.segment, start, count)
        found = decode(stretch, changed(self.settings, where), self._receiver_of)
        same = found[
            (found["pci"] == self.pci) & (abs(found["sample"] - sample) < REACH_S * rate_hz)
        ]
        return int(2 * same["sfn"][0] + same["half_frame"][0]) if len(same) else None
