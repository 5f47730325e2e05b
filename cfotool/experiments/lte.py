"""The experiments of Hu, Zhang and Zhang on one subframe: 20 MHz, 1 x 4 antennas, 64QAM."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.baseband import Baseband, Tuning
from cfotool.dsp.phasors import phasor
from cfotool.dsp.residual import Residual
from cfotool.estimators.cp_crs import SLOT_RATE_HZ
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import offset_hz, pss_offset_hz
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.standard.layout import FFT_SIZE, RATE_HZ, SCS_HZ
from cfotool.lte.windows import View
from cfotool.simulation.draws import gaussian, generator
from cfotool.simulation.lte import LteCell, modulate

TRIALS = 50
SCALE = 16  # 2048 points
HALF = 600
ANTENNAS = 4
LEAD = 1024  # silent samples on each side of the subframe
PAPER_METHODS = ("cp", "crs", "cp-sign", "cp-crs")
COLUMNS = (*PAPER_METHODS, "cp-crs tuned")
CHANNELS = ("AWGN", "multipath", "Rice")
# On both sides of each method's limit.
_POSITIVE_HZ = (500, 900, 1100, 1500, 1900, 2100, 3000, 4000, 5000, 6000, 7000, 7400, 7600, 9000)
OFFSETS_HZ = np.array([*(-hz for hz in _POSITIVE_HZ[::-1]), 0, *_POSITIVE_HZ], float)
SNRS_DB = np.arange(-5.0, 31, 5)
CLEAN_SNR_DB, PAPER_SNR_DB, ACCURACY_OFFSET_HZ = 30.0, 15.0, 500.0  # figures 6, 7 and 8
# SNR and load, to tell which of noise and data causes the error at the end of the range.
CAUSES = {"noise and data": (15.0, 1.0), "data alone": (80.0, 1.0), "noise alone": (15.0, 0.0)}
PAPER_RANGE_HZ, PAPER_ERROR_HZ = 7400.0, 0.00034 * SCS_HZ
# The paper names no profile. This is Extended Vehicular A (TS 36.101 table B.2.1-3).
DELAYS_S = 1e-9 * np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
POWERS = 10 ** (np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9]) / 10)
DIRECT_SHARE = {"AWGN": 1.0, "multipath": 0.0, "Rice": 10 / 11}  # a K factor of 10 dB


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or TRIALS
    points = [("AWGN", PAPER_SNR_DB, hz, 1.0) for hz in OFFSETS_HZ.tolist()]
    points += [(name, db, ACCURACY_OFFSET_HZ, 1.0) for name in CHANNELS for db in SNRS_DB.tolist()]
    points += [("AWGN", snr_db, PAPER_RANGE_HZ, traffic) for snr_db, traffic in CAUSES.values()]
    errors = []
    for index, point in enumerate(points):
        found = [estimates_hz(generator(seed, index, k), *point) for k in range(trials)]
        errors.append(np.array(found) - point[2])
        progress(index + 1, len(points))
    by_offset, by_snr, by_cause = np.split(np.array(errors), [len(OFFSETS_HZ), -len(CAUSES)])
    clean = [estimates_hz(generator(seed, hz), "AWGN", CLEAN_SNR_DB, hz) for hz in OFFSETS_HZ]
    traces = {CLEAN_SNR_DB: np.array(clean), PAPER_SNR_DB: by_offset[:, 0] + OFFSETS_HZ[:, None]}
    return Outcome(
        _sheets(traces, _rms(by_offset), _rms(by_snr), _rms(by_cause)),
        _plots(traces, _rms(by_offset), _rms(by_snr)),
        _notes(by_offset),
    )


def estimates_hz(
    rng: np.random.Generator, channel: str, snr_db: float, cfo_hz: float, traffic: float = 1.0
) -> FloatArray:
    """What each of COLUMNS makes of one subframe 0, whose timing is known."""
    cell = LteCell(pci=int(rng.integers(504)), bandwidth_hz=20e6, ports=1, traffic=traffic)
    subframes = np.zeros(1, int)
    grids = cell.grids(subframes, HALF, int(rng.integers(2**63)))
    sent = np.pad(modulate(grids, cell.identity.mode, SCALE)[0, 0], LEAD)
    samples = _faded(rng, sent, channel) * phasor(cfo_hz / (SCALE * RATE_HZ) * np.arange(len(sent)))
    noise = SCALE * FFT_SIZE / 10 ** (snr_db / 10)
    samples += np.float32(noise**0.5) * gaussian(rng, *samples.shape)

    view, untuned = _view(samples), Cell(cell.identity, 0, LEAD / SCALE, 0.0, 0.0)
    grid = DemodulatedGrid(view, untuned, subframes)
    coarse_hz = pss_offset_hz(grid)
    tuned = DemodulatedGrid(view, replace(untuned, cfo_hz=coarse_hz), subframes)
    plain = [offset_hz(method, grid)[0] for method in PAPER_METHODS]
    return np.array([*plain, coarse_hz + offset_hz("cp-crs", tuned)[0]])


def crs_error_hz(snr_db: FloatArray) -> FloatArray:
    """The CRS estimator's error in white noise, with no leakage between subcarriers."""
    snr, products = 10 ** (snr_db / 10), ANTENNAS * 2 * (2 * HALF // 6)
    return SLOT_RATE_HZ / (2 * np.pi) * np.sqrt((1 / snr + 0.5 / snr**2) / products)


def _faded(rng: np.random.Generator, sent: ComplexArray, channel: str) -> ComplexArray:
    """The samples at each antenna, through channels that hold still and have unit mean power."""
    direct = DIRECT_SHARE[channel]
    gains = gaussian(rng, ANTENNAS, len(POWERS)) * np.sqrt((1 - direct) * POWERS / POWERS.sum())
    gains[:, 0] += np.sqrt(direct) * phasor(rng.random(ANTENNAS))
    if direct == 1:
        return gains[:, :1].astype(np.complex64) * sent
    paths = phasor(-np.outer(DELAYS_S, scipy.fft.fftfreq(len(sent), 1 / (SCALE * RATE_HZ))))
    return scipy.fft.ifft(scipy.fft.fft(sent) * (gains.astype(np.complex64) @ paths))


def _view(samples: ComplexArray) -> View:
    length = samples.shape[1]

    def read(start: int, count: int) -> ComplexArray:
        return samples.take(np.arange(start, start + count), axis=1, mode="wrap")

    band = Baseband(read, Tuning(SCALE * RATE_HZ, SCALE * RATE_HZ, 0.0))
    return View(Residual(band, np.empty(0, np.complex64), ANTENNAS, 0, length), SCALE, HALF)


def _rms(errors: FloatArray) -> FloatArray:
    """Over the trials of errors (points, trials, methods)."""
    return np.sqrt(np.mean(errors**2, axis=1))


def _plots(
    traces: dict[float, FloatArray], by_offset: FloatArray, by_snr: FloatArray
) -> tuple[Plot, Plot]:
    def curves(x: FloatArray, values: FloatArray, labelled: bool = True) -> tuple[Curve, ...]:
        labels = COLUMNS if labelled else [""] * len(COLUMNS)
        return tuple(Curve(label, x, y) for label, y in zip(labels, values.T, strict=True))

    khz, offset, error = OFFSETS_HZ / 1e3, "True offset (kHz)", "RMS error (Hz)"
    paper = Curve("paper's 5.1 Hz", khz[[0, -1]], [PAPER_ERROR_HZ] * 2, "theory", colour=6)
    theory = Curve("crs in white noise", SNRS_DB, crs_error_hz(SNRS_DB), "theory", colour=6)
    errors = (*curves(khz, by_offset, labelled=False), paper)  # they leave no room for a legend
    ranges = (
        *(
            Panel(offset, "Estimate (kHz)", curves(khz, trace / 1e3), f"One trial at {db:g} dB")
            for db, trace in traces.items()
        ),
        Panel(offset, error, errors, f"{PAPER_SNR_DB:g} dB", log_y=True, y_limits=(0.5, 1e5)),
    )
    scale: dict[str, Any] = {"log_y": True, "y_limits": (0.1, 1e3)}
    accuracies = tuple(
        Panel("SNR (dB)", error, (*curves(SNRS_DB, values), theory), channel, **scale)
        for channel, values in zip(CHANNELS, np.split(by_snr, len(CHANNELS)), strict=True)
    )
    return (
        Plot("lte-range", "LTE CFO methods against the offset, in AWGN", ranges),
        Plot("lte-snr", "LTE CFO methods against SNR, at an offset of 500 Hz", accuracies),
    )


def _sheets(
    traces: dict[float, FloatArray], by_offset: FloatArray, by_snr: FloatArray, by_cause: FloatArray
) -> tuple[Sheet, ...]:
    def sheet(name: str, title: str, values: FloatArray, **keys: Any) -> Sheet:
        methods = {f"{method} (Hz)": y for method, y in zip(COLUMNS, values.T, strict=True)}
        return Sheet(name, title, keys | methods)

    return (
        *(
            sheet(name, f"Estimate in one trial, AWGN at {db:g} dB", traces[db], cfo_hz=OFFSETS_HZ)
            for name, db in (("lte-estimates", CLEAN_SNR_DB), ("lte-estimates-15db", PAPER_SNR_DB))
        ),
        sheet("lte-range", "RMS error, AWGN at 15 dB", by_offset, cfo_hz=OFFSETS_HZ),
        sheet("lte-causes", "RMS error at an offset of 7.4 kHz", by_cause, cause=list(CAUSES)),
        sheet(
            "lte-snr",
            "RMS error at an offset of 500 Hz",
            by_snr,
            channel=np.repeat(CHANNELS, len(SNRS_DB)),
            snr_db=np.tile(SNRS_DB, len(CHANNELS)),
        ),
    )


def _notes(by_offset: FloatArray) -> tuple[str, ...]:
    in_range = by_offset[np.abs(OFFSETS_HZ) <= PAPER_RANGE_HZ]
    worst_hz, largest_hz = _rms(in_range).max(axis=0), np.abs(in_range).max(axis=(0, 1))
    return (
        "One subframe of 20 MHz, one port, four antennas, 64QAM, known timing;"
        f" {by_offset.shape[1]} trials a point. SNR is that of a subcarrier at one antenna.",
        "The four methods work on the samples as they come, as in the paper. 'Tuned' first"
        " removes a coarse offset, as the stages do: here the one that the PSS gives.",
        "Multipath is Extended Vehicular A, still during the subframe. Rice adds a direct path"
        " 10 dB over it.",
        f"Worst RMS error within +-7.4 kHz at 15 dB: cp-crs {worst_hz[-1]:.2f} Hz tuned and"
        f" {worst_hz[-2]:.1f} Hz untuned. The largest errors of single trials are"
        f" {largest_hz[-1]:.1f} and {largest_hz[-2]:.0f} Hz."
        f" The paper gives {PAPER_ERROR_HZ:.1f} Hz.",
    )
