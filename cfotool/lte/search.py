"""Find cells: PSS peaks, then the SSS, then the CRS, and for proof the PBCH's CRC."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.matched import MatchedFilter, Peak, cfo_grid_hz
from cfotool.dsp.ofdm import Symbols
from cfotool.dsp.phasors import energy, power
from cfotool.dsp.significance import chance, joint_chance, whiten
from cfotool.estimators.cp_crs import SLOT_RATE_HZ, crs_cfo_hz
from cfotool.lte.cell import Cell
from cfotool.lte.channel import QUIET, project, steering, without_outliers
from cfotool.lte.look import Look
from cfotool.lte.standard import pbch, sequences
from cfotool.lte.standard.layout import (
    FFT_SIZE,
    HALF_FRAME,
    MODES,
    PORT_COUNTS,
    RATE_HZ,
    SCS_HZ,
    SYNC_HALF,
    centre,
)
from cfotool.lte.timing import best_line, delay_scores
from cfotool.lte.windows import View

PSS_LOOKS = 4  # half frames that are summed; at 50 ppm the peak moves by its own width in them
SEARCH_SAMPLES = 16 * HALF_FRAME  # holds the four frames of one PBCH codeword, wherever it starts
CFO_STEP_HZ = 5e3  # loses at most 0.4 dB
CFO_GROUP_HZ = 40e3  # offsets that share one band filter, which cuts little of the PSS
STRAY_PEAKS = 2.0  # noise peaks to let through, so that weak cells get their turn
MAX_PEAKS = 24
SIDE_LOBE = 0.2  # of a PSS's peak, at other delays and roots; a cell so weak is left to sic
PSS_SPAN = (-3, 4)  # paths around a peak that serve as the SSS's phase reference
SSS_SCORE = 10.0  # noise reaches it in one of a peak's 1344 hypotheses 6% of the time
TURNS = (0, -1, 1, -2, 2)  # of the CRS's phase in a slot, that the PSS's CFO leaves open
CRC_CHANCE = 5e-4  # that one of a candidate's 33 decodings passes a 16-bit CRC by chance
CRS_TRIALS = 100  # delays and CFOs, over which a candidate's CRS were made to fit
MAX_CRS_LOOKS = 8  # whitening costs a degree of freedom each, of 48

_SYMBOL = Symbols(FFT_SIZE, prefix=10, count=1, advance=3)
# From the PSS's body to its own, and to the SSS's in each mode.
_SYNC_OFFSETS = np.array([0, *(m.bodies[m.sss_symbol] - m.bodies[m.pss_symbol] for m in MODES)])


@dataclass(frozen=True)
class Search:
    """Where to look. Times are in samples at 1.92 MS/s."""

    start: int
    stop: int
    cfo_hz: float
    max_offset_hz: float  # from that CFO
    false_alarm_rate: float


def find_cells(view: View, search: Search, known: list[Cell]) -> list[Cell]:
    """Cells other than the known ones whose MIB passes its CRC, in a view at 1.92 MS/s."""
    found: list[Cell] = []
    refused: list[Cell] = []
    for peak in _distinct(_pss_peaks(view, search)):
        candidate = _read_sss(view, search, peak, [*known, *found])
        if candidate is None or any(_repeats(candidate, other) for other in refused):
            continue
        if cell := _prove(view, search, candidate):
            found.append(cell)
        else:
            refused.append(candidate)
    return found


def _repeats(candidate: Cell, other: Cell) -> bool:
    return other.is_same(candidate) and abs(other.cfo_hz - candidate.cfo_hz) < CFO_STEP_HZ / 2


def _pss_peaks(view: View, search: Search) -> list[Peak]:
    groups_hz = cfo_grid_hz(search.max_offset_hz, CFO_GROUP_HZ)
    cfos_hz = cfo_grid_hz(search.max_offset_hz / len(groups_hz), CFO_STEP_HZ)
    matched = MatchedFilter(sequences.pss(), SCS_HZ, RATE_HZ, FFT_SIZE, cfos_hz)
    looks = np.arange(search.start, search.stop - FFT_SIZE, HALF_FRAME)[:PSS_LOOKS]
    if not len(looks):
        return []
    offsets_hz = (search.cfo_hz + groups_hz).tolist()
    return matched.peaks(view.residual.read, looks, HALF_FRAME, offsets_hz, STRAY_PEAKS)


def _distinct(peaks: list[Peak]) -> list[Peak]:
    """The strongest peaks, less the side lobes of stronger ones."""
    kept: list[Peak] = []
    for peak in peaks:
        near = (other for other in kept if abs(other.sample - peak.sample) < FFT_SIZE)
        if all(peak.score > SIDE_LOBE * other.score for other in near):
            kept.append(peak)
        if len(kept) == MAX_PEAKS:
            break
    return kept


def _read_sss(view: View, search: Search, peak: Peak, known: list[Cell]) -> Cell | None:
    """The new cell whose SSS best goes with a PSS peak. Its ports and MIB are placeholders."""
    pcis = np.arange(peak.symbol, 3 * sequences.GROUPS, 3)
    body = search.start + peak.sample
    taken = np.isin(pcis, [cell.pci for cell in known if cell.sends_pss_near(body)])
    cfo_hz = peak.offset_hz + peak.cfo_hz
    scores = _sss_scores(view, round(body), cfo_hz, peak.symbol) * ~taken[:, None]
    if scores.max() < SSS_SCORE:
        return None
    layout, group, half = map(int, np.unravel_index(scores.argmax(), scores.shape))
    mode = MODES[layout]
    identity = pbch.Identity(int(pcis[group]), mode, max(PORT_COUNTS), pbch.mib_for(6))
    return Cell(identity, 5 * half, body - float(mode.bodies[mode.pss_symbol]), 0.0, cfo_hz)


def _sss_scores(view: View, body: int, cfo_hz: float, sector: int) -> FloatArray:
    """Shape (modes, PCIs with that PSS, half frame to begin with); 1 on average in noise.

    The turn from the SSS to the PSS is the same in every half frame, so they add coherently.
    """
    starts = body - _SYMBOL.prefix + HALF_FRAME * np.arange(PSS_LOOKS) + _SYNC_OFFSETS[:, None]
    view.residual.fetch(starts, _SYMBOL.length)
    samples = view.residual.rows(starts, _SYMBOL.length)
    grid = _SYMBOL.demodulate(samples, _SYMBOL.carrier(cfo_hz / RATE_HZ))[..., 0, :]
    grid *= _SYMBOL.delay_ramp(np.zeros(1)).conj()
    grid = without_outliers(grid[..., centre(FFT_SIZE // 2, SYNC_HALF)])
    grid /= np.sqrt(energy(grid))[..., None] + np.float32(QUIET)
    channel = project(grid[0] * sequences.pss()[sector].conj(), SYNC_HALF, PSS_SPAN)
    equalised = (grid[1:] * channel.conj()).sum(axis=2)
    by_half = equalised.reshape(len(MODES), -1, 2, equalised.shape[-1]).sum(axis=1)
    orders = np.stack([by_half, by_half[:, ::-1]], axis=-1).reshape(len(MODES), -1, 2)
    sent = sequences.sss()[sector::3].reshape(sequences.GROUPS, -1)
    matches = (sent @ orders.view(np.float32)).view(np.complex64)
    return power(matches) / (energy(orders[..., 0])[:, None, None] + QUIET)


def _prove(view: View, search: Search, candidate: Cell) -> Cell | None:
    """The cell with its timing, CFO and MIB, if the CRS are beyond chance and a CRC passes."""
    subframes = candidate.occasions(search.start - FFT_SIZE, search.stop)
    early = subframes[: 2 * PSS_LOOKS]
    if not len(early):
        return None
    look = _best_cfo(Look(view, candidate, early))
    line = best_line(look, delay_scores(look)[0], loyal=False)
    look = Look(view, look.cell.moved(line.subframe, line.delay, line.drift), subframes)
    trials = MAX_PEAKS * CRS_TRIALS * CRC_CHANCE
    if _crs_chance(look) * trials > search.false_alarm_rate or not len(look.with_pbch):
        return None
    soft = {ports: look.soft_bits(ports) for ports in PORT_COUNTS}
    decoded = pbch.decode(candidate.pci, candidate.mode, soft)
    if decoded is None:
        return None
    identity, sfn = decoded
    ahead = 10 * sfn - int(subframes[look.with_pbch[0]])
    return replace(look.cell, identity=identity, subframe=look.cell.subframe + ahead)


def _best_cfo(look: Look) -> Look:
    """The CRS give the CFO but for whole turns in a slot. The right one fits the cell best."""
    matrix, taps = steering(look.half, look.span)[0], []
    for port in look.paired_ports:
        # Symbol by symbol: some of the CFOs still open make the two of a slot cancel.
        columns = look.crs(port).columns
        pilots = _tamed_pilots(look, port).reshape(-1, len(columns), 1, columns.shape[1])
        taps.append(pilots @ matrix[columns])
    slots = np.reshape(taps, (-1, 2, 2, matrix.shape[1]))
    slots *= np.sqrt(power(slots).mean(axis=(0, 1, 2)))  # favours the delays that hold paths
    fine_hz = np.nan_to_num(crs_cfo_hz(slots[:, 0], slots[:, 1])[0])
    cell = look.cell
    cells = [cell.moved(cell.subframe, 0, cfo_hz=fine_hz + turn * SLOT_RATE_HZ) for turn in TURNS]
    looks = [Look(look.view, cell, look.subframes) for cell in cells]
    return max(looks, key=lambda look: delay_scores(look)[0].sum(axis=0).max())


def _tamed_pilots(look: Look, port: int) -> ComplexArray:
    """A port's pilots (subframes, antennas, pilots) with no outliers and unit energy."""
    pilots = look.pilots(port)
    pilots = without_outliers(pilots.reshape(*pilots.shape[:2], -1))
    return pilots / (np.sqrt(energy(pilots))[..., None] + np.float32(QUIET))


def _crs_chance(look: Look) -> float:
    """Probability that the pilots would fit so well if the cell were not there."""
    matrix, delays = steering(look.half, look.span)
    chances = []
    for port in look.paired_ports:
        pilots = _tamed_pilots(look, port)
        path = matrix[look.crs(port).columns.ravel(), np.abs(delays).argmin()]
        for half in np.unique(look.subframes % 10):
            same = pilots[look.subframes % 10 == half].reshape(-1, len(path))[:MAX_CRS_LOOKS]
            share = energy(whiten(same) @ path) / len(path)
            chances.append(chance(share, len(same), len(path)))
    return joint_chance(np.array(chances))
