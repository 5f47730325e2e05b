"""Search for candidate cells: peaks of the PSS, and the SSS that goes with each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.dsp.matched import MatchedFilter, Peak, cfo_grid_hz
from cfotool.dsp.ofdm import Symbols
from cfotool.dsp.phasors import energy, power
from cfotool.lte.cell import Cell
from cfotool.lte.fit import TINY_POWER, project, without_outliers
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
from cfotool.lte.windows import View

PSS_HALF_FRAMES = 4  # that are summed; at 50 ppm the peak moves by its own width in them
SEARCH_SAMPLES = 16 * HALF_FRAME  # holds the four frames of one PBCH codeword, wherever it starts
CFO_STEP_HZ = 5e3  # loses at most 0.4 dB
CFO_GROUP_HZ = 40e3  # offsets that share one band filter, which cuts little of the PSS
FALSE_PEAKS = 2.0  # noise peaks to let through, so that weak cells get their turn
MAX_PEAKS = 24  # bounds the cost; cells under so many stronger peaks are left to sic
SIDE_LOBE = 0.2  # of a PSS's peak, at other delays and roots; a cell so weak is left to sic
PSS_DELAY_WINDOW = (-3, 4)  # paths around a peak that serve as the SSS's phase reference
SSS_SCORE = 10.0  # noise reaches it in one of a peak's 1344 hypotheses 6% of the time

_SYMBOL = Symbols(FFT_SIZE, prefix=10, count=1, advance=3)
# From the PSS's body to its own, and to the SSS's in each mode.
_SYNC_OFFSETS = np.array([0, *(m.bodies[m.sss_symbol] - m.bodies[m.pss_symbol] for m in MODES)])


@dataclass(frozen=True)
class Search:
    """Where to grid. Times are in samples at 1.92 MS/s."""

    start: int
    stop: int
    cfo_hz: float
    max_offset_hz: float  # from that CFO
    false_alarm_rate: float


@lru_cache(maxsize=8)
def pss_filter(rate_hz: float, max_cfo_hz: float) -> tuple[MatchedFilter, FloatArray]:
    """The matched filter for one group of CFOs, and the centres of the groups that cover all."""
    groups_hz = cfo_grid_hz(max_cfo_hz, CFO_GROUP_HZ)
    cfos_hz = cfo_grid_hz(max_cfo_hz / len(groups_hz), CFO_STEP_HZ)
    return MatchedFilter(sequences.pss(), SCS_HZ, rate_hz, FFT_SIZE, cfos_hz), groups_hz


def pss_peaks(view: View, search: Search) -> list[Peak]:
    """The distinct peaks of the three PSS, strongest first, in a view at 1.92 MS/s."""
    matched, groups_hz = pss_filter(RATE_HZ, search.max_offset_hz)
    starts = np.arange(search.start, search.stop - FFT_SIZE, HALF_FRAME)[:PSS_HALF_FRAMES]
    if not len(starts):
        return []
    offsets_hz = (search.cfo_hz + groups_hz).tolist()
    return _distinct(matched.peaks(view.residual.read, starts, HALF_FRAME, offsets_hz, FALSE_PEAKS))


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


def read_sss(view: View, search: Search, peak: Peak, known: list[Cell]) -> Cell | None:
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

    The phase from SSS to PSS is the same in every half frame, so they add coherently.
    """
    starts = (
        body - _SYMBOL.prefix + HALF_FRAME * np.arange(PSS_HALF_FRAMES) + _SYNC_OFFSETS[:, None]
    )
    view.residual.fetch(starts, _SYMBOL.length)
    samples = view.residual.rows(starts, _SYMBOL.length)
    grid = _SYMBOL.demodulate(samples, _SYMBOL.carrier(cfo_hz / RATE_HZ))[..., 0, :]
    grid *= _SYMBOL.delay_ramp(np.zeros(1)).conj()
    grid = without_outliers(grid[..., centre(FFT_SIZE // 2, SYNC_HALF)])
    grid /= np.sqrt(energy(grid))[..., None] + np.float32(TINY_POWER)
    channel = project(grid[0] * sequences.pss()[sector].conj(), SYNC_HALF, PSS_DELAY_WINDOW)
    equalised = (grid[1:] * channel.conj()).sum(axis=2)
    by_half = equalised.reshape(len(MODES), -1, 2, equalised.shape[-1]).sum(axis=1)
    orders = np.stack([by_half, by_half[:, ::-1]], axis=-1).reshape(len(MODES), -1, 2)
    sent = sequences.sss()[sector::3].reshape(sequences.GROUPS, -1)
    matches = (sent @ orders.view(np.float32)).view(np.complex64)
    return power(matches) / (energy(orders[..., 0])[:, None, None] + TINY_POWER)
