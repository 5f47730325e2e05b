"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float, float], None]  # given the work done, and the work in all


def unwatched(done: float, total: float) -> None:
    """Progress that nobody is shown."""
