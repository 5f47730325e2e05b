"""From a cell's antenna to the receiver's: delay, path loss, shadowing, echoes and fading."""

from __future__ import annotations

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import phasor
from cfotool.flight.geodesy import wrap_deg
from cfotool.simulation.cell import Cell, PathChange
from cfotool.simulation.draws import generator
from cfotool.simulation.source import Air

REFERENCE_M = 100.0  # where a site's level is stated
NEAREST_M = 1.0  # path loss has no meaning closer than this
SHADOW_WAVES = 24  # enough for their sum to be Gaussian
FADING_WAVES = 16  # of each ray; enough for a Rayleigh amplitude down to fades of 30 dB
EARLIEST_ECHO = 0.25  # of the longest delay; an earlier one is part of the direct path


class Propagation:
    """One of a cell's successive paths, with its echoes. Times are on the receiver's clock."""

    def __init__(self, cell: Cell, air: Air, path: PathChange) -> None:
        self._cell, self._radio, self._path = cell, air.radio, path
        self._site_m = np.array(cell.site_m or (0.0, 0.0, 0.0))
        self._flight = air.flight if cell.site_m is not None else None
        self._carrier = cell.carrier(air.radio)

        rng = generator(air.seed)
        self._shadow_waves = rng.standard_normal((3, SHADOW_WAVES))
        self._shadow_phases = rng.uniform(0, 2 * np.pi, SHADOW_WAVES)

        rays = (self._carrier.beams, 1 if cell.echo_db is None else 1 + cell.echoes)
        self.ray_delays_s = rng.uniform(EARLIEST_ECHO, 1, rays) * cell.echo_delay_s
        self._ray_dopplers_hz = rng.uniform(-1, 1, rays) * cell.echo_doppler_hz
        self.ray_delays_s[:, 0] = self._ray_dopplers_hz[:, 0] = 0
        powers = np.ones(rays)
        if cell.echo_db is not None:
            powers[:, 1:] = rng.dirichlet([2] * cell.echoes, rays[0]) * 10 ** (cell.echo_db / 10)
        amplitudes = np.sqrt(powers / powers.sum(axis=1, keepdims=True)).astype(np.float32)
        self._ray_gains = amplitudes[:, None] * phasor(
            rng.random((air.radio.channels, *rays)).swapaxes(0, 1)
        )
        # Clarke's model: waves from all round, each with a phase of its own at each antenna.
        self._fading_hz = cell.fading_hz * np.cos(rng.uniform(0, np.pi, (*rays, FADING_WAVES)))
        self._fading_cycles = rng.random((rays[0], air.radio.channels, rays[1], FADING_WAVES))

    def lag_s(self, time_s: FloatArray) -> FloatArray:
        """The receiver's clock less the cell's, for what arrives directly at `time_s`.

        CFO, Doppler shift and timing drift all come from how this changes.
        """
        cell, path = self._cell, self._path
        cycles = cell.doppler_hz * time_s + path.doppler_hz * (time_s - path.at_s)
        lag_s = self._radio.ahead_s(time_s) + cell.delay_s + path.delay_s
        lag_s -= cycles / self._carrier.frequency_hz
        if self._flight is not None:
            away_m = self._flight.position_m(time_s) - self._site_m
            lag_s += np.linalg.norm(away_m, axis=-1) / speed_of_light
        return lag_s

    def lag_rate(self, time_s: FloatArray) -> FloatArray:
        step_s = 1e-3
        return (self.lag_s(time_s + step_s) - self.lag_s(time_s - step_s)) / (2 * step_s)

    def arrival_s(self, sent_s: FloatArray) -> FloatArray:
        """When what left at `sent_s`, on the cell's clock, arrives directly."""
        time_s = sent_s
        for _ in range(4):  # each pass gains four digits, even at 100 ppm
            time_s = sent_s + self.lag_s(time_s)
        return time_s

    def rays(self, beam: IntArray, time_s: FloatArray) -> ComplexArray:
        """Amplitude of each ray, the direct one first; shape (times, antennas, rays)."""
        amplitude = (10 ** (self._level_db(beam, time_s) / 20)).astype(np.float32)
        turn = phasor(self._ray_dopplers_hz[beam] * time_s[:, None]) * amplitude[:, None]
        gains = self._ray_gains[beam] * turn[:, None]
        if self._cell.fading_hz:
            cycles = (self._fading_hz[beam] * time_s[:, None, None])[:, None]
            gains *= phasor(cycles + self._fading_cycles[beam]).sum(axis=-1) / FADING_WAVES**0.5
        return gains

    def _level_db(self, beam: IntArray, time_s: FloatArray) -> FloatArray:
        cell, flight = self._cell, self._flight
        level_db = np.full(len(beam), cell.rsrp_db + self._path.level_db)
        bearing_deg: FloatArray = np.zeros(len(beam))
        if flight is not None:
            position_m = flight.position_m(time_s)
            away_m = position_m - self._site_m
            distance_m = np.maximum(np.linalg.norm(away_m, axis=-1), NEAREST_M)
            level_db -= 10 * flight.path_loss_exponent * np.log10(distance_m / REFERENCE_M)
            angles = position_m @ self._shadow_waves / flight.shadowing_m + self._shadow_phases
            level_db += flight.shadowing_db * np.cos(angles).sum(-1) * np.sqrt(2 / SHADOW_WAVES)
            if cell.azimuth_deg is not None:
                compass_deg = np.degrees(np.arctan2(away_m[:, 0], away_m[:, 1]))
                bearing_deg = wrap_deg(compass_deg - cell.azimuth_deg)
        return level_db + cell.gain_db(beam, bearing_deg)
