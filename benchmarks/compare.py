"""Time, peak memory and cells found, side by side, on the project's own simulated captures.

    python benchmarks/compare.py                  # every case; 9 GB of captures in out/benchmark
    python benchmarks/compare.py dense --seconds 1

Needs the `test` extra, for py3gpp, and a Unix system. Run it on a quiet machine.
"""

from __future__ import annotations

import csv
import json
import os
import platform
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import h5py
import yaml

from cfotool.cli.terminal import note, print_table

HERE = Path(__file__).resolve().parent
SCENES = HERE.parent / "sample_data"
CFOTOOL = (sys.executable, "-m", "cfotool")
EXCERPT_S = 0.1  # what the conventional receiver gets
LONGER = 10
SNAPSHOTS_PER_S, SNAPSHOT_INTERVAL_S = 8, 3.0  # 80 snapshots where the others take 10 s
# Each stage, and the table that shows what it found.
STAGES = {
    "detect": "detections",
    "cluster-ssb": "bursts",
    "estimate": "measurements",
    "sic": "measurements",
}
MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024

Found = frozenset[tuple[int, int]]  # PCI and beam


@dataclass(frozen=True)
class Recording:
    stem: Path
    seconds: float
    sent: Found
    frequency_hz: float

    @property
    def meta(self) -> Path:
        return self.stem.with_suffix(".sigmf-meta")


@dataclass(frozen=True)
class Cost:
    name: str
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process
    found: Found | None = None


def timed(name: str, *command: object) -> tuple[Cost, str]:
    """The cost of a whole process with its workers, and what it printed."""
    began = time.perf_counter()
    with subprocess.Popen([*map(str, command)], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    wall_s = time.perf_counter() - began
    if process.returncode:
        raise click.ClickException(f"{name} failed with status {process.returncode}.")
    peak_mb = usage.ru_maxrss * MAXRSS_BYTES / 1e6
    return Cost(name, wall_s, usage.ru_utime + usage.ru_stime, peak_mb), printed


def record(stem: Path, source: Path, seconds: float, cells: int | None = None) -> Recording:
    """Simulate a scene at another length, unless that has been done already."""
    scene: dict[str, Any] = yaml.safe_load(source.read_text()) | {"duration_s": seconds}
    if cells:
        scene["nr"] = scene["nr"][:cells]
    text, path, done = yaml.safe_dump(scene), stem.with_suffix(".yaml"), stem.with_suffix(".done")
    if not (done.exists() and done.read_text() == text):
        note(f"Simulating {stem}")
        done.unlink(missing_ok=True)
        path.write_text(text)
        timed("simulate", *CFOTOOL, "simulate", path, "-o", stem)
        done.write_text(text)
    with Path(f"{stem}-truth.csv").open() as file:
        rows = {(r["pci"], r["beam"], r["ssb_frequency_hz"]) for r in csv.DictReader(file)}
    sent = frozenset((int(pci), int(beam)) for pci, beam, _ in rows)
    return Recording(stem, seconds, sent, float(min(rows)[2]))


def found_in(results: Path, table: str) -> Found:
    found: set[tuple[int, int]] = set()
    with h5py.File(results) as file:
        rows = file[table]
        # In parts: a child's peak memory starts from this process's, which must stay small.
        for start in range(0, len(rows["pci"]), 1 << 16):
            part = slice(start, start + (1 << 16))
            pcis = rows["pci"][part].tolist()
            if "beam" in rows:
                found.update(zip(pcis, rows["beam"][part].tolist(), strict=True))
            else:
                masks = set(zip(pcis, rows["beams"][part].tolist(), strict=True))
                found.update((pci, k) for pci, mask in masks for k in range(8) if mask >> k & 1)
    return frozenset(found)


def stage_by_stage(recording: Recording) -> list[Cost]:
    results, costs = recording.stem.with_suffix(".stages.h5"), []
    results.unlink(missing_ok=True)
    for stage, table in STAGES.items():
        files = (recording.meta, "-o", results) if stage == "detect" else (results,)
        cost, _ = timed(f"cfotool {stage}", *CFOTOOL, stage, *files)
        costs.append(replace(cost, found=found_in(results, table)))
    return costs


def whole_run(recording: Recording, *options: str) -> Cost:
    results = recording.stem.with_suffix(".h5")
    results.unlink(missing_ok=True)  # or `run` could find it up to date
    cost, _ = timed("cfotool run", *CFOTOOL, "run", recording.meta, "-o", results, *options)
    return replace(cost, found=found_in(results, "measurements"))


def yardstick(recording: Recording) -> Cost:
    data = recording.stem.with_suffix(".sigmf-data")
    cost, printed = timed("yardstick", sys.executable, HERE / "yardstick.py", data)
    return replace(cost, **json.loads(printed))


def conventional(recording: Recording) -> Cost:
    excerpt_s = min(EXCERPT_S, recording.seconds)
    name = f"py3gpp, scaled from {1e3 * excerpt_s:.0f} ms"
    script = (sys.executable, HERE / "conventional.py")
    cost, printed = timed(name, *script, recording.meta, recording.frequency_hz, excerpt_s)
    said = json.loads(printed.splitlines()[-1])
    times = {key: said[key] * recording.seconds / excerpt_s for key in ("wall_s", "cpu_s")}
    return replace(cost, **times, found=frozenset(map(tuple, said["beams"])))


def show(recording: Recording, unit: Cost, costs: list[Cost]) -> None:
    cells = {pci for pci, _ in recording.sent}

    def tally(found: Found | None) -> tuple[object, ...]:
        if found is None:
            return "", "", ""
        pcis = {pci for pci, _ in found}
        beams = f"{len(found & recording.sent)}/{len(recording.sent)}"
        return f"{len(pcis & cells)}/{len(cells)}", beams, len(pcis - cells)

    def figures(cost: Cost) -> tuple[str, ...]:
        times = (cost.wall_s, cost.cpu_s, cost.wall_s / unit.wall_s)
        return (*(f"{value:.2f}" for value in times), f"{cost.peak_mb:.0f}")

    click.echo(f"\n{recording.stem.name}: {recording.seconds:g} s, simulated\n")
    print_table(
        ("", "Wall s", "CPU s", "Yardsticks", "Peak MB", "Cells", "Beams", "False cells"),
        [(cost.name, *figures(cost), *tally(cost.found)) for cost in (unit, *costs)],
        left=("",),
    )


def side_by_side(recording: Recording) -> None:
    unit = yardstick(recording)
    costs = [*stage_by_stage(recording), whole_run(recording), conventional(recording)]
    show(recording, unit, costs)


def single(folder: Path, seconds: float) -> None:
    side_by_side(record(folder / "single", SCENES / "dense.yaml", seconds, cells=1))


def dense(folder: Path, seconds: float) -> None:
    side_by_side(record(folder / "dense", SCENES / "dense.yaml", seconds))


def timed_run(recording: Recording) -> Cost:
    unit = yardstick(recording)
    cost = whole_run(recording, "--set", "map.pictures=none")
    show(recording, unit, [cost])
    return cost


def scan(folder: Path, seconds: float) -> None:
    timed_run(record(folder / "scan", HERE / "scan.yaml", seconds / 10))


def flight_s(seconds: float) -> float:
    return seconds * SNAPSHOTS_PER_S * SNAPSHOT_INTERVAL_S


def flight(folder: Path, seconds: float) -> None:
    timed_run(record(folder / "flight", HERE / "flight.yaml", flight_s(seconds)))


def growth(stem: Path, source: Path, seconds: float) -> None:
    short = timed_run(record(Path(f"{stem}-short"), source, seconds))
    long = timed_run(record(Path(f"{stem}-long"), source, LONGER * seconds))
    click.echo(
        f"\nAt {LONGER} times the length: {long.wall_s / short.wall_s:.1f} times the time,"
        f" {long.cpu_s / short.cpu_s:.1f} times the CPU time,"
        f" {long.peak_mb / short.peak_mb:.2f} times the peak memory."
    )


def scaling(folder: Path, seconds: float) -> None:
    growth(folder / "scaling", SCENES / "three-cells.yaml", seconds)


def more_snapshots(folder: Path, seconds: float) -> None:
    growth(folder / "snapshots", HERE / "snapshots.yaml", flight_s(seconds) / 2)


def lte(folder: Path, seconds: float) -> None:
    recording = record(folder / "lte", SCENES / "lte-two-cells.yaml", seconds)
    unit = yardstick(recording)
    cost = whole_run(recording, "--rat", "lte")
    show(recording, unit, [cost])
    click.echo(f"\n{seconds / cost.wall_s:.1f} times as fast as real time.")


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (single, dense, scan, flight, scaling, more_snapshots, lte)
}


@click.command(help=__doc__.replace("\n\n    ", "\n\n\b\n    "))
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "--seconds",
    type=click.FloatRange(min=0.1),
    default=10.0,
    show_default=True,
    help="Length of the unbroken captures. The others grow in proportion.",
)
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default=HERE.parent / "out" / "benchmark",
    help="Where the captures are kept from run to run.",
)
def main(cases: tuple[str, ...], seconds: float, folder: Path) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    folder.mkdir(parents=True, exist_ok=True)
    click.echo(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for case in cases or CASES:
        CASES[case](folder, seconds)


if __name__ == "__main__":
    main()
