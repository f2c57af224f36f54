"""A Dask cluster as an executor that spreads its tasks over the workers."""

import contextlib
import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from bnb.common import InputError
from quadbnb.extras import require

CONNECT_SECONDS = 10
COUNT_SECONDS = 0.5
"""How long a list of the workers is trusted."""


class Cluster:
    def __init__(self, address: str) -> None:
        distributed = require("distributed", "cluster")
        self.KilledWorker = distributed.KilledWorker
        try:
            if not address.strip():
                raise ValueError("the address is empty")
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"scheduler {address}: cannot connect: {error}") from None
        self._threads: dict[str, int] = {}
        self._counted = -math.inf
        self._executors: dict[str | None, Any] = {}
        self._running: dict[str | None, list[Future[Any]]] = defaultdict(list)

    def connected(self) -> bool:
        return bool(self._client.status == "running")

    def threads(self) -> dict[str, int]:
        """Each worker's number of threads, by its address. Empty if the scheduler is gone."""
        if time.perf_counter() > self._counted + COUNT_SECONDS:
            self._threads, self._counted = {}, time.perf_counter()
            with contextlib.suppress(OSError):
                self._threads = self._client.nthreads() if self.connected() else {}
        return self._threads

    def share(self, data: bytes) -> Any:
        """Send data once, for use as an argument of tasks.

        It goes as a task: `scatter` would wait for a worker, and lose the data with it.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, data, pure=False)

    def submit(self, function: Callable[..., Any], shared: Any, weighted: bool) -> Future[Any]:
        """Call a function on shared data, at the worker with the fewest of our tasks.

        Left to itself, Dask prefers the worker that holds the data. If `weighted`, tasks are
        counted per thread. When that worker leaves, another gets the task.
        """
        for futures in self._running.values():
            futures[:] = [future for future in futures if not future.done()]
        threads = self.threads()
        load = {at: len(self._running[at]) / (threads[at] if weighted else 1) for at in threads}
        address = min(load, key=load.__getitem__, default=None)
        if not self.connected():
            failed: Future[Any] = Future()
            failed.set_exception(CancelledError())
            return failed
        if address not in self._executors:
            place = {"workers": [address], "allow_other_workers": True} if address else {}
            self._executors[address] = self._client.get_executor(pure=False, **place)
        self._running[address].append(self._executors[address].submit(function, shared))
        return self._running[address][-1]

    def cancel_all(self) -> None:
        while self._executors and self.connected():
            with contextlib.suppress(OSError):
                self._executors.popitem()[1].shutdown(wait=False)

    def run_everywhere(self, function: Callable[..., Any], *arguments: Any) -> None:
        if self.connected():
            with contextlib.suppress(OSError):
                self._client.run(function, *arguments, on_error="ignore")

    def close(self) -> None:
        self.cancel_all()
        self._client.close()
