"""How long large general models take to write down, and whether their set-up keeps a time limit.

    python bench/modelling.py build     a sum of squares of 1,000 and 10,000 rows; deep recurrences
    python bench/modelling.py limit     models of 100,000 variables under `time_limit=1`

Each case runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import quadbnb as qb


def squares(rows: int, columns: int = 1000) -> qb.Model:
    rng, model = np.random.default_rng(0), qb.Model()
    a, b = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    model.minimise(((a @ model.continuous("x", columns, None) - b) ** 2).sum())
    return model


def recurrence(levels: int) -> qb.Model:
    """Logistic growth with a harvest in each step, so that each level uses the last one thrice."""
    model = qb.Model()
    harvest, stock = model.continuous("harvest", levels, 0, 0.01), model.continuous("s", (), 0.4, 1)
    for taken in harvest:
        stock = stock + 0.1 * stock * (1 - stock) - taken
    model.add(stock >= 0.5)
    model.maximise(harvest.sum())
    return model


def large(kind: str, size: int) -> qb.Model:
    """Half of the variables are binary, but for the bilinear model."""
    rng, model, half = np.random.default_rng(0), qb.Model(), size // 2
    x, price = model.continuous("x", half, 0, 10), rng.uniform(1, 2, half)
    y = model.continuous("y", half, 0, 10) if kind == "bilinear" else model.binary("y", half)
    model.add(x[:-1] + x[1:] >= rng.uniform(1, 3, half - 1))
    if kind == "bilinear":
        model.add(x * y >= rng.uniform(1, 2, half))
    elif kind == "indicator":
        model.add_indicator(1 - y, x <= 0.5)
    else:
        model.add(x <= 10 * y)
    model.minimise(price @ ((x - 1) ** 2 if kind == "quadratic" else x) + y.sum())
    return model


def subset(features: int) -> qb.Model:
    rng, model = np.random.default_rng(0), qb.Model()
    a, b = rng.normal(size=(200, features)), rng.normal(size=200)
    x, on = model.continuous("x", features, -1, 1), model.binary("on", features)
    model.add([x <= on, -x <= on, on.sum() <= 10])
    model.minimise(((a @ x - b) ** 2).sum() + 0.1 * (x**2).sum())
    return model


class Run(NamedTuple):
    written: float
    solved: float
    status: str
    megabytes: float


def run(make: Callable[..., qb.Model], arguments: tuple[Any, ...], solve: bool) -> Run:
    """Kernels are loaded beforehand, on a small model of the same kind."""
    if solve:
        qb.solve(make(*arguments[:-1], 8), time_limit=1)
    start = time.perf_counter()
    model = make(*arguments)
    written, solved, status = time.perf_counter() - start, 0.0, ""
    if solve:
        result = qb.solve(model, time_limit=1)
        solved = time.perf_counter() - start - written - result.compile_seconds
        status = result.status.value
    return Run(written, solved, status, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("build", "limit"))
    parser.add_argument("--variables", type=int, default=100_000)
    given = parser.parse_args()
    cases: list[tuple[Any, ...]] = [(squares, rows) for rows in (1000, 10_000)]
    cases += [(recurrence, levels) for levels in (16, 400)]
    if solve := given.part == "limit":
        kinds = "linear", "quadratic", "bilinear", "indicator"
        cases = [(large, kind, given.variables) for kind in kinds]
        cases += [(large, "bilinear", 20_000), (subset, 1000), (recurrence, 16), (recurrence, 400)]
    print("| model | written, s | solve, s | status | peak, MB |\n| --- | --- | --- | --- | --- |")
    runs = []
    for make, *arguments in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            runs.append(last := pool.apply(run, (make, tuple(arguments), solve)))
        name = " ".join(map(str, (make.__name__, *arguments)))
        print("| {} | {:.2f} | {:.2f} | {} | {:.0f} |".format(name, *last), flush=True)
    if solve:
        targets = {"within 3 s and 2 GB": all(r.solved < 3 and r.megabytes < 2000 for r in runs)}
    else:
        targets = {
            "1,000 x 1,000 in 1 s and 300 MB": runs[0].written < 1 and runs[0].megabytes < 300,
            "ten times the rows in twelve times as long": runs[1].written <= 12 * runs[0].written,
        }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")


if __name__ == "__main__":
    main()
