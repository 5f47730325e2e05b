"""Workers that are processes on this machine."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from itertools import islice
from multiprocessing.process import BaseProcess
from typing import Any

from cfotool.runtime import meter
from cfotool.runtime.tuning import tune_process
from cfotool.runtime.workers import Item, Result, Workers

_POLL_S = 0.1
_counted: Any = None  # in a worker: the count of work done that it shares with its parent


class Processes(Workers):
    """A pool on this machine, which starts when it is first given work."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ProcessPoolExecutor | None = None
        self._others: set[BaseProcess] = set()
        # With no lock, which a killed worker would keep. A lost addition only delays the bar.
        self._counted, self._passed_on = multiprocessing.RawValue("d", 0.0), 0.0

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        died: Callable[[Item], Result],
        ahead: int,
    ) -> Iterator[Result]:
        waiting = iter(items)
        running = deque((item, self._submit(function, item)) for item in islice(waiting, ahead))
        try:
            while running:
                item, future = running.popleft()
                self._wait(future)
                if _broke(future):
                    # Any item may have broken the pool. Alone, this one shows whether it did.
                    self.close()
                    future = self._submit(function, item)
                    if _broke(future):
                        self.close()
                    running = deque(
                        (other, self._submit(function, other) if _broke(its) else its)
                        for other, its in running
                    )
                running.extend((new, self._submit(function, new)) for new in islice(waiting, 1))
                yield died(item) if _broke(future) else future.result()
        finally:
            for _, future in running:
                future.cancel()

    def _wait(self, future: Future[Any]) -> None:
        """Meanwhile, pass on what the workers count."""
        while not future.done():
            wait([future], timeout=_POLL_S)
            counted = self._counted.value
            meter.count(counted - self._passed_on)
            self._passed_on = counted

    def close(self) -> None:
        if self._pool is None:
            return
        for process in set(multiprocessing.active_children()) - self._others:
            process.kill()
        self._pool.shutdown()
        self._pool = None

    def _submit(self, function: Callable[[Item], Result], item: Item) -> Future[Result]:
        if self._pool is None:
            # A fork inherits every import, but is safe only on Linux and with no other thread.
            can_fork = sys.platform == "linux" and threading.active_count() == 1
            context = multiprocessing.get_context("fork" if can_fork else "spawn")
            self._others = set(multiprocessing.active_children())
            self._pool = ProcessPoolExecutor(self.count, context, _start_worker, (self._counted,))
        try:
            return self._pool.submit(_counting, function, item)
        except BrokenExecutor as error:
            failed: Future[Result] = Future()
            failed.set_exception(error)
            return failed


def _broke(future: Future[Any]) -> bool:
    return isinstance(future.exception(), BrokenExecutor)


def _counting(function: Callable[[Item], Result], item: Item) -> Result:
    def add(amount: float) -> None:
        _counted.value += amount

    with meter.watching(add):
        return function(item)


def _start_worker(counted: Any) -> None:
    global _counted
    _counted = counted
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # or the collector would touch, and so copy, every inherited page
    tune_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
