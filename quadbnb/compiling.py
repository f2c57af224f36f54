"""Compiling the kernels ahead of use, by solving small instances in every way that there is."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.limits import Deadline, compile_quietly
from quadbnb.generators import generate
from quadbnb.recipes import KINDS, recipe_for

NODES = 400
LARGE = 50
"""Samples with so many sites are there for the kernels that only long default runs call."""
MEGABYTES_A_PROCESS = 600
SHAPES = ("convex", "quadratic", "binary", "small binary", "non-convex")


def _model(shape: str) -> Any:
    """A small general model that takes one of the routes through the solver."""
    from bnb.algebra import functions
    from bnb.problems.model.model import Model

    rng, model = np.random.default_rng(0), Model()
    on = model.binary("on", 40 if shape == "binary" else 12)
    model.add(rng.integers(20, 60, (2, on.size)) @ on <= 17 * on.size)
    if shape.endswith("binary"):
        model.minimise(on @ rng.integers(-9, 10, (on.size, on.size)) @ on)
        return model
    x = model.continuous("x", on.size, upper=4)
    model.add(x <= 4 * on)
    model.add(x.sum() >= 9)
    cost = rng.random(on.size) @ on + ((rng.normal(size=(14, on.size)) @ x - 1) ** 2).sum()
    curved = {"quadratic": 0, "convex": functions.exp(x / 2).sum(), "non-convex": x[1:] @ x[:-1]}
    model.minimise(cost + 10 * curved[shape])
    return model


def _alike_sites() -> Any:
    """Equal opening costs, which call for regions and the longer local searches."""
    costs = generate("ufl", sites=50, customers=50)
    return replace(costs, opening_cost=np.full(50, 8.0))


_SAMPLES: dict[str, list[Callable[[], Any]]] = {
    "ufl": [
        partial(generate, "ufl", sites=12, customers=20),
        partial(generate, "ufl", sites=12, customers=20, exponent=1.5),
        partial(generate, "koerkel-ghosh", sites=20),
        _alike_sites,
        partial(generate, "koerkel-ghosh", sites=150),
        *(partial(generate, "ufl", sites=800, customers=800, exponent=power) for power in (1, 2)),
    ],
    "cfl": [partial(generate, "cfl", sites=12, customers=20, exponent=power) for power in (1, 2)],
    "balanced": [partial(generate, "balanced", sites=12, customers=30)],
    "pmedian": [partial(generate, "pmedian", sites=16, p=4, interaction=share) for share in (1, 0)],
    "qap": [partial(generate, "qap", size=8)],
    "qmst": [partial(generate, "qmst", vertices=8)],
    "minlp": [partial(_model, shape) for shape in SHAPES],
}


def _ways(problem: Any) -> Iterator[dict[str, Any]]:
    """Without heuristics the tree is deep enough to reach branching and fixing."""
    recipe = recipe_for(problem.kind)
    yield {}
    if getattr(problem, "sites", 0) >= LARGE:
        return
    for relaxation in recipe.relaxations:
        yield {"relaxation": relaxation, "heuristics": "none", "node_limit": 4}
    for heuristic in recipe.heuristics:
        yield {"heuristics": heuristic}


def _exercise(kind: str, number: int) -> float:
    """Returns the seconds spent compiling."""
    from quadbnb.solving import solve

    compile_quietly()
    deadline, problem = Deadline(), _SAMPLES[kind][number]()
    for options in _ways(problem):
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
    for kind in kinds:
        recipe_for(kind)
    jobs = {(kind, number) for kind in kinds for number in range(len(_SAMPLES.get(kind, ())))}
    room = psutil.virtual_memory().available // (MEGABYTES_A_PROCESS * 2**20)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = max(1, min(cores, len(jobs), room))
    with ThreadPoolExecutor(workers) as threads, closing(WorkerPool(_serve)) as pool:
        # The samples of one problem share kernels, so they are kept apart.
        futures = [threads.submit(pool.call, *job) for job in sorted(jobs, key=lambda j: j[::-1])]
        done = tqdm(as_completed(futures), "Compiling", len(jobs), disable=not verbose)
        return sum(future.result() for future in done)
