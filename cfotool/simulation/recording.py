"""A scene as files: a SigMF recording, its truth, and for a flight its track and sites."""

from __future__ import annotations

import json
import math
import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import astuple, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sigmf.validate import validate

from cfotool import __version__
from cfotool.captures.sigmf_pair import DATA_SUFFIX, META_SUFFIX
from cfotool.errors import InputError
from cfotool.progress import Progress
from cfotool.report.outputs import is_signed
from cfotool.results.atomic import atomic_path, writing
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.cell import Cell
from cfotool.simulation.route import Flight
from cfotool.simulation.scene import Scene
from cfotool.simulation.source import TRUTH

RECORDER = "cfotool simulate"
SIGMF_VERSION = "1.2.0"
SAMPLE_BYTES = {"ci16": 4, "cf32": 8}
FULL_SCALE = 32768
TRACK_INTERVAL_S = 0.2
TRUTH_CHUNK_S = 1.0


@dataclass(frozen=True)
class Files:
    meta: Path
    data: Path
    truth: Path
    track: Path
    sites: Path

    @classmethod
    def named(cls, output: Path) -> Files:
        """`output` is the recording's name, with or without a SigMF suffix."""
        stem = str(
            output.with_suffix("") if output.suffix in (META_SUFFIX, DATA_SUFFIX) else output
        )
        endings = (META_SUFFIX, DATA_SUFFIX, "-truth.csv", "-track.csv", "-sites.csv")
        return cls(*(Path(stem + ending) for ending in endings))


@dataclass(frozen=True)
class Written:
    paths: tuple[Path, ...]
    clipped_share: float  # of the I and Q values


def write_scene(scene: Scene, output: Path, threads: int, progress: Progress) -> Written:
    """Each file appears whole, once all are made. They do not depend on `threads`."""
    files = Files.named(output)
    capture = SceneCapture(scene, cached_tiles=0)
    texts = {files.meta: _metadata(capture), files.truth: _truth(capture)}
    if scene.flight:
        texts[files.track] = _track(scene, scene.flight)
        texts[files.sites] = _sites(scene, scene.flight)
    stale = _earlier_files(files, [files.data, *texts])

    with ExitStack() as stack:
        # The metadata is renamed first: it marks the others as the simulator's to replace.
        drafts = {p: stack.enter_context(atomic_path(p)) for p in [files.data, *reversed(texts)]}
        _require_room(capture, files.data, drafts[files.data].parent)
        with writing(files.data):
            clipped = _write_samples(capture, drafts[files.data], threads, progress)
        for path, lines in texts.items():
            with writing(path), drafts[path].open("w", encoding="utf-8", newline="") as file:
                file.writelines(f"{line}\n" for line in lines)
    for path in stale:
        path.unlink(missing_ok=True)
    paths = (files.meta, files.data, *list(texts)[1:])
    return Written(paths, clipped / (2 * capture.n_samples * capture.n_channels))


def _earlier_files(files: Files, targets: list[Path]) -> list[Path]:
    """Refuse targets that an earlier simulation did not write; return those it would leave over."""
    own = []
    if is_signed(files.meta, f'"core:recorder": "{RECORDER} '):
        flown = (
            [files.track, files.sites] if is_signed(files.meta, _description(flown=True)) else []
        )
        own = [files.meta, files.data, files.truth, *flown]
    for path in astuple(files):
        if path in targets and path not in own and path.exists():
            raise InputError(
                f"{path} exists, and cfotool simulate did not write it. Give another name with -o."
            )
    return [path for path in own if path not in targets]


def _require_room(capture: SceneCapture, target: Path, folder: Path) -> None:
    needed = capture.n_samples * capture.n_channels * SAMPLE_BYTES[capture.scene.receiver.format]
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{target} would take {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free."
            " Shorten duration_s, record `snapshots`, or choose another disk with -o."
        )


def _write_samples(capture: SceneCapture, path: Path, threads: int, progress: Progress) -> int:
    """Returns the number of clipped values."""

    def encode(start: int, count: int) -> tuple[bytes, int, int]:
        values = np.ascontiguousarray(capture.read(start, count).T).view(np.float32)
        if capture.scene.receiver.format == "cf32":
            return values.astype("<f4").tobytes(), 0, start + count
        values = np.rint(values * FULL_SCALE)
        limited = values.clip(-FULL_SCALE, FULL_SCALE - 1)
        over = int(np.count_nonzero(limited != values))
        return limited.astype("<i2").tobytes(), over, start + count

    def in_order(pool: ThreadPoolExecutor) -> Iterator[tuple[bytes, int, int]]:
        waiting: deque[Future[tuple[bytes, int, int]]] = deque()
        for span in capture.tile_spans():
            waiting.append(pool.submit(encode, *span))
            if len(waiting) > 4 * threads:  # enough to keep the threads busy, and memory flat
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)

    clipped, shown = 0, 0
    with path.open("wb") as file, ThreadPoolExecutor(threads) as pool:
        for data, over, done in in_order(pool):
            file.write(data)
            clipped += over
            if (percent := 100 * done // capture.n_samples) > shown:
                progress(shown := percent, 100)
    return clipped


def _description(flown: bool) -> str:
    return "A simulated flight, with its track and sites" if flown else "A simulated scene"


def _metadata(capture: SceneCapture) -> Iterable[str]:
    scene, rate_hz = capture.scene, capture.sample_rate_hz
    assert capture.start_utc is not None
    entries: dict[int, dict[str, Any]] = {}
    fixes = deque(capture.position_fixes)
    for segment in capture.segments:
        entries[segment.start] = {"core:datetime": _stamp(capture.start_utc, segment.time_s)}
        while fixes:
            sample = segment.start + round((fixes[0].time_s - segment.time_s) * rate_hz)
            if sample >= segment.stop:
                break
            fix = fixes.popleft()
            place = [round(fix.longitude, 9), round(fix.latitude, 9), round(fix.altitude_m, 4)]
            entries[sample] = {
                "core:datetime": _stamp(capture.start_utc, fix.time_s),
                "core:geolocation": {"type": "Point", "coordinates": place},
            }
    frequency = {"core:frequency": scene.receiver.center_frequency_hz}
    document = {
        "global": {
            "core:version": SIGMF_VERSION,
            "core:recorder": f"{RECORDER} {__version__}",
            "core:description": _description(scene.flight is not None),
            "core:datatype": f"{scene.receiver.format}_le",
            "core:sample_rate": rate_hz,
            "core:num_channels": capture.n_channels,
        },
        "captures": [{"core:sample_start": n, **frequency, **more} for n, more in entries.items()],
        "annotations": [],
    }
    validate(document)
    return [json.dumps(document, indent=2)]


def _stamp(origin: datetime, later_s: float) -> str:
    time = np.datetime64(origin.replace(tzinfo=None), "ns") + np.timedelta64(round(later_s * 1e9))
    return f"{time}Z"


def _truth(capture: SceneCapture) -> Iterator[str]:
    yield ",".join(column.name for column in TRUTH.columns)
    decimals = [
        0 if column.dtype == "i4" else 9 if column.units == "s" else 3 for column in TRUTH.columns
    ]
    line = ",".join(f"{{:z.{places}f}}" for places in decimals)
    step = math.ceil(TRUTH_CHUNK_S * capture.sample_rate_hz)
    for start in range(0, capture.n_samples, step):
        yield from (line.format(*row) for row in capture.truth(start, start + step).tolist())


def _track(scene: Scene, flight: Flight) -> Iterator[str]:
    yield "time_utc,latitude,longitude,altitude_ellipsoid_m"
    for index in range(math.ceil(scene.length_s / TRACK_INTERVAL_S) + 1):
        time_s = index * TRACK_INTERVAL_S
        yield f"{_stamp(scene.start, time_s)},{_place(flight, flight.position_m(np.array(time_s)))}"


def _sites(scene: Scene, flight: Flight) -> Iterator[str]:
    yield "pci,latitude,longitude,altitude_ellipsoid_m"
    cells = (cell for _, cell, _ in scene.transmitters() if isinstance(cell, Cell))
    yield from dict.fromkeys(f"{c.pci},{_place(flight, c.site_m)}" for c in cells if c.site_m)


def _place(flight: Flight, position_m: Any) -> str:
    return "{:.9f},{:.9f},{:.4f}".format(*flight.frame.to_geodetic(position_m))
