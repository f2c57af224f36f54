"""Where runs are carried out: on this machine, or on a Dask cluster."""

import secrets
import time
import warnings
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

from bnb.common import InputError
from quadbnb.experiments.execution.processes import attempt, release
from quadbnb.experiments.execution.worker import Job


class Local:
    """Threads, each of which waits on one process."""

    def __init__(self, threads: futures.Executor, workers: int) -> None:
        self._threads, self._workers = threads, workers
        self.token = secrets.token_hex(8)

    def room(self) -> int:
        return self._workers

    def send(self, instance: bytes) -> Any:
        return instance

    def submit(self, instance: Any, job: Job) -> Any:
        return self._threads.submit(attempt, self.token, instance, job)

    def finished(self, running: list[Any]) -> set[Any]:
        return futures.wait(running, 1, futures.FIRST_COMPLETED).done

    def record(self, future: Any) -> dict[str, Any]:
        return future.result()


class Cluster:
    """Dask tasks, each of which waits on one process on its worker's host."""

    def __init__(self, client: Any, workers: int | None) -> None:
        self._client, self._workers = client, workers
        self.token = secrets.token_hex(8)

    def room(self) -> int:
        if self._client.status != "running":
            raise _lost()
        try:
            return self._workers or 2 * sum(self._client.nthreads().values()) or 1
        except OSError:
            raise _lost() from None

    def send(self, instance: bytes) -> Any:
        # As a task, and not scattered, so that the scheduler can restore it when a worker is lost.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, instance, pure=False)

    def submit(self, instance: Any, job: Job) -> Any:
        return self._client.submit(_attempt, self.token, instance, _Whole(job), pure=False)

    def finished(self, running: list[Any]) -> set[Any]:
        """What ends within a second; then the caller looks again whether workers have joined."""
        for _ in range(50):
            if done := {future for future in running if future.done()}:
                return done
            time.sleep(0.02)
        return set()

    def record(self, future: Any) -> dict[str, Any]:
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker:
            return {"status": "crashed", "message": "each worker that took this run was lost"}
        except (futures.CancelledError, OSError):
            raise _lost() from None

    def release(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.run(release, self.token, on_error="ignore")


class _Whole:
    """Keeps Dask from searching a job's dicts and tuples for tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _attempt(token: str, instance: bytes, whole: _Whole) -> dict[str, Any]:
    return attempt(token, instance, whole.job)


def _lost() -> InputError:
    return InputError("the cluster was lost; finished runs are saved, so run again to go on")


@contextmanager
def venue(workers: int | None, scheduler: str | None) -> Iterator[Local | Cluster]:
    """On leaving, every process that was started for the runs is ended."""
    if scheduler is None:
        with futures.ThreadPoolExecutor(workers or 1) as threads:
            local = Local(threads, workers or 1)
            try:
                yield local
            finally:
                release(local.token)
        return
    from quadbnb.cluster import connect

    with connect(scheduler) as client:
        cluster = Cluster(client, workers)
        try:
            yield cluster
        finally:
            cluster.release()
