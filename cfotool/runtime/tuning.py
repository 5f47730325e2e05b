"""Settings of a process that is cfotool's own."""

import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


def tune_process() -> None:
    """To be called before numpy is imported."""
    # Work is split by process, and threads would make sums depend on how many there are.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Bursts touch a small part of a residual's array, and a huge page would be zeroed whole.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    gc.set_threshold(200_000)  # imports make many objects, and no garbage
    # Otherwise glibc maps each large temporary anew, and every page faults: 2 to 5% of a run.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it allows
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_ARENA_MAX, 1)  # so that the main thread can reuse what the pool's frees
