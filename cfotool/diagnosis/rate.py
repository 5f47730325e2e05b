"""A sample rate that is wrong by a factor of two, which still gives a cell that its CRC proves.

At half its rate a cell of 30 kHz passes for one of 15 kHz, with half its CFO. The samples of two
antennas read as one look the same, but for a copy of the signal half a band away.
"""

from __future__ import annotations

import numpy as np

from cfotool.captures import StoredCapture
from cfotool.diagnosis.pss_probe import HINT_SCORE, SAME_TIME_S, USUAL_PERIOD_S, PssProbe
from cfotool.diagnosis.witness import Witness
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES

# Neighbouring raster points above 3 GHz differ by multiples of 0.79 rad.
PHASE_TOLERANCE_RAD = 0.25
IMAGE_SHARE = 1e-3  # a radio's own spurious copies lie lower than this; an antenna's higher


def wrong_rate(witness: Witness) -> str | None:
    """The other spacing fits the frame numbers or, with one burst, the band and the phase."""
    detection = witness.detection
    if witness.rat != "nr":  # LTE has one spacing, so at a wrong rate nothing is found
        return None
    factor = 2.0 if detection["scs_hz"] == 15e3 else 0.5
    fits_label = fits_band_and_phase(detection)
    if fits_label and _has_usual_period(witness):
        return None
    if (pace := _frame_pace(witness)) is not None:
        fits = abs(pace * factor - 1) < 0.01
        evidence = f"counts its frames at {'half' if factor > 1 else 'twice'} the proper pace"
    else:
        fits = not fits_label and fits_band_and_phase(detection, factor)
        evidence = (
            f"seems to have a spacing of {detection['scs_hz'] / 1e3:g} kHz, but its band and its "
            f"symbol phase fit {factor * detection['scs_hz'] / 1e3:g} kHz"
        )
    if not fits:
        return None
    remedy = rate_remedy(witness.capture, detection, factor * witness.capture.sample_rate_hz)
    return f"PCI {witness.pci} {evidence}, so its CFO, times and gaps are wrong. {remedy}"


def rate_remedy(capture: StoredCapture, detection: np.void, true_rate_hz: float) -> str:
    """The option that mends `capture`, in which `detection` lies, if it has the rate given."""
    if capture.n_channels == 1 and _has_image(capture, detection):
        return "The file holds two antennas, sample by sample, read as one. Give --antennas 2."
    return (
        f"The sample rate is probably {true_rate_hz / 1e6:g} MS/s. "
        f"Give --sample-rate {true_rate_hz / 1e6:g}e6."
    )


def fits_band_and_phase(detection: np.void, factor: float = 1.0) -> bool:
    """Whether an NR cell would be as the standard has it, at `factor` times the stated rate."""
    from cfotool.nr.standard.layout import raster_hz, usual_spacings_hz

    frequency_hz = detection["ssb_frequency_hz"] + (factor - 1) * detection["offset_hz"]
    scs_hz = factor * detection["scs_hz"]
    if np.isnan(frequency_hz):
        return factor == 1
    has_moved = factor != 1 and detection["offset_hz"] != 0
    if has_moved and not len(raster_hz(frequency_hz - 1, frequency_hz + 1)):
        return False
    return scs_hz in usual_spacings_hz(frequency_hz) and fits_phase(detection, frequency_hz, scs_hz)


def fits_phase(detection: np.void, frequency_hz: float, scs_hz: float) -> bool:
    """Whether an SSB of that frequency and spacing would have the detection's symbol phase."""
    from cfotool.nr.standard.layout import symbol_phase_rad

    measured_rad = detection["symbol_phase_rad"]
    if np.isnan(measured_rad):  # it agreed with the labels
        measured_rad = symbol_phase_rad(detection["ssb_frequency_hz"], detection["scs_hz"])
    apart_rad = np.angle(np.exp(1j * (measured_rad - symbol_phase_rad(frequency_hz, scs_hz))))
    return bool(abs(apart_rad) < PHASE_TOLERANCE_RAD)


def _has_usual_period(witness: Witness) -> bool:
    """Any other is allowed, but is also what a wrong rate makes of the usual one."""
    apart_s = np.diff([each.sample for each in witness.arrivals]) / witness.capture.sample_rate_hz
    is_sparse = len(apart_s) and apart_s.min() > 1.5 * USUAL_PERIOD_S
    return witness.detection["period_s"] == USUAL_PERIOD_S and not is_sparse


def _frame_pace(witness: Witness) -> float | None:
    """Seconds of the cell's frames in a second of the capture; None if they do not tell."""
    rate_hz, start = witness.capture.sample_rate_hz, witness.detection["sample"]
    apart = witness.detection["period_s"] * rate_hz
    if len(witness.arrivals) > 1:
        apart = witness.arrivals[1].sample - witness.arrivals[0].sample
    if start + apart >= witness.segment.stop or witness.first_half_frame is None:
        return None
    if (later := witness.half_frame_at(start + apart)) is None:
        return None
    counted_s = (later - witness.first_half_frame) % HALF_FRAMES * HALF_FRAME_S
    return counted_s / (apart / rate_hz) or None  # a looped waveform counts none


def _has_image(capture: StoredCapture, detection: np.void) -> bool:
    own = PssProbe(capture, detection).first()
    image = PssProbe(capture, detection, capture.sample_rate_hz / 2).near(own.sample, SAME_TIME_S)
    return bool(image.scores[0] > 2 * HINT_SCORE and image.powers[0] > IMAGE_SHARE * own.powers[0])
