"""The coordinator's pools of workers: local processes, or a Dask cluster."""

import uuid
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from bnb.parallel.tasks import Report, Task
from quadbnb.executors.cluster import Cluster
from quadbnb.executors.processes import Worker, WorkerLost
from quadbnb.longrun.worker import serve, work


def _died(future: Future[Any], *kinds: type[BaseException]) -> bool:
    return future.cancelled() or isinstance(future.exception(), (CancelledError, *kinds))


class LocalPool:
    def __init__(self, blueprint: bytes, workers: int) -> None:
        self._blueprint, self._threads = blueprint, ThreadPoolExecutor(workers)
        self._starts: dict[Worker, Future[Any]] = {}
        self._busy: dict[Future[Report], Worker] = {}
        for _ in range(workers):
            self._start()

    def _start(self) -> None:
        worker = Worker(serve)
        self._starts[worker] = self._threads.submit(worker.call, "", None, self._blueprint)

    def size(self) -> int:
        return sum(start.done() for start in self._starts.values())

    def submit(self, task: Task) -> Future[Report]:
        ready = (worker for worker, start in self._starts.items() if start.done())
        worker = next(worker for worker in ready if worker not in self._busy.values())
        future = self._starts[worker]
        if future.exception() is None:
            future = self._threads.submit(worker.call, "", task)
        self._busy[future] = worker
        return future

    def lost(self, future: Future[Report]) -> bool:
        worker = self._busy.pop(future)
        if died := _died(future, WorkerLost):
            worker.close()
            del self._starts[worker]
            self._start()
        return died

    def close(self) -> None:
        for worker in self._starts:
            worker.close()
        self._threads.shutdown()


class ClusterPool:
    """One task at a time for each of the cluster's worker processes."""

    def __init__(self, blueprint: bytes, cluster: Cluster) -> None:
        self._run, self._cluster = uuid.uuid4().hex, cluster
        self._blueprint = cluster.share(blueprint) if cluster.connected() else None

    def size(self) -> int:
        if not (workers := len(self._cluster.threads())):
            self._cluster.cancel_all()  # or they would wait for a worker to join
        return workers

    def submit(self, task: Task) -> Future[Report]:
        return self._cluster.submit(partial(work, self._run, task), self._blueprint, weighted=False)

    def lost(self, future: Future[Report]) -> bool:
        return _died(future, self._cluster.KilledWorker, OSError)
