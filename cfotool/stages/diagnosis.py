"""When nothing is found: try the usual mistakes on a short excerpt, and name the one that fits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import open_capture
from cfotool.errors import InputError
from cfotool.nr.off_raster import likeliest_pss
from cfotool.receiver.interface import Stretch
from cfotool.results.header import Header
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides
from cfotool.stages.receivers import receiver_type

EXCERPT_S = 0.025  # holds a whole burst set of the usual period, and two LTE frames
WIDE_CFO_HZ = 100e3
RAW_FORMATS = ("ci16", "cf32", "ci8", "cu8", "cf64", "ci16_be")
# Noise reaches about 0.35 somewhere in an excerpt; a PSS at 3 dB gives more.
PSS_MATCH = 0.42


def general_hint(header: Header) -> str:
    """What else to try, when no usual mistake fits."""
    rat = header.settings.detect.rat
    if rat == "ofdm":
        return "Check the sample rate, and the waveform in the settings' ofdm section."
    deeper = "" if "sic" in header.stages else " The later stages may yet find weak cells."
    other = "LTE, give --rat lte" if rat == "nr" else "5G, give --rat nr"
    return (
        f"Check the sample rate and the centre frequency. For {other}; for a signal off the"
        f" raster or off centre, --ssb-frequency; for a poor oscillator, --max-cfo 100e3.{deeper}"
    )


def find_mistake(path: Path, settings: Settings) -> str | None:
    """The change of options with which an excerpt shows a cell, in words."""
    if settings.detect.rat == "ofdm":
        return None
    plain = {"capture.verify_checksum": False, "estimate.method": None}
    settings = Overrides(values=plain).apply(settings)
    for changes, advice in _mistakes(path, settings):
        found = _decoded(path, Overrides(values=changes).apply(settings))
        if len(found):
            best = found[np.argmax(found["score"])]
            return advice.format(pci=best["pci"], cfo_khz=best["cfo_hz"] / 1e3)
    return None


def _mistakes(path: Path, settings: Settings) -> Iterator[tuple[dict[str, object], str]]:
    detect, swapped = settings.detect, settings.capture.swap_iq
    if detect.scs_hz is not None and detect.rat == "nr":
        yield {"detect.scs_hz": None}, "PCI {pci} has the other spacing. Leave out --scs."
    if detect.ssb_frequency_hz is not None:
        advice = "PCI {pci} is on another frequency. Leave out --ssb-frequency."
        yield {"detect.ssb_frequency_hz": None}, advice
    advice = "With I and Q swapped, PCI {pci} shows. Give --set capture.swap_iq="
    yield {"capture.swap_iq": not swapped}, f"{advice}{str(not swapped).lower()}."
    if detect.max_cfo_hz < WIDE_CFO_HZ:
        advice = "PCI {pci} has a CFO of {cfo_khz:.0f} kHz. Give --max-cfo 100e3."
        yield {"detect.max_cfo_hz": WIDE_CFO_HZ}, advice
    other, name = ("lte", "LTE") if detect.rat == "nr" else ("nr", "5G")
    yield (
        {"detect.rat": other, "detect.scs_hz": None},
        f"This is {name}, with PCI {{pci}}. Give --rat {other}.",
    )
    if detect.rat == "nr":
        yield from _off_raster(_excerpt(path, settings))
    if detect.rat == "nr" and detect.max_cfo_hz < WIDE_CFO_HZ:  # as an RTL-SDR's would be
        yield (
            {"detect.rat": "lte", "detect.scs_hz": None, "detect.max_cfo_hz": WIDE_CFO_HZ},
            "This is LTE, with PCI {pci} at {cfo_khz:.0f} kHz. Give --rat lte --max-cfo 100e3.",
        )
    capture = open_capture(path, settings.capture)
    for name in RAW_FORMATS if capture.container == "raw" else ():
        if name != capture.coding.name:
            advice = f"Read as {name}, it holds PCI {{pci}}. Give --format {name}."
            yield {"capture.format": name}, advice


def _off_raster(stretch: Stretch) -> Iterator[tuple[dict[str, object], str]]:
    samples = stretch.read(stretch.start, stretch.stop - stretch.start)[0]
    for scs_hz in (30e3, 15e3):
        offset_hz, match = likeliest_pss(samples, stretch.sample_rate_hz, scs_hz)
        if match >= PSS_MATCH:
            # Transmitters keep to a grid of 15 kHz, and the rest is taken as CFO.
            frequency_hz = (stretch.segment.center_frequency_hz or 0) + 15e3 * round(
                offset_hz / 15e3
            )
            yield (
                {"detect.ssb_frequency_hz": frequency_hz, "detect.max_cfo_hz": scs_hz},
                f"PCI {{pci}} has its SSB off the raster, near {frequency_hz / 1e6:.3f} MHz. Give"
                f" --ssb-frequency {frequency_hz / 1e6:.3f}e6, or the exact one if you know it.",
            )


def _excerpt(path: Path, settings: Settings) -> Stretch:
    """From the middle of the longest segment, since a radio needs a moment to settle."""
    capture = open_capture(path, settings.capture)
    segment = max(capture.segments, key=lambda each: each.stop - each.start)
    count = min(round(EXCERPT_S * capture.sample_rate_hz), segment.stop - segment.start)
    start = (segment.start + segment.stop - count) // 2
    return Stretch(capture, replace(segment, start=start, stop=start + count), start, start + count)


def _decoded(path: Path, settings: Settings) -> Rows:
    """The excerpt's detections that a CRC proves."""
    try:
        receiver = receiver_type(settings)(_excerpt(path, settings), settings)
        found = receiver.detect().tables[DETECTIONS.name]
    except InputError:  # the capture cannot be what was guessed
        return DETECTIONS.rows()
    return found[found["sfn"] >= 0]
