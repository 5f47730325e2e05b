"""Cells to and from the rows of the results tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.measure import Measurement
from cfotool.lte.standard.layout import BANDWIDTHS_HZ, FRAMES, SCS_HZ, Mode
from cfotool.lte.standard.pbch import Identity
from cfotool.lte.track import Observations
from cfotool.receiver.blocks import Block
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.receiver.interface import Stretch
from cfotool.receiver.levels import DB_PER_SHARE
from cfotool.results.radio_tables import CHANNEL_POINTS, CHANNELS, DETECTIONS, FLOORS, MEASUREMENTS


def carrier_of(stretch: Stretch, row: Rows) -> Carrier:
    """The carrier of a row of /bursts or /measurements."""
    return Carrier(stretch, float(row["offset_hz"]), float(row["ssb_frequency_hz"]))


def cell_of(carrier: Carrier, row: Rows) -> Cell:
    """The cell that a row of /bursts describes."""
    mode = Mode.named(row["pattern"].item().decode())
    # Where the drift could not be measured, one oscillator is taken to drive mixer and clock.
    drifts = 1e-6 * row["drift_ppm"], -row["cfo_hz"] / row["ssb_frequency_hz"], 0.0
    return Cell(
        Identity(int(row["pci"]), mode, int(row["ports"]), int(row["mib"])),
        subframe=10 * int(row["sfn"]) + 5 * int(row["half_frame"]),
        start=float(row["burst_sample"]) / carrier.ratio,
        drift=next(float(drift) for drift in drifts if np.isfinite(drift)),
        cfo_hz=float(row["cfo_hz"]),
    )


def detection_rows(carrier: Carrier, observed: Observations) -> Rows:
    return DETECTIONS.rows(
        len(observed.subframes),
        **_columns(carrier, observed.cell, observed.subframes, observed.starts),
        time_s=carrier.stretch.time_s(observed.pss_times * carrier.ratio),
        cfo_hz=observed.cfos_hz,
        rsrp_db=decibels(observed.powers),
        score=observed.scores,
    )


def measurement_row(
    carrier: Carrier, block: Block, occasions: IntArray, found: Measurement
) -> Rows:
    """`occasions` are those that the row covers, though a segment's end may have cut one short."""
    cell = found.cell
    middle = cell.times(occasions, cell.mode.pss_start).mean()
    return MEASUREMENTS.rows(
        1,
        **_columns(carrier, cell, occasions[:1], cell.times(occasions[:1])),
        block_start=block.start,
        n_ssb=len(occasions),
        time_s=carrier.stretch.time_s(middle * carrier.ratio),
        cfo_hz=found.cfo_hz,
        cfo_std_hz=found.cfo_std_hz,
        drift_ppm=1e6 * cell.drift,
        rsrp_db=decibels(found.rsrp),
        rsrp_std_db=DB_PER_SHARE * found.rsrp_std / found.rsrp,
        rsrq_db=decibels(found.rsrq),
        sinr_db=decibels(found.sinr),
        sinr_after_sic_db=decibels(found.sinr_after_sic),
        delay_spread_s=found.delay_spread_s,
        measured_bandwidth_hz=(found.response.shape[-1] - 1) * SCS_HZ,
    )


def channel_rows(carrier: Carrier, block: Block, found: Measurement) -> Rows:
    """Port 0's channel in each subframe 0 and 5, at points spread over the measured band."""
    count, antennas, width = found.response.shape
    step = (width - 1) // (CHANNEL_POINTS - 1)
    offsets = step * np.arange(CHANNEL_POINTS) - step * (CHANNEL_POINTS - 1) // 2
    samples = found.cell.times(found.subframes, found.cell.mode.pss_start) * carrier.ratio
    return CHANNELS.rows(
        count * antennas,
        pci=found.cell.pci,
        beam=0,
        ssb_frequency_hz=carrier.frequency_hz,
        block_start=block.start,
        sample=samples.repeat(antennas),
        antenna=np.tile(np.arange(antennas), count),
        first_hz=offsets[0] * SCS_HZ,
        step_hz=step * SCS_HZ,
        response=found.response[..., width // 2 + offsets].reshape(-1, CHANNEL_POINTS),
    )


def floor_row(carrier: Carrier, block: Block, floor: float) -> Rows:
    return FLOORS.rows(
        1,
        block_start=block.start,
        time_s=block.time_s,
        ssb_frequency_hz=carrier.frequency_hz,
        offset_hz=carrier.offset_hz,
        floor_db=decibels(floor),
    )


def _columns(
    carrier: Carrier, cell: Cell, subframes: IntArray, starts: FloatArray
) -> dict[str, Any]:
    """Who the cell is, and when its subframes 0 or 5 come, which begin at `starts`."""
    return {
        "pci": cell.pci,
        "beam": 0,
        "ssb_frequency_hz": carrier.frequency_hz,
        "offset_hz": carrier.offset_hz,
        "scs_hz": SCS_HZ,
        "pattern": cell.mode.name,
        "period_s": HALF_FRAME_S,
        "bandwidth_hz": BANDWIDTHS_HZ[cell.identity.n_rb],
        "ports": cell.identity.ports,
        "mib": cell.identity.mib,
        "sample": (starts + cell.mode.pss_start * (1 + cell.drift)) * carrier.ratio,
        "burst_sample": starts * carrier.ratio,
        "sfn": subframes // 10 % FRAMES,
        "half_frame": subframes // 5 % 2,
    }
