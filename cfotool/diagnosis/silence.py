"""When nothing is found: try the usual mistakes on a short excerpt, and name the one that fits."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cfotool.arrays import Rows
from cfotool.captures import open_capture
from cfotool.diagnosis.excerpt import ReceiverOf, changed, decode, excerpt
from cfotool.diagnosis.off_raster import PSS_MATCH, likeliest_pss
from cfotool.diagnosis.rate import fits_band_and_phase, rate_remedy
from cfotool.diagnosis.symbol_length import likely_rates_hz
from cfotool.errors import InputError
from cfotool.receiver.interface import Stretch
from cfotool.results.header import Header
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings import Settings

Mistake = tuple[dict[str, object], str]  # the settings that would mend it, and the advice

EXCERPT_S = 0.025  # holds a whole burst set of the usual period, and two LTE frames
WIDE_CFO_HZ = 100e3
RAW_FORMATS = ("ci16", "cf32", "ci8", "cu8", "cf64", "ci16_be")


def general_hint(header: Header) -> str:
    """What else to try, when no usual mistake fits."""
    rat = header.settings.detect.rat
    if rat == "ofdm":
        return "Check the sample rate, and the waveform in the settings' ofdm section."
    deeper = "" if "sic" in header.stages else " The later stages may yet find weak cells."
    other = {"nr": "LTE, give --rat lte; for ", "lte": "5G, give --rat nr; for "}.get(rat, "")
    return (
        f"Check the sample rate and the centre frequency. For {other}a signal off the"
        f" raster or off centre, --ssb-frequency; for a poor oscillator, --max-cfo 100e3.{deeper}"
    )


def find_mistake(path: Path, settings: Settings, receiver_of: ReceiverOf) -> str | None:
    """The change of options with which an excerpt shows a cell, in words."""
    if settings.detect.rat == "ofdm":
        return None
    settings = changed(settings, {})
    return (
        _first_that_fits(path, settings, _mistakes(settings), receiver_of)
        or _other_rate(path, settings, receiver_of)
        or _first_that_fits(path, settings, _rarer_mistakes(path, settings), receiver_of)
    )


def _first_that_fits(
    path: Path, settings: Settings, mistakes: Iterator[Mistake], receiver_of: ReceiverOf
) -> str | None:
    for changes, advice in mistakes:
        if len(found := _decoded(path, changed(settings, changes), receiver_of)):
            return advice.format(pci=found["pci"][0], cfo_khz=found["cfo_hz"][0] / 1e3)
    return None


def _other_rate(path: Path, settings: Settings, receiver_of: ReceiverOf) -> str | None:
    """Of rates that show a cell, one at which its band and phase fit too comes first."""
    stretch, advice = _excerpt(path, settings), None
    samples = stretch.read(stretch.start, stretch.stop - stretch.start)[0]
    for rate_hz in likely_rates_hz(samples, stretch.sample_rate_hz):
        trial = changed(settings, {"capture.sample_rate_hz": rate_hz})
        if len(found := _decoded(path, trial, receiver_of)):
            remedy = rate_remedy(open_capture(path, trial.capture), found[0], rate_hz)
            words = f"At another rate, PCI {found['pci'][0]} shows. {remedy}"
            if found["rat"][0] == b"lte" or fits_band_and_phase(found[0]):
                return words
            advice = advice or words
    return advice


def _mistakes(settings: Settings) -> Iterator[Mistake]:
    detect, swapped = settings.detect, settings.capture.swap_iq
    if detect.scs_hz is not None and detect.rat != "lte":
        yield {"detect.scs_hz": None}, "PCI {pci} has the other spacing. Leave out --scs."
    if detect.ssb_frequency_hz is not None:
        advice = "PCI {pci} is on another frequency. Leave out --ssb-frequency."
        yield {"detect.ssb_frequency_hz": None}, advice
    advice = "With I and Q swapped, PCI {pci} shows. Give --set capture.swap_iq="
    yield {"capture.swap_iq": not swapped}, f"{advice}{str(not swapped).lower()}."
    if detect.max_cfo_hz < WIDE_CFO_HZ:
        advice = "PCI {pci} has a CFO of {cfo_khz:.0f} kHz. Give --max-cfo 100e3."
        yield {"detect.max_cfo_hz": WIDE_CFO_HZ}, advice
    if detect.rat != "auto":
        other, name = ("lte", "LTE") if detect.rat == "nr" else ("nr", "5G")
        yield (
            {"detect.rat": other, "detect.scs_hz": None},
            f"This is {name}, with PCI {{pci}}. Give --rat {other}.",
        )


def _rarer_mistakes(path: Path, settings: Settings) -> Iterator[Mistake]:
    detect = settings.detect
    if detect.rat != "lte":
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


def _off_raster(stretch: Stretch) -> Iterator[Mistake]:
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
    return excerpt(capture, segment, (segment.start + segment.stop - count) // 2, count)


def _decoded(path: Path, settings: Settings, receiver_of: ReceiverOf) -> Rows:
    try:
        return decode(_excerpt(path, settings), settings, receiver_of)
    except InputError:  # the file cannot be read in the way that was guessed
        return DETECTIONS.rows()
