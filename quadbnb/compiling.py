"""Compiling the kernels ahead of use, by solving small instances in every way that there is."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Any

from bnb.common import InputError
from bnb.limits import Deadline, compile_quietly
from quadbnb.recipes import KINDS, recipe_for

NODES = 400
MEGABYTES_A_PROCESS = 600


def _exercise(kind: str, number: int) -> float:
    """Returns the seconds spent compiling."""
    from quadbnb.solving import solve

    compile_quietly()
    recipe, deadline = recipe_for(kind), Deadline()
    problem, ways = (*recipe.warm_up, *recipe.warm_up_large)[number](), list[dict[str, Any]]([{}])
    if number < len(recipe.warm_up):  # without heuristics, a tree reaches branching and fixing
        ways += [
            {"relaxation": r, "heuristics": "none", "node_limit": 4} for r in recipe.relaxations
        ]
        ways += [{"heuristics": heuristic} for heuristic in recipe.heuristics]
    for options in ways:
        with warnings.catch_warnings(action="ignore"):
            try:
                solve(problem, **{"gap": 0, "node_limit": NODES, "time_limit": 5} | options)
            except InputError:  # that method does not apply to this instance
                continue
    return deadline.compile_seconds()


def _serve(_parent: object) -> Callable[[str, int], float]:
    return _exercise


def compile(problems: str | Sequence[str] = (), *, verbose: bool = False) -> float:
    """Compile the kernels of these problems, or of all, on every core.

    Returns the seconds that all processes together spent compiling: 0 if all was there already.
    """
    import psutil
    from tqdm import tqdm

    from quadbnb.executors.processes import WorkerPool

    kinds = [problems] if isinstance(problems, str) else list(problems) or list(KINDS)
    counts = {k: len(recipe_for(k).warm_up) + len(recipe_for(k).warm_up_large) for k in kinds}
    jobs = [(kind, number) for kind, count in counts.items() for number in range(count)]
    room = psutil.virtual_memory().available // (MEGABYTES_A_PROCESS * 2**20)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = max(1, min(cores, len(jobs), room))
    with ThreadPoolExecutor(workers) as threads, closing(WorkerPool(_serve)) as pool:
        # The samples of one problem share kernels, so they are kept apart.
        futures = [threads.submit(pool.call, *job) for job in sorted(jobs, key=lambda j: j[::-1])]
        done = tqdm(as_completed(futures), "Compiling", len(jobs), disable=not verbose)
        return sum(future.result() for future in done)
