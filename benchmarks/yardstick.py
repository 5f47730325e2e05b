"""The yardstick: one thread reads, converts and FFTs every sample of a ci16 file once.

    python benchmarks/yardstick.py NAME.sigmf-data

Prints JSON with the best of three times, so that the file comes from the page cache.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.fft

FFT_SIZE = 4096
BATCH = 8  # transforms at a time, which stay in the processor's cache
PASSES = 3


def one_pass_s(path: Path) -> tuple[float, float]:
    """Wall time and CPU time."""
    values = np.empty((BATCH, 2 * FFT_SIZE), "<i2")
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    with path.open("rb", buffering=0) as file:
        while file.readinto(values):
            scipy.fft.fft(values.astype(np.float32).view(np.complex64), overwrite_x=True)
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


if __name__ == "__main__":
    wall_s, cpu_s = min(one_pass_s(Path(sys.argv[1])) for _ in range(PASSES))
    print(json.dumps({"wall_s": wall_s, "cpu_s": cpu_s}))
