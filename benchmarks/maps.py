"""Time `cfotool map` on an hour's results with 100 beams, and hold the maps against the truth.

    python benchmarks/maps.py [--minutes 60] [--keep FOLDER]

The results are simulated row by row: lines 50 m apart at 10 m/s, every beam in every block.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.maps.store import BEST_BEAM, Maps, Status
from cfotool.results import radio_tables as radio
from cfotool.results.capture_tables import SEGMENTS
from cfotool.results.header import CaptureRecord, Header
from cfotool.results.store import open_results
from cfotool.results.writer import write_results

FRAME = LocalFrame(47.0, 8.0)
START = datetime(2026, 5, 4, 9, 30, tzinfo=UTC)
RATE_HZ, CARRIER_HZ, BLOCK_S = 30.72e6, 3600.48e6, 0.1
SPEED_MPS, LINE_M, SPACING_M = 10.0, 1300.0, 50.0
CELL, BEAM = np.divmod(np.arange(100), 8)
SHADOWING_DB, FADING_DB = 4.0, 1.0
TARGET_S, TARGET_MB = 60, 400


def route(time_s: FloatArray) -> FloatArray:
    """East + 1j north."""
    line, along_m = np.divmod(SPEED_MPS * time_s, LINE_M + SPACING_M)
    east_m = np.minimum(along_m, LINE_M)
    north_m = line * SPACING_M + along_m - east_m
    return np.where(line % 2, LINE_M - east_m, east_m) + 1j * north_m


def true_rsrp_db(at: FloatArray) -> FloatArray:
    """Path loss, beam patterns and shadowing; shape (points, beams)."""
    rng, cells = np.random.default_rng(1), CELL.max() + 1
    sites = LINE_M * (rng.uniform(-0.2, 1.2, cells) + 1j * rng.uniform(-0.2, 1.2, cells))
    waves = (rng.normal(size=(cells, 32)) + 1j * rng.normal(size=(cells, 32))) / 40
    phases = (at[:, None, None] * waves).real + rng.uniform(0, 2 * np.pi, waves.shape)
    shadow_db = SHADOWING_DB * np.sqrt(2 / 32) * np.cos(phases).sum(axis=-1)
    reach = at[:, None] - sites
    cell_db = -10 - 22 * np.log10(np.hypot(abs(reach), 90)) + shadow_db
    off_axis = np.angle(reach[:, CELL] * np.exp(-2j * np.pi * BEAM / 8))
    return cell_db[:, CELL] - np.minimum(12 * off_axis**2, 25)


def measurements(blocks: Rows, rng: np.random.Generator) -> Rows:
    rsrp_db = true_rsrp_db(route(blocks["time_s"]))
    rsrp_db += rng.normal(0, FADING_DB, rsrp_db.shape)
    power = 10 ** (rsrp_db / 10)
    others = power @ ((BEAM[:, None] == BEAM) & (CELL[:, None] != CELL))
    block, beam = np.divmod(np.arange(rsrp_db.size), len(BEAM))
    return radio.MEASUREMENTS.rows(
        rsrp_db.size,
        **{"cell": CELL[beam], "pci": 31 * CELL[beam], "beam": BEAM[beam], "n_ssb": 5},
        **{name: blocks[name][block] for name in ("block_start", "time_s")},
        cfo_hz=rng.normal(1200, 5, rsrp_db.size) + 20 * CELL[beam],
        cfo_std_hz=5,
        rsrp_std_db=0.2,
        rsrp_db=rsrp_db.ravel(),
        sinr_db=(rsrp_db - 10 * np.log10(others + 1e-10)).ravel(),
        rsrq_db=(-11 + 10 * np.log10(power / (power + others + 1e-10))).ravel(),
        sinr_after_sic_db=rsrp_db.ravel() + 100,
    )


def write_flight(folder: Path, length_s: float) -> None:
    time_s = np.arange(-1, length_s + 1, 0.1)
    at = route(time_s.clip(0))
    latitude, longitude, _ = FRAME.to_geodetic(np.c_[at.real, at.imag, 0 * time_s])
    fixes = np.c_[START.timestamp() + time_s, latitude, longitude, 120 + 0 * time_s]
    np.savetxt(folder / "track.csv", fixes, "%.8f", ",", header="time,lat,lon,alt", comments="")
    starts_s, samples = np.arange(0, length_s, BLOCK_S), round(length_s * RATE_HZ)
    blocks = radio.FLOORS.rows(
        len(starts_s), block_start=starts_s * RATE_HZ, time_s=starts_s + BLOCK_S / 2, floor_db=-115
    )
    capture = CaptureRecord(folder / "simulated", "", "", RATE_HZ, samples, 1, START)
    header = Header(capture=capture, stages=("detect", "cluster-ssb", "estimate", "sic"))
    cells, rng = np.unique(CELL), np.random.default_rng(2)
    with write_results(folder / "hour.h5", header) as writer:
        writer.append(
            SEGMENTS,
            SEGMENTS.rows(1, start=0, stop=samples, time_s=0, center_frequency_hz=CARRIER_HZ),
        )
        identity = {"cell": cells, "pci": 31 * cells, "ssb_frequency_hz": CARRIER_HZ}
        writer.append(radio.CELLS, radio.CELLS.rows(len(cells), **identity))
        writer.append(radio.FLOORS, blocks)
        for some in np.array_split(blocks, len(blocks) // 500 + 1):
            writer.append(radio.MEASUREMENTS, measurements(some, rng))


def print_accuracy(path: Path) -> None:
    """Of the kriged RSRP of every beam."""
    with open_results(path) as results:
        maps = Maps.of(results)
        row, column = np.nonzero(maps.overview(0)["any_status"] == Status.KRIGED)
        enu_m = FRAME.to_enu(*maps.grid.coordinates(row + 0.5, column + 0.5))
        truth_db = true_rsrp_db(enu_m[:, 0] + 1j * enu_m[:, 1]).T
        beams = np.flatnonzero(maps.index["beam"] != BEST_BEAM)
        rsrp_db, std_db = (
            np.array([maps.group[name][beam][row, column] for beam in beams])
            for name in ("rsrp_db", "rsrp_std_db")
        )
        stated_db = np.sqrt(np.mean(maps.index["rsrp_error_db"][beams] ** 2))
    error_db = rsrp_db - truth_db
    print(f"kriged RSRP     {np.sqrt(np.mean(error_db**2)):.2f} dB RMS from the truth")
    print(f"                {stated_db:.2f} dB by its own cross-validation")
    # A new reading is one second of blocks, which averages their fading.
    error_db += np.random.default_rng(3).normal(0, FADING_DB * np.sqrt(BLOCK_S), error_db.shape)
    print(f"new readings    {np.mean(abs(error_db) < 2 * std_db):.0%} within two standard errors")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--keep", type=Path, help="leave the files in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        # In a process of its own, or its memory would count towards the child's peak.
        with multiprocessing.Pool(1) as pool:
            pool.apply(write_flight, (folder, 60 * options.minutes))
        results = folder / "hour.h5"
        words = ["map", str(results), "--track", str(folder / "track.csv")]
        command = [sys.executable, "-c", "from cfotool.cli import main; main()", *words]
        start = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
        wall_s = time.perf_counter() - start
        if status:
            return 1
        peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"\ntime            {wall_s:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU)")
        print(f"peak memory     {peak_mb:.0f} MB")
        print(f"report          {results.with_suffix('.html').stat().st_size / 1e6:.1f} MB")
        print_accuracy(results)
    return int(wall_s > TARGET_S or peak_mb > TARGET_MB)


if __name__ == "__main__":
    sys.exit(main())
