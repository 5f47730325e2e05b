"""A sample rate or a frequency that is slightly wrong, which gives a confident wrong CFO.

One oscillator drives a radio's mixer and its sample clock, so a cell's timing drifts by
-CFO / frequency. Doppler shift obeys the same law. What is left over is the error of a label.
"""

from __future__ import annotations

import numpy as np

from cfotool.diagnosis.pss_probe import Drift
from cfotool.diagnosis.rate import fits_phase
from cfotool.diagnosis.symbol_length import roundest
from cfotool.diagnosis.witness import Witness

# Synthesisers round their frequencies by some tenths of a ppm, and echoes move the timing as much.
TOLERANCE_PPM = 1.0
SIGMAS = 5.0
RASTER_REACH_HZ = 6e6  # the symbol phase repeats every 11.52 MHz of the raster above 3 GHz
FREQUENCY_STEPS_HZ = (100e3, 5e3, 1e3, 100.0)  # the first two are the channel rasters
WORST_OSCILLATOR_PPM = 120.0  # a cheap RTL-SDR's


def drift_against_cfo(witness: Witness) -> str | None:
    """Blames the label that, once corrected, leaves the smaller error to the oscillator."""
    if (drift := witness.probe.drift(witness.arrivals, witness.interval_s)) is None:
        return None
    cfo_hz, frequency_hz = witness.detection["cfo_hz"], witness.detection["ssb_frequency_hz"]
    if np.isnan(frequency_hz):
        beyond = abs(drift.ppm) > WORST_OSCILLATOR_PPM + SIGMAS * drift.std_ppm
        return _blame_rate(witness, drift, 0.0, "an oscillator explains") if beyond else None
    cfo_ppm = 1e6 * cfo_hz / frequency_hz
    if abs(drift.ppm + cfo_ppm) < TOLERANCE_PPM + SIGMAS * drift.std_ppm:
        return None
    if abs(drift.ppm) > abs(cfo_ppm):
        return _blame_rate(witness, drift, cfo_ppm, f"its CFO of {cfo_hz:+.0f} Hz explains")
    return _blame_frequency(witness, drift, cfo_ppm)


def _blame_rate(witness: Witness, drift: Drift, cfo_ppm: float, than: str) -> str | None:
    if drift.n_intervals < 2:  # one interval may have lost samples
        return None
    offset_hz = witness.detection["offset_hz"]
    # The wrong rate also scales the SSB's offset, and that is part of the CFO.
    share = np.nan_to_num(offset_hz / witness.detection["ssb_frequency_hz"])
    error_ppm = (drift.ppm + cfo_ppm) / (1 - share)
    rate_hz = witness.capture.sample_rate_hz * (1 + 1e-6 * error_ppm)
    harm = f", which moves the CFO by {-1e-6 * error_ppm * offset_hz:+.0f} Hz" if offset_hz else ""
    return (
        f"The timing of PCI {witness.pci} drifts by {drift.ppm:+.1f} ppm, more than {than}. "
        f"The sample rate is probably {abs(error_ppm):.0f} ppm "
        f"{'higher' if error_ppm > 0 else 'lower'} than stated{harm}. Give --sample-rate "
        f"{rate_hz:.0f}, or the rate that the radio reported."
    )


def _blame_frequency(witness: Witness, drift: Drift, cfo_ppm: float) -> str:
    cfo_hz, frequency_hz = witness.detection["cfo_hz"], witness.detection["ssb_frequency_hz"]
    error_hz = roundest(
        1e-6 * (drift.ppm + cfo_ppm) * frequency_hz,
        2e-6 * drift.std_ppm * frequency_hz,
        FREQUENCY_STEPS_HZ,
    )
    centre_hz = frequency_hz - witness.detection["offset_hz"]
    finding = (
        f"PCI {witness.pci} has a CFO of {cfo_hz / 1e3:+.1f} kHz, but its timing drift goes with "
        f"{-1e-9 * drift.ppm * frequency_hz:+.1f} kHz."
    )
    retune = f"give --center-frequency {(centre_hz - error_hz) / 1e6:.4f}e6."
    if abs(drift.ppm + cfo_ppm) < abs(drift.ppm):  # no more than a second such oscillator adds
        return (
            f"{finding} The mixer probably has an oscillator of its own, as a down-converter does, "
            f"and the CFO is right. If it has none, {retune}"
        )
    elsewhere = "off centre" if witness.rat == "lte" else "off the raster"
    return (
        f"{finding} If the cell is {elsewhere}, give --ssb-frequency "
        f"{(frequency_hz + error_hz) / 1e6:.4f}e6. If the radio was tuned elsewhere, {retune} "
        "Nothing is wrong if the mixer has an oscillator of its own, as a down-converter does."
    )


def phase_against_raster(witness: Witness) -> str | None:
    """Where the symbol phase contradicts the SSB's frequency, the raster points that it fits."""
    detection = witness.detection
    stated_hz, scs_hz = detection["ssb_frequency_hz"], detection["scs_hz"]
    if witness.rat != "nr" or np.isnan(stated_hz) or fits_phase(detection, stated_hz, scs_hz):
        return None
    from cfotool.nr.standard.layout import raster_hz

    nearby_hz = raster_hz(stated_hz - RASTER_REACH_HZ, stated_hz + RASTER_REACH_HZ).tolist()
    fitting_hz = [hz for hz in nearby_hz if fits_phase(detection, hz, scs_hz)]
    if not fitting_hz:
        return None
    aside = " Some generators leave the phase out." if fits_phase(detection, 0.0, scs_hz) else ""
    best_hz = min(fitting_hz, key=lambda hz: abs(hz - stated_hz))
    return (
        f"The symbol phase of PCI {witness.pci} does not fit {stated_hz / 1e6:.3f} MHz. The "
        f"nearest raster point that it fits is {best_hz / 1e6:.3f} MHz. If the cell is there, "
        f"give --center-frequency {(best_hz - detection['offset_hz']) / 1e6:.4f}e6.{aside}"
    )
