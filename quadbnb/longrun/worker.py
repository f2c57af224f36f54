"""What runs in a worker process: one search per run, kept between its tasks."""

import os
import pickle
import signal
from collections.abc import Callable
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from bnb.common import Solution
from bnb.driver import Search
from bnb.limits import Deadline
from bnb.parallel.packing import Arrays, unpack_rows
from bnb.parallel.tasks import Report, Task, run_task
from bnb.protocols import Problem
from quadbnb.assembly import Assembly, prepare
from quadbnb.executors.processes import Parent
from quadbnb.options import Options

_searches: dict[str, Search] = {}


@dataclass
class Blueprint:
    """All that a worker needs to build its own search. It is sent once."""

    problem: Problem
    options: Options
    scale: float
    cuts: Arrays
    initial_bound: float
    debug_solution: Solution | None


def _search_of(blueprint: bytes) -> Search:
    plan: Blueprint = pickle.loads(blueprint)
    prepared = prepare(plan.problem, plan.options)
    prepared = replace(prepared, problem=prepared.problem.rescaled(plan.scale))
    assembly = Assembly(prepared, plan.options, Deadline())
    assembly.setup.restarts = 0
    if plan.debug_solution is not None:
        assembly.watch(plan.debug_solution)
    assembly.manager.record = None
    assembly.manager.adopt(unpack_rows(plan.cuts))
    search = Search(assembly.setup)
    search.context.initial_bound = plan.initial_bound
    search.context.seed += os.getpid()
    _ = search.processor.relaxation  # loads its libraries, so that their threads are limited too
    threadpool_limits(1)
    return search


def work(run: str, task: Task | None, blueprint: bytes = b"") -> Report | None:
    """Solve a task in this run's search, which is built first if need be."""
    for other in _searches.keys() - {run}:
        _searches.pop(other, None)
    search = _searches.pop(run, None) or _search_of(blueprint)  # no two threads hold it at once
    report = None if task is None else run_task(search, task)
    _searches[run] = search
    return report


def serve(_parent: Parent) -> Callable[..., Report | None]:
    """The service of a local worker, which leaves Ctrl-C and SIGTERM to the coordinator."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    return work
