"""A conventional strongest-cell receiver on py3gpp, for comparison. It cancels nothing.

    python benchmarks/conventional.py NAME.sigmf-meta SSB_FREQUENCY_HZ SECONDS

In each 20 ms it takes the strongest peak of each PSS over a few CFO guesses, refines the CFO from
the prefixes, picks the best SSS and DM-RS, and decodes the PBCH. It is told the SSB's frequency
and spacing, which cfotool is not. Prints JSON: its time after start-up, and what passed the CRC.
"""

import json
import sys
import time
from fractions import Fraction
from functools import cache

import numpy as np
import py3gpp
import scipy.signal

from cfotool.captures import open_capture

RATE_HZ, SCS_KHZ, FFT_SIZE, PREFIX = 7_680_000, 30, 256, 18
PITCH = FFT_SIZE + PREFIX
SYNC = slice(56, 183)
PERIOD_S = 0.02
CFO_GUESSES_HZ = (-15e3, 0.0, 15e3)
BEAMS = 8


# py3gpp makes a sequence anew at each call. Any real receiver would keep a table.
SSS = np.array([py3gpp.nrSSS(pci) for pci in range(1008)], float)
dmrs, scrambling = cache(py3gpp.nrPBCHDMRS), cache(py3gpp.nrPBCHPRBS)


def shifted(samples: np.ndarray, cycles_per_sample: float) -> np.ndarray:
    return samples * np.exp(-2j * np.pi * cycles_per_sample * np.arange(len(samples)))


def strongest_pss(samples: np.ndarray, sector: int) -> tuple[int, float]:
    """Where its SSB begins, and the best guess at its CFO."""
    spectrum = np.zeros(FFT_SIZE, complex)
    spectrum[np.arange(127) - 64] = py3gpp.nrPSS(sector)
    pss = np.fft.ifft(spectrum)
    scores = [
        abs(scipy.signal.correlate(samples, shifted(pss, -hz / RATE_HZ), "valid"))
        for hz in CFO_GUESSES_HZ
    ]
    whole = np.array(scores)[:, PREFIX : -4 * PITCH]
    guess, start = np.unravel_index(whole.argmax(), whole.shape)
    return int(start), CFO_GUESSES_HZ[guess]


def demodulate(block: np.ndarray, frequency_hz: float) -> np.ndarray:
    """The grid (240, 4) of an SSB, once the CFO that its prefixes show is taken out."""
    symbols = block.reshape(4, PITCH)
    turn = np.angle(np.vdot(symbols[:, :PREFIX], symbols[:, FFT_SIZE:]))
    return py3gpp.nrOFDMDemodulate(
        waveform=shifted(block, turn / (2 * np.pi * FFT_SIZE)),
        nrb=20,
        scs=SCS_KHZ,
        initialNSlot=2,  # py3gpp's name for the first symbol; this one has the short prefix
        SampleRate=RATE_HZ,
        CarrierFrequency=frequency_hz,
    )


def decode(grid: np.ndarray, sector: int) -> tuple[int, int] | None:
    """PCI and beam, if the CRC passes."""
    pci = sector + 3 * int(abs(SSS[sector::3] @ grid[SYNC, 2]).argmax())
    elements, places = grid.ravel("F"), py3gpp.nrPBCHDMRSIndices(pci)
    pilots = [dmrs(pci, beam) for beam in range(BEAMS)]
    beam = int(np.argmax([abs(np.vdot(each, elements[places])) for each in pilots]))
    reference = np.zeros(grid.size, complex)
    reference[places] = pilots[beam]
    reference = reference.reshape(grid.shape, order="F")
    reference[SYNC, 2] = SSS[pci]
    with np.errstate(all="ignore"):  # py3gpp divides by the reference's empty elements
        channel, _ = py3gpp.nrChannelEstimate(rxGrid=grid, refGrid=reference)
    matched = (elements * channel.ravel("F").conj())[py3gpp.nrPBCHIndices(pci)]
    soft = py3gpp.nrSymbolDemodulate(matched / abs(matched).mean(), "QPSK", 1.0, "soft")
    soft *= 1 - 2.0 * scrambling(pci, beam, len(soft))
    failed = py3gpp.nrBCHDecode(soft, 8, BEAMS, pci)[1]
    return None if np.any(failed) else (pci, beam)


def receive(path: str, frequency_hz: float, seconds: float) -> set[tuple[int, int]]:
    capture = open_capture(path)
    offset_hz = frequency_hz - capture.segments[0].center_frequency_hz
    ratio = Fraction(RATE_HZ, round(capture.sample_rate_hz))
    count = round(PERIOD_S * capture.sample_rate_hz)
    found = set()
    for period in range(round(seconds / PERIOD_S)):
        wide = shifted(capture.read(period * count, count)[0], offset_hz / capture.sample_rate_hz)
        samples = scipy.signal.resample_poly(wide, ratio.numerator, ratio.denominator)
        for sector in range(3):
            start, cfo_hz = strongest_pss(samples, sector)
            block = shifted(samples[start : start + 4 * PITCH], cfo_hz / RATE_HZ)
            if heard := decode(demodulate(block, frequency_hz), sector):
                found.add(heard)
    return found


if __name__ == "__main__":
    arguments = (sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
    receive(*arguments)  # fills the tables, as a long recording's start would
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    beams = receive(*arguments)
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    print(json.dumps({"wall_s": wall_s, "cpu_s": cpu_s, "beams": sorted(beams)}))
