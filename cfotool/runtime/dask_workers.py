"""The same work on a Dask cluster, whose workers see the files at the same paths."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from cfotool import __version__
from cfotool.errors import InputError
from cfotool.runtime.workers import Item, Result, Workers

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 300  # a batch system may take minutes to start the first one


class DaskWorkers(Workers):
    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                '--scheduler needs Dask. In the checkout, run: pip install ".[dask]"'
            ) from error
        self._address = address
        # Dask logs a traceback for each fault that it then raises, and those become messages here.
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error})."
                " Start one with `dask scheduler`, and give the address that it prints."
            ) from error
        try:
            self._client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
            threads = list(self._client.nthreads().values())
        except TimeoutError as error:
            self.close()
            raise InputError(
                f"The scheduler at {address} has no workers. Start them with `dask worker ADDRESS`."
            ) from error
        except OSError as error:
            self.close()
            raise self._lost() from error
        self.count = max(sum(threads), 1)
        if self.count > len(threads) > 0:
            warn(
                f"A Dask worker has {max(threads)} threads, which wait for each other in Python."
                " Start workers with --nthreads 1 and --nworkers set to the number of cores;"
                " `--nworkers auto` overrides --nthreads."
            )

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        died: Callable[[Item], Result],
        ahead: int,
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        def submit(item: Item) -> tuple[Item, Any]:
            if self._client.status != "running":
                raise self._lost()
            return item, self._client.submit(_Call(function, item), pure=False)

        waiting = iter(items)
        running = deque(map(submit, islice(waiting, ahead)))
        while running:
            item, future = running.popleft()
            try:
                result = future.result()  # Dask itself repeats what a lost worker held
            except KilledWorker:
                result = died(item)
            except Exception as error:
                # Dask has many ways to say so, some of them a bare Exception.
                if isinstance(error, CancelledError) or self._client.status != "running":
                    raise self._lost() from error
                raise
            running.extend(map(submit, islice(waiting, 1)))
            yield result

    def close(self) -> None:
        with suppress(OSError):  # the scheduler may be gone
            self._client.close()

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"The scheduler at {self._address} was lost. Start it again, and run the same command"
            " to resume"
        )


class _Call:
    """Opaque to Dask, which would take a dataclass apart in search of futures."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item, self.version = function, item, __version__

    def __call__(self) -> Any:
        if self.version != __version__:
            raise InputError(
                f"A Dask worker has cfotool {__version__}, and this machine {self.version}."
                " Install the same version on all of them."
            )
        return self.function(self.item)
