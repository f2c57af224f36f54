"""What runs in a worker process: one search per run, kept between its tasks."""

import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from bnb.common import Solution
from bnb.driver import Search
from bnb.limits import Deadline
from bnb.parallel.packing import Arrays, unpack_rows
from bnb.parallel.tasks import Report, Task, run_task
from bnb.protocols import Problem
from quadbnb.assembly import Assembly
from quadbnb.assembly import prepare as prepare_problem
from quadbnb.options import Options

_kept = threading.local()


@dataclass
class Blueprint:
    """All that a worker needs to build its own search. It is sent once."""

    problem: Problem
    options: Options
    cuts: Arrays
    initial_bound: float
    debug_solution: Solution | None


def prepare(run: str, blueprint: bytes) -> None:
    """Build this run's search, unless it is the one at hand."""
    if getattr(_kept, "run", None) == run:
        return
    plan: Blueprint = pickle.loads(blueprint)
    assembly = Assembly(prepare_problem(plan.problem, plan.options), plan.options, Deadline())
    if plan.debug_solution is not None:
        assembly.watch(plan.debug_solution)
    assembly.manager.record = None
    assembly.manager.adopt(unpack_rows(plan.cuts))
    search = Search(assembly.setup)
    search.context.initial_bound = plan.initial_bound
    search.context.seed += os.getpid()
    _ = search.processor.relaxation  # loads its libraries, so that their threads are limited too
    threadpool_limits(1)
    _kept.run, _kept.search = run, search


def work(task: Task, run: str, blueprint: bytes = b"") -> Report:
    prepare(run, blueprint)
    return run_task(_kept.search, task)


def follow_parent(parent: int) -> None:
    """For local workers: leave Ctrl-C and SIGTERM to the coordinator, and never outlive it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
