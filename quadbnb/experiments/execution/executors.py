"""Executors of runs: local threads or Dask tasks, each of which waits on one worker process."""

import secrets
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from bnb.common import InputError
from quadbnb.executors.cluster import Cluster
from quadbnb.executors.processes import WorkerLost, WorkerPool
from quadbnb.experiments.execution.worker import Job, RunFailed, Solver, machine

Record = dict[str, Any]
_LOST = "the cluster was lost; finished runs are saved, so run again to go on"
_pools: dict[str, WorkerPool] = {}
"""By experiment. On a Dask worker, nothing else lasts from one task to the next."""


def _pool(experiment: str) -> WorkerPool:
    return _pools.setdefault(experiment, WorkerPool(Solver, logged=True))


def attempt(experiment: str, job: Job, instance: bytes) -> Record:
    """Solve in one of this experiment's processes on this host."""
    try:
        record = _pool(experiment).call(instance, job)
    except RunFailed as failure:
        record = {"status": "error", "message": failure.args[0], "log": failure.args[1]}
    except WorkerLost as loss:
        record = {"status": "crashed", "message": str(loss), "log": loss.log}
        record |= {"status": "hung", "patience": job.patience} if loss.hung else {}
    return record | {"machine": machine()}


def release(experiment: str) -> None:
    """End this experiment's processes on this host, busy or not."""
    _pool(experiment).close()


class Executor:
    """Runs on this machine."""

    def __init__(self, workers: int | None) -> None:
        self._workers, self._token = workers, secrets.token_hex(8)
        self._threads = ThreadPoolExecutor(workers or 1)

    def room(self) -> int:
        """How many runs to have under way."""
        return self._workers or 1

    def share(self, instance: bytes) -> Any:
        return instance

    def submit(self, shared: Any, job: Job) -> Future[Record]:
        return self._threads.submit(attempt, self._token, job, shared)

    def record(self, future: Future[Record]) -> Record:
        return future.result()

    def close(self) -> None:
        release(self._token)
        self._threads.shutdown()


class ClusterExecutor(Executor):
    def __init__(self, workers: int | None, address: str) -> None:
        super().__init__(workers)
        self._cluster = Cluster(address)

    def room(self) -> int:
        if not self._cluster.connected():
            raise InputError(_LOST)
        return self._workers or 2 * sum(self._cluster.threads().values()) or 1

    def share(self, instance: bytes) -> Any:
        return self._cluster.share(instance)

    def submit(self, shared: Any, job: Job) -> Future[Record]:
        return self._cluster.submit(partial(attempt, self._token, job), shared, weighted=True)

    def record(self, future: Future[Record]) -> Record:
        try:
            return future.result()
        except self._cluster.KilledWorker:
            return {"status": "crashed", "message": "each worker that took this run was lost"}
        except (CancelledError, OSError):
            raise InputError(_LOST) from None

    def close(self) -> None:
        self._cluster.run_everywhere(release, self._token)
        self._cluster.close()
