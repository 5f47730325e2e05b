"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float, float], None]  # given the work done, and the work in all


def unwatched(done: float, total: float) -> None:
    """Progress that nobody is shown."""


def part_of(progress: Progress, before: float, size: float, total: float) -> Progress:
    """Progress of one part of the work, which begins when `before` of `total` is done."""
    return lambda done, whole: progress(before + size * done / whole, total)
