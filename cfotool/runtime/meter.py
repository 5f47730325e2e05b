"""Progress within a chunk, which takes seconds, so that a bar moves before the first one ends.

Code deep inside says which position it has `reached`. That becomes a `count` of work done, which
goes to whoever is `watching`, in this process or in the parent of a pool.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]

_on_position: ContextVar[Listener] = ContextVar("on_position", default=lambda position: None)
_on_work: ContextVar[Listener] = ContextVar("on_work", default=lambda amount: None)


def reached(position: float) -> None:
    _on_position.get()(position)


def count(amount: float) -> None:
    _on_work.get()(amount)


@contextmanager
def watching(listener: Listener) -> Iterator[None]:
    """Tell `listener` of each amount of work that is counted."""
    token = _on_work.set(listener)
    try:
        yield
    finally:
        _on_work.reset(token)


@contextmanager
def sweep(start: float, stop: float, weight: float) -> Iterator[None]:
    """One pass from `start` to `stop`, in which each step forward counts as `weight`."""
    furthest = start

    def advance(position: float) -> None:
        nonlocal furthest
        if furthest < position <= stop:
            count((position - furthest) * weight)
            furthest = position

    token = _on_position.set(advance)
    try:
        yield
        advance(stop)
    finally:
        _on_position.reset(token)
