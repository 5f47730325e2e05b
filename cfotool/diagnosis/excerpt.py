"""Running a receiver on a few milliseconds of a capture, to try a guess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from cfotool.arrays import Rows
from cfotool.captures import Capture, Segment
from cfotool.errors import InputError
from cfotool.receiver.interface import Receiver, Stretch
from cfotool.results.radio_tables import DETECTIONS, name_rat
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides

ReceiverOf = Callable[[Settings], type[Receiver]]


def segment_at(capture: Capture, sample: float) -> Segment:
    return next((each for each in capture.segments if sample < each.stop), capture.segments[-1])


def excerpt(capture: Capture, segment: Segment, start: float, count: float) -> Stretch:
    """A part of a segment, cut off so that a receiver sees nothing else."""
    first, stop = max(int(start), segment.start), min(int(start + count), segment.stop)
    return Stretch(capture, replace(segment, start=first, stop=stop), first, stop, is_trial=True)


def changed(settings: Settings, changes: dict[str, object]) -> Settings:
    """Settings for a trial, which needs neither a checksum nor a particular estimator."""
    plain = {"capture.verify_checksum": False, "estimate.method": None}
    return Overrides(values=plain | changes).apply(settings)


def decode(stretch: Stretch, settings: Settings, receiver_of: ReceiverOf) -> Rows:
    """The detections that a CRC proves, the clearest first."""
    try:
        found = receiver_of(settings)(stretch, settings).detect().tables[DETECTIONS.name]
    except InputError:  # the capture cannot be what was guessed
        return DETECTIONS.rows()
    proven = name_rat(found[found["sfn"] >= 0], settings.detect.rat)
    return proven[(-proven["score"]).argsort(kind="stable")]
