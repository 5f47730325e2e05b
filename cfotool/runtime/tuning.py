"""Settings of a process that is cfotool's own."""

import ctypes
import gc
import importlib.util
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def tune_process() -> None:
    """To be called before numpy is imported."""
    # Work is split by process, and threads would make sums depend on how many there are.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Only the bursts of a span are ever touched, but a huge page is cleared whole.
    os.environ["NUMPY_MADVISE_HUGEPAGE"] = "0"
    gc.set_threshold(50_000)  # imports make many objects, and no garbage
    # Left alone, glibc maps each large temporary anew, and every page of it faults.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)  # the most that it allows
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def defer_unused_imports() -> None:
    """scipy touches all of numpy, whose Fortran and test tools take a tenth of the start-up."""
    for name in ("f2py", "testing"):
        if f"numpy.{name}" in sys.modules:  # find_spec would load a deferred one
            continue
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(sys.modules["numpy"], name, module)
