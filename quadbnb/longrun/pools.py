"""The two kinds of worker pool: local processes, and a Dask cluster."""

import os
import time
import uuid
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from bnb.parallel.tasks import Report, Task
from quadbnb.longrun import worker

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _died(future: "Future[Any]", *kinds: type[BaseException]) -> bool:
    return future.cancelled() or isinstance(future.exception(), (CancelledError, *kinds))


class _Slot:
    """One process with an executor of its own, so that its death costs no other its task."""

    def __init__(self, run: str, blueprint: bytes) -> None:
        from loky import ProcessPoolExecutor  # unlike the standard one, it reruns no user's script

        self.executor = ProcessPoolExecutor(
            1, initializer=worker.follow_parent, initargs=(os.getpid(),), env=ONE_THREAD
        )
        self.starting: Future[None] = self.executor.submit(worker.prepare, run, blueprint)
        self.task: Future[Report] | None = None

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)


class LocalPool:
    def __init__(self, blueprint: bytes, workers: int) -> None:
        self._start = (uuid.uuid4().hex, blueprint)
        self._slots = [_Slot(*self._start) for _ in range(workers)]

    def _ready(self) -> list[_Slot]:
        return [slot for slot in self._slots if slot.starting.done()]

    def size(self) -> int:
        return len(self._ready())

    def submit(self, task: Task) -> "Future[Report]":
        slot = next(slot for slot in self._ready() if slot.task is None)
        try:
            slot.starting.result()
            slot.task = future = slot.executor.submit(worker.work, task, self._start[0])
        except BrokenExecutor as error:
            slot.task = future = Future()
            future.set_exception(error)
        return future

    def lost(self, future: "Future[Report]") -> bool:
        place = next(place for place, slot in enumerate(self._slots) if slot.task is future)
        self._slots[place].task = None
        if not _died(future, BrokenExecutor):
            return False
        self._slots[place].close()
        self._slots[place] = _Slot(*self._start)
        return True

    def close(self) -> None:
        for slot in self._slots:
            slot.close()


class DaskPool:
    """One task at a time for each of the cluster's worker processes."""

    def __init__(self, blueprint: bytes, client: Any) -> None:
        self._run, self._blueprint, self._client = uuid.uuid4().hex, blueprint, client
        self._executor = client.get_executor(pure=False)
        self._scattered: Any = None
        self._size, self._counted = 0, -float("inf")

    def size(self) -> int:
        if time.perf_counter() > self._counted + 1:
            self._counted = time.perf_counter()
            try:
                self._size = len(self._client.nthreads()) if self._connected() else 0
            except OSError:
                self._size = 0
        return self._size

    def _connected(self) -> bool:
        return bool(self._client.status == "running")

    def submit(self, task: Task) -> "Future[Report]":
        try:
            if not self._connected():
                raise ConnectionError("the scheduler is gone")
            if self._scattered is None or self._scattered.status != "finished":
                self._scattered = self._client.scatter(self._blueprint, hash=False, timeout=10)
            return self._executor.submit(worker.work, task, self._run, self._scattered)
        except (OSError, CancelledError) as error:
            failed: Future[Report] = Future()
            failed.set_exception(error)
            return failed

    def lost(self, future: "Future[Report]") -> bool:
        from distributed import KilledWorker

        return _died(future, KilledWorker, OSError)

    def close(self) -> None:
        if self._connected():
            self._executor.shutdown(wait=False)
