"""Handing subtrees to workers, and taking back what they leave open."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Protocol

from bnb.driver import Search
from bnb.limits import clock
from bnb.node import Node
from bnb.parallel.snapshot import absorb
from bnb.parallel.tasks import Report, Task, arrived, make_task
from bnb.result import Status
from bnb.search.plugins import PluginStatistics

TASK_SECONDS = 0.5
"""Also how long a better incumbent may take to reach the other workers."""
RAMP_SECONDS = 0.02
"""The budget while there are too few open nodes to go round."""
POLL_SECONDS = 0.05
GRACE_SECONDS = 1.0
"""How long a stopping run waits for the tasks in flight."""
MOST_LOSSES = 5
"""After this many lost tasks per worker in a row, the run goes on without workers."""


class Pool(Protocol):
    """Workers behind a `concurrent.futures` executor."""

    def size(self) -> int:
        """How many tasks it can run at once just now; zero while it starts."""

    def submit(self, task: Task) -> "Future[Report]": ...

    def lost(self, future: "Future[Report]") -> bool:
        """Whether a finished future's worker died. If so, the pool has made up for it."""


@dataclass
class _Flight:
    nodes: list[Node]
    first_id: int
    node_limit: int | None


class Coordinator:
    """Nodes stay in `search.in_flight` while out, so the bound and checkpoints count them."""

    def __init__(self, search: Search, pool: Pool, tick: Callable[[], object]) -> None:
        self._search, self._pool, self._tick = search, pool, tick
        self._flights: dict[Future[Report], _Flight] = {}
        self._batch = 1
        self._losses = 0
        self._stop: Status | None = None
        self.statistics = PluginStatistics("workers", "coordinator")
        """Tasks sent, and the seconds that this process spent on them."""

    def run(self) -> Status:
        search = self._search
        while self._flights or search.has_work():
            self._stop = self._stop or search.limit_reached()
            if self._stop is not None:
                return self._wind_down(self._stop)
            self._tick()
            workers = self._pool.size()
            if self._losses >= MOST_LOSSES * max(workers, 1):
                search.monitor.note("workers keep failing: the search goes on without them")
                workers = 0
            self._timed(self._dispatch, workers)
            if self._flights:
                self._collect(POLL_SECONDS)
            elif not workers and self._work_alone() is Status.UNBOUNDED:
                return Status.UNBOUNDED
            if search.obstacle is not None:
                search.monitor.note(search.obstacle)
                status = self._wind_down(Status.UNPROVEN)
                return Status.UNPROVEN if search.in_flight else status
        return self._stop if self._stop is Status.UNBOUNDED else search.conclusion()

    def _work_alone(self) -> Status | None:
        until = time.perf_counter() + POLL_SECONDS
        return self._search.run(lambda: time.perf_counter() > until)

    def _timed(self, work: Callable[..., None], *arguments: object) -> None:
        start = clock()
        work(*arguments)
        self.statistics.seconds += clock() - start

    def _dispatch(self, workers: int) -> None:
        search = self._search
        while len(self._flights) < workers and search.has_work():
            allowance = self._allowance(workers - len(self._flights))
            if allowance == 0:
                return
            plenty = len(search.queue) >= 2 * workers
            count = max(1, min(self._batch, len(search.queue) // (2 * workers)))
            nodes = [search.take() for _ in range(count)]
            task = make_task(search, nodes, TASK_SECONDS if plenty else RAMP_SECONDS, allowance)
            self._flights[self._pool.submit(task)] = _Flight(nodes, task.first_id, allowance)
            self.statistics.calls += 1

    def _allowance(self, idle: int) -> int | None:
        """One task's share of the nodes that the node limit still allows."""
        limit = self._search.setup.node_limit
        if limit is None:
            return None
        promised = sum(flight.node_limit or 0 for flight in self._flights.values())
        return max(0, -((self._search.context.nodes + promised - limit) // idle))

    def _collect(self, seconds: float) -> None:
        for future in wait(self._flights, seconds, FIRST_COMPLETED).done:
            self._timed(self._land, future)

    def _land(self, future: "Future[Report]") -> None:
        search, flight = self._search, self._flights.pop(future)
        if self._pool.lost(future):
            self._losses += 1
            search.monitor.note("a worker was lost: its subtree was queued again")
            for node in flight.nodes:
                search.queue.push(node)
        else:
            self._losses = 0
            self._accept(future.result(), flight)
        for node in flight.nodes:
            del search.in_flight[node.id]
        search.monitor.nodes_done()

    def _accept(self, report: Report, flight: _Flight) -> None:
        search, snapshot = self._search, report.snapshot
        # Workers number their nodes from the same start, so each report's ids move past ours.
        shift = search.processor.next_id - flight.first_id
        search.processor.next_id = snapshot.next_id + shift

        def moved(id_: int) -> int:
            return id_ + shift if id_ >= flight.first_id else id_

        absorb(search, snapshot)
        for node in arrived(snapshot.open_nodes, report.warm_starts):
            node.id, node.parent = moved(node.id), moved(node.parent)
            search.queue.push(node)
        search.queue.keep_budget()
        if search.monitor.tree is not None:
            renamed = (n._replace(id=moved(n.id), parent=moved(n.parent)) for n in report.tree)
            search.monitor.tree += renamed
        if report.seconds < TASK_SECONDS / 2:
            self._batch = min(2 * len(flight.nodes), 4096)
        elif report.seconds >= TASK_SECONDS:
            self._batch = max(1, len(flight.nodes) * 2 // 3)
        self._stop = report.stop or self._stop
        search.obstacle = search.obstacle or report.obstacle

    def _wind_down(self, status: Status) -> Status:
        """Take what arrives shortly; the rest stays open as it was sent."""
        search, until = self._search, time.perf_counter() + GRACE_SECONDS
        while self._flights and time.perf_counter() < until:
            self._collect(POLL_SECONDS)
        if Status.UNBOUNDED in (status, self._stop):
            return Status.UNBOUNDED
        return status if self._flights or search.has_work() else search.conclusion()
