"""The paper's own case: a CSV of each radio unit's angle to a device and its measured offset."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.estimators import doppler
from cfotool.flight.columns import HERTZ, complete, quantity, stated_unit, with_units
from cfotool.settings.motion import DopplerSettings
from cfotool.text import CsvTable, read_table

LIMIT_BYTES = 32 * 2**20
_DEGREES = {
    **dict.fromkeys(("deg", "degrees", "\N{DEGREE SIGN}"), 1.0),
    **dict.fromkeys(("rad", "radians"), 180 / np.pi),
}
_OFFSETS = ("offset", "cfo", "frequency offset", "freq offset")
_ALIASES = {
    "angle": with_units(("angle", "aod", "aoa", "azimuth", "bearing", "theta"), _DEGREES),
    "offset": with_units(_OFFSETS, HERTZ),
    "std": with_units(("std", *(f"{name} std" for name in _OFFSETS)), HERTZ),
    "device": ("device", "ue"),
}


@dataclass(frozen=True)
class Device:
    """One device's links."""

    name: str
    angles_deg: FloatArray
    offsets_hz: FloatArray
    std_hz: FloatArray | None


def read_devices(path: Path) -> list[Device]:
    table = read_table(path, _ALIASES, ("angle", "offset"), LIMIT_BYTES)
    if not table.lines:
        raise InputError(f"{path} has a header but no rows. Add a row for each link.")
    angles_deg, offsets_hz = _filled(table, "angle", _DEGREES), _filled(table, "offset", HERTZ)
    if not stated_unit(table, "angle", _DEGREES) and np.abs(angles_deg).max() <= 2 * np.pi:
        raise InputError(
            f"{path}: its angles may be degrees or radians. Name the column angle_deg or angle_rad."
        )
    std_hz = _filled(table, "std", HERTZ) if "std" in table.columns else None
    if std_hz is not None and (std_hz <= 0).any():
        raise table.fault("std", int((std_hz <= 0).argmax()), "is not above zero")
    names = table.columns["device"].cells if "device" in table.columns else [""] * len(angles_deg)
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows_of.setdefault(name, []).append(row)
    return [
        Device(name, angles_deg[rows], offsets_hz[rows], None if std_hz is None else std_hz[rows])
        for name, rows in rows_of.items()
    ]


def describe_device(
    device: Device, settings: DopplerSettings, carrier_hz: float | None
) -> dict[str, Any]:
    """The estimate as plain values, with None for what is not known."""
    angles_rad, width_rad = np.radians(device.angles_deg), np.radians(settings.beam_width_deg)
    if len(np.unique(np.round(device.angles_deg % 360, 6))) < 3:
        return {"device": device.name, "status": doppler.TOO_FEW, "links": []}
    if doppler.dilution(angles_rad) > doppler.MAX_DILUTION:
        return {"device": device.name, "status": doppler.COLLINEAR, "links": []}
    weights = np.ones_like(angles_rad) if device.std_hz is None else device.std_hz**-2.0
    split = doppler.split_offsets(
        angles_rad,
        device.offsets_hz,
        weights=weights,
        beam_width_rad=width_rad,
        uplink=settings.link == "uplink",
    )
    oscillator_std, doppler_std, direction_std = _errors(device, weights, width_rad)
    rotation = doppler.predict_channel(np.ones(1, complex), split, angles_rad, settings.delay_s)
    links = {
        "angle_deg": device.angles_deg,
        "measured_hz": device.offsets_hz,
        "doppler_hz": split.doppler_hz(angles_rad),
        "uplink_hz": split.uplink_hz(angles_rad),
        "downlink_hz": split.downlink_hz(angles_rad),
        "channel_turn_deg": np.angle(rotation, deg=True),
    }
    figures = {
        "oscillator_hz": split.oscillator_hz,
        "oscillator_std_hz": oscillator_std,
        "max_doppler_hz": split.max_doppler_hz,
        "max_doppler_std_hz": doppler_std,
        "direction_deg": np.degrees(split.direction_rad) % 360,
        "direction_std_deg": np.degrees(direction_std),
        "speed_mps": split.max_doppler_hz * speed_of_light / (carrier_hz or np.nan),
    }
    return {
        "device": device.name,
        "status": doppler.OK,
        **{name: float(value) if np.isfinite(value) else None for name, value in figures.items()},
        "links": [
            dict(zip(links, row, strict=True)) for row in np.transpose([*links.values()]).tolist()
        ],
    }


def _errors(device: Device, weights: FloatArray, width_rad: float) -> tuple[Any, Any, Any]:
    """Standard errors, from the residuals and no less than the stated errors; NaN with neither."""
    angles_rad = np.radians(device.angles_deg)
    plain = doppler.split_offsets(angles_rad, device.offsets_hz, weights=weights)
    squares = weights @ (device.offsets_hz - plain.uplink_hz(angles_rad)) ** 2
    spare = len(angles_rad) - 3
    scale = np.fmax(squares / spare if spare else np.nan, np.nan if device.std_hz is None else 1.0)
    covariance = scale * doppler.split_covariance(angles_rad, weights)
    vector = plain.max_doppler_hz * np.r_[np.cos(plain.direction_rad), np.sin(plain.direction_rad)]
    length_std, angle_std = doppler.polar_errors(vector, covariance[1:, 1:])
    return np.sqrt(covariance[0, 0]), length_std / doppler.beam_shrinkage(width_rad), angle_std


def _filled(table: CsvTable, key: str, units: dict[str, float]) -> FloatArray:
    return complete(table, key, quantity(table, key, units))
