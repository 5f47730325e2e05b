"""CPU time and peak memory of opening, reading and checking a recording in each format.

python benchmarks/reading.py [MILLIONS_OF_SAMPLES]
"""

from __future__ import annotations

import json
import multiprocessing
import resource
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.captures import open_capture
from cfotool.captures.health import inspect
from cfotool.settings.capture import CaptureSettings

SPAN = 100_000
FILES = ("ci16.sigmf-meta", "floats.cf32", "pairs.h5", "single.mat", "ci16.sigmf.gz", "counts.csv")


def write_files(folder: Path, n_spans: int) -> None:
    import h5py
    from scipy.io import savemat

    span = np.random.default_rng(1).normal(0, 300, (SPAN, 2)).astype("<i2")
    counts = np.tile(span, (n_spans, 1))
    signal = (counts / np.float32(32768)).view(np.complex64)
    counts.tofile(folder / "ci16.sigmf-data")
    (folder / "ci16.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci16_le"}}))
    signal.tofile(folder / "floats.cf32")
    with h5py.File(folder / "pairs.h5", "w") as file:
        file["iq"] = counts
    savemat(folder / "single.mat", {"iq": signal})
    with tarfile.open(folder / "ci16.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for name in ("ci16.sigmf-meta", "ci16.sigmf-data"):
            archive.add(folder / name, name)
    (folder / "counts.csv").write_text("".join(f"{i},{q}\n" for i, q in span.tolist()) * n_spans)


def measure(path: Path) -> str:
    times = [time.process_time()]
    capture = open_capture(path, CaptureSettings(sample_rate_hz=30.72e6))
    times.append(time.process_time())
    for start in range(0, capture.n_samples, SPAN):
        capture.read(start, SPAN)
    times.append(time.process_time())
    inspect(capture, capture.segments[0], 0, capture.n_samples)
    times.append(time.process_time())
    open_s, read_s, health_s = np.diff(times)
    to_ns = 1e9 / capture.n_samples
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{path.name:16}{open_s:8.3f}{read_s * to_ns:9.1f}{health_s * to_ns:11.1f}{peak_mb:9.0f}"


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that each peak of memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> None:
    millions = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write_files, Path(name), millions * 10**6 // SPAN)
        print(f"{millions} million samples; CPU time, with reading and health per sample")
        print(f"{'file':16}{'open s':>8}{'read ns':>9}{'health ns':>11}{'peak MB':>9}")
        for file in FILES:
            print(in_new_process(measure, Path(name) / file))


if __name__ == "__main__":
    main()
