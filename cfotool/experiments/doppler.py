"""Table I of Demmer, Savin, di Pietro and Doré (Globecom 2021), and its figures 2 to 4."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.estimators.doppler import Split, predict_channel, split_offsets
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet

TRIALS = 10_000
ROOM_M = (8.0, 4.0)
CARRIER_HZ = 26.7e9
OSCILLATOR_HZ = 0.1e-6 * CARRIER_HZ
TOP_SPEED_MPS = 30 / 3.6
SNR = 100.0
# The paper's figure 1 has two devices. It gives no number for figure 4, and the gain depends on it.
DEVICES, MORE_DEVICES = 2, 4
UNITS = (4, 8, 16)
BEAMS = (8, 16, 32, 64, 128, 256, 512)  # in a full circle
HEADLINE_BEAMS, HEADLINE_DELAY_MS = 64, 10.0
PAPER_GAIN_PERCENT = {4: 127.0, 16: 150.0}
DELAYS_MS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
PREDICTION_DELAYS_MS = (1.0, 10.0)

ASSUMPTIONS = (
    "Where the paper is silent: the units are evenly spaced along the walls; two devices;"
    " each oscillator is 0.1 ppm fast or slow; every link has unit gain and a random phase;"
    " zero-forcing beams have equal power; the noise puts each device at 20 dB with a perfect"
    " prediction."
)


@dataclass(frozen=True)
class Room:
    """Arrays have the shape (trials, devices, units)."""

    truth: Split
    angles_rad: FloatArray
    angle_errors: FloatArray  # in beam widths
    channel: ComplexArray

    @classmethod
    def draw(cls, rng: np.random.Generator, trials: int, devices: int, units: int) -> Room:
        shape = (trials, devices)
        places = rng.uniform(0, ROOM_M[0], shape) + 1j * rng.uniform(0, ROOM_M[1], shape)
        truth = Split(
            oscillator_hz=rng.choice([-OSCILLATOR_HZ, OSCILLATOR_HZ], shape),
            max_doppler_hz=rng.uniform(0, TOP_SPEED_MPS, shape) * CARRIER_HZ / speed_of_light,
            direction_rad=rng.uniform(0, 2 * np.pi, shape),
        )
        angles_rad = np.angle(_along_the_walls(units) - places[..., None])
        channel = np.exp(2j * np.pi * rng.random(angles_rad.shape))
        return cls(truth, angles_rad, rng.uniform(-0.5, 0.5, angles_rad.shape), channel)

    def estimate(self, beams: int) -> tuple[Split, FloatArray]:
        """From exact offsets and the angles that the beams give, which are returned too."""
        width_rad = 2 * np.pi / beams
        seen_rad = self.angles_rad + width_rad * self.angle_errors
        offsets_hz = self.truth.uplink_hz(self.angles_rad)
        return split_offsets(seen_rad, offsets_hz, beam_width_rad=width_rad), seen_rad

    def later(self, delay_ms: float) -> ComplexArray:
        return predict_channel(self.channel, self.truth, self.angles_rad, delay_ms / 1e3)


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    rng = np.random.default_rng(seed)
    errors, rates, gains = [], [], []
    for done, units in enumerate(UNITS, 1):
        room = Room.draw(rng, trials or TRIALS, DEVICES, units)
        errors += [{"units": units, **_errors(room, beams)} for beams in BEAMS]
        rates += [{"units": units, **row} for row in _rates(room, DELAYS_MS)]
        crowded = Room.draw(rng, trials or TRIALS, MORE_DEVICES, units)
        gains.append(
            {
                "units": units,
                f"gain_{DEVICES}_devices_percent": _gain_percent(room),
                f"gain_{MORE_DEVICES}_devices_percent": _gain_percent(crowded),
                "paper_percent": PAPER_GAIN_PERCENT.get(units, np.nan),
            }
        )
        progress(done, len(UNITS))
    error_sheet = Sheet.of_rows("doppler-errors", "Errors against beam width", errors)
    rate_title = f"Sum rate in bit/s/Hz, with beams of 2 pi / {HEADLINE_BEAMS}"
    rate_sheet = Sheet.of_rows("doppler-rates", rate_title, rates)
    return Outcome(
        sheets=(error_sheet, rate_sheet, Sheet.of_rows("doppler-gains", "Gain at 10 ms", gains)),
        plots=(_error_plot(error_sheet), _rate_plot(rate_sheet)),
        notes=(f"Simulated: {trials or TRIALS} rooms for each number of units.", ASSUMPTIONS),
    )


def sum_rate(channel: ComplexArray, believed: ComplexArray) -> float:
    """Mean over trials, in bit/s/Hz, when zero forcing is worked out on `believed` (eq. 22)."""
    noise = np.diagonal(_received(channel, channel), axis1=1, axis2=2) / SNR
    powers = _received(channel, believed)
    wanted = np.diagonal(powers, axis1=1, axis2=2)
    return float(np.log2(1 + wanted / (powers.sum(2) - wanted + noise)).sum(1).mean())


def _received(channel: ComplexArray, believed: ComplexArray) -> FloatArray:
    """Power at each device of each device's beam."""
    beams = np.linalg.pinv(believed)
    return np.abs(channel @ (beams / np.linalg.norm(beams, axis=1, keepdims=True))) ** 2


def _along_the_walls(units: int) -> ComplexArray:
    length, width = ROOM_M
    corners = np.array([0, length, length + 1j * width, 1j * width, 0])
    walked = np.r_[0, np.abs(np.diff(corners)).cumsum()]
    return np.interp((np.arange(units) + 0.5) / units * walked[-1], walked, corners)


def _errors(room: Room, beams: int) -> dict[str, float]:
    found, seen_rad = room.estimate(beams)
    turn_rad = np.angle(np.exp(1j * (found.direction_rad - room.truth.direction_rad)))
    row = {
        "beam_width_deg": 360 / beams,
        "oscillator_nmse_db": _mean_db(found.oscillator_hz / room.truth.oscillator_hz - 1),
        "max_doppler_nmse_db": _mean_db(found.max_doppler_hz / room.truth.max_doppler_hz - 1),
        "direction_rmse_deg": float(np.degrees(np.sqrt(np.mean(turn_rad**2)))),
    }
    for delay_ms in PREDICTION_DELAYS_MS:
        predicted = predict_channel(room.channel, found, seen_rad, delay_ms / 1e3)
        row[f"channel_{delay_ms:g}ms_nmse_db"] = _mean_db(predicted - room.later(delay_ms))
    return row


def _rates(room: Room, delays_ms: tuple[float, ...]) -> list[dict[str, float]]:
    found, seen_rad = room.estimate(HEADLINE_BEAMS)
    rows = []
    for delay_ms in delays_ms:
        channel = room.later(delay_ms)
        beliefs = {
            "ideal": channel,
            "compensated": predict_channel(room.channel, found, seen_rad, delay_ms / 1e3),
            "uncompensated": room.channel,
        }
        rates = {name: sum_rate(channel, believed) for name, believed in beliefs.items()}
        rows.append({"delay_ms": delay_ms, **rates})
    return rows


def _gain_percent(room: Room) -> float:
    (rates,) = _rates(room, (HEADLINE_DELAY_MS,))
    return 100 * (rates["compensated"] / rates["uncompensated"] - 1)


def _mean_db(errors: FloatArray | ComplexArray) -> float:
    return float(10 * np.log10(np.mean(np.abs(errors) ** 2)))


def _error_plot(sheet: Sheet) -> Plot:
    def panel(column: str, title: str, y_label: str = "Normalised MSE (dB)") -> Panel:
        curves = tuple(
            Curve(f"{units} units", 360 / np.array(BEAMS), sheet.where(units=units)[column])
            for units in UNITS
        )
        log_y = not column.endswith("_db")
        return Panel("Beam width (degrees)", y_label, curves, title, log_x=True, log_y=log_y)

    panels = (
        panel("oscillator_nmse_db", "Oscillator"),
        panel("max_doppler_nmse_db", "Largest Doppler shift"),
        panel("direction_rmse_deg", "Direction", "RMS error (degrees)"),
        panel("channel_1ms_nmse_db", "Channel predicted 1 ms ahead"),
    )
    return Plot(sheet.name, "Errors in an 8 m x 4 m room at 26.7 GHz", panels)


def _rate_plot(sheet: Sheet) -> Plot:
    panels = []
    for units in UNITS:
        curves = tuple(
            Curve(name, DELAYS_MS, sheet.where(units=units)[name])
            for name in ("ideal", "compensated", "uncompensated")
        )
        labels = ("Delay (ms)", "Sum rate (bit/s/Hz)")
        panels.append(Panel(*labels, curves, f"{units} units", log_x=True, y_limits=(0, 14)))
    return Plot(sheet.name, "Zero forcing to two devices, beams of 5.6 degrees", tuple(panels))
