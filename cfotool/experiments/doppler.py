"""Table I of Demmer, Savin, di Pietro and Doré (Globecom 2021), and its figures 2 to 4."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.estimators.doppler import predict_channel
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.doppler_room import Assumptions, Room

TRIALS = 10_000
UNITS = (4, 8, 16)
BEAMS = (8, 16, 32, 64, 128, 256, 512)  # in a full circle
HEADLINE_BEAMS, HEADLINE_DELAY_MS = 64, 10.0
PAPER_GAIN_PERCENT = {4: 127.0, 16: 150.0}
DELAYS_MS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)
PREDICTION_DELAYS_MS = (1.0, 10.0)

DEFAULT = Assumptions()
FOUR_DEVICES = replace(DEFAULT, devices=4)
VARIANTS = {  # each differs from the default in one thing
    "default": DEFAULT,
    "no path loss": replace(DEFAULT, path_loss_exponent=0.0),
    "path loss exponent 3": replace(DEFAULT, path_loss_exponent=3.0),
    "units 2 m above the devices": replace(DEFAULT, nearest_m=2.0),
    "Rayleigh fading": replace(DEFAULT, rayleigh=True),
    "3 devices": replace(DEFAULT, devices=3),
    "4 devices": FOUR_DEVICES,
    "20 dB before precoding": replace(DEFAULT, snr_after_precoding=False),
    "new angle errors in the prediction": replace(DEFAULT, prediction_angles="new"),
    "exact angles in the prediction": replace(DEFAULT, prediction_angles="exact"),
    "oscillator anywhere within 0.1 ppm": replace(DEFAULT, oscillator_at_limit=False),
}
ASSUMPTIONS = (
    "Where the paper is silent: two devices; each oscillator is 0.1 ppm fast or slow; a link is one"
    " direct path with free-space loss; zero-forcing beams have equal power; the noise puts each"
    " device at 20 dB with a perfect prediction."
)


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or TRIALS

    def draw(units: int, assumptions: Assumptions) -> Room:
        return Room.draw(np.random.default_rng([seed, units]), trials, units, assumptions)

    errors, rates, gains, variants = [], [], [], []
    for units in UNITS:
        room = draw(units, DEFAULT)
        errors += [{"units": units, **_errors(room, beams)} for beams in BEAMS]
        rates += [{"units": units, **row} for row in _rates(room, DELAYS_MS)]
        gains.append(
            {
                "units": units,
                "gain_2_devices_percent": _headline(room)["gain_percent"],
                "gain_4_devices_percent": _headline(draw(units, FOUR_DEVICES))["gain_percent"],
                "paper_percent": PAPER_GAIN_PERCENT.get(units, np.nan),
            }
        )
    for done, (name, assumptions) in enumerate(VARIANTS.items(), 1):
        for units in PAPER_GAIN_PERCENT:
            variants.append(
                {"variant": name, "units": units, **_headline(draw(units, assumptions))}
            )
        progress(done, len(VARIANTS))
    error_sheet = Sheet.of_rows("doppler-errors", "Errors against beam width", errors)
    rate_title = f"Sum rate in bit/s/Hz, with beams of 2 pi / {HEADLINE_BEAMS}"
    rate_sheet = Sheet.of_rows("doppler-rates", rate_title, rates)
    return Outcome(
        sheets=(
            error_sheet,
            rate_sheet,
            Sheet.of_rows("doppler-gains", "Gain at 10 ms", gains),
            Sheet.of_rows("doppler-assumptions", "At 10 ms, with one assumption changed", variants),
        ),
        plots=(_error_plot(error_sheet), _rate_plot(rate_sheet)),
        notes=(f"Simulated: {trials} rooms for each number of units.", ASSUMPTIONS),
    )


def _errors(room: Room, beams: int) -> dict[str, float]:
    found, seen_rad = room.estimate(beams)
    error_rad = np.angle(np.exp(1j * (found.direction_rad - room.truth.direction_rad)))
    row = {
        "beam_width_deg": 360 / beams,
        "oscillator_nmse_db": _mean_db(found.oscillator_hz / room.truth.oscillator_hz - 1),
        "max_doppler_nmse_db": _mean_db(found.max_doppler_hz / room.truth.max_doppler_hz - 1),
        "direction_rmse_deg": float(np.degrees(np.sqrt(np.mean(error_rad**2)))),
    }
    for delay_ms in PREDICTION_DELAYS_MS:
        predicted = predict_channel(room.channel, found, seen_rad, delay_ms / 1e3)
        row[f"channel_{delay_ms:g}ms_nmse_db"] = _mean_db(predicted / room.later(delay_ms) - 1)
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
        rates = {name: room.sum_rate(channel, believed) for name, believed in beliefs.items()}
        rows.append({"delay_ms": delay_ms, **rates})
    return rows


def _headline(room: Room) -> dict[str, float]:
    """At the beam width and the delay for which the paper gives figures."""
    (rates,) = _rates(room, (HEADLINE_DELAY_MS,))
    errors = _errors(room, HEADLINE_BEAMS)
    return {
        "gain_percent": 100 * (rates["compensated"] / rates["uncompensated"] - 1),
        **{name: rates[name] for name in ("compensated", "uncompensated")},
        **{name: errors[name] for name in ("oscillator_nmse_db", "max_doppler_nmse_db")},
    }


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
