"""What every kind of worker offers. The plain kind works in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

DIED = "its worker process was killed or crashed. If memory ran out, use fewer with -j"


class Workers:
    """Does the work in this process."""

    count = 1

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        died: Callable[[Item], Result],
        ahead: int,
    ) -> Iterator[Result]:
        """Results in order, with at most `ahead` under way or waiting.

        `died` stands in for `function` on an item that takes its worker down with it.
        """
        return map(function, items)

    def close(self) -> None:
        """Stop whatever is still running."""
