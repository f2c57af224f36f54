"""CVXPY models against its SCIP back end, and the driver's cost a node against the release's."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import common
import cvxpy as cp
import numpy as np
from common import capped, peer_seconds, table, target, timed

import quadbnb as qb

GAP, CAP = 1e-6, 20
NODES, REPEATS = 30_000, 15


def portfolio(seed: int, size: int = 50, most: int = 10, conic: bool = False) -> cp.Problem:
    """Least risk in percent under five factors, with few assets and a least return."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(size, 5)) * 0.5 + [1, 0, 0, 0, 0]
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.5, 1.5, size))
    share, held = cp.Variable(size), cp.Variable(size, boolean=True)
    rules = [share >= 0, share <= held, cp.sum(share) == 1, cp.sum(held) <= most]
    rules.append(rng.uniform(2, 12, size) @ share >= 8)
    root = np.linalg.cholesky(covariance).T
    risk = cp.norm(root @ share) if conic else cp.quad_form(share, covariance)
    return cp.Problem(cp.Minimize(risk), rules)


def subset(
    seed: int, size: int = 30, most: int = 5, count: int = 100, conic: bool = False
) -> cp.Problem:
    """Neighbouring features correlate at 0.6, and the noise is as strong as the signal."""
    rng = np.random.default_rng(seed)
    correlation = 0.6 ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    design = rng.normal(size=(count, size)) @ np.linalg.cholesky(correlation).T
    signal = design[:, rng.choice(size, most, replace=False)] @ rng.choice([-1, 1], most)
    observed = signal + rng.normal(size=count) * signal.std()
    weight, used = cp.Variable(size), cp.Variable(size, boolean=True)
    rules = [cp.abs(weight) <= 10 * used, cp.sum(used) <= most]
    loss = cp.norm if conic else cp.sum_squares
    return cp.Problem(cp.Minimize(loss(design @ weight - observed)), rules)


def _compared(name: str, make: Callable[[int], cp.Problem], seed: int) -> tuple[Any, ...]:
    ours, theirs, cap = make(seed), make(seed), peer_seconds(CAP)
    _, seconds = timed(lambda: ours.solve(solver=qb.CvxpySolver(), gap=GAP, time_limit=60))
    limits, start = {"limits/gap": GAP, "limits/time": cap}, time.perf_counter()
    try:
        value = theirs.solve(solver=cp.SCIP, scip_params=limits)
        finished = theirs.solver_stats.extra_stats["scip_status"] != "timelimit"
    except cp.SolverError:
        value, finished = np.inf, False
    peer = time.perf_counter() - start
    excess = (ours.value - value) / abs(ours.value)
    agrees = ours.status == cp.OPTIMAL and (abs(excess) if finished else excess) <= 1e-4
    values = f"{ours.value:.6f}", f"{value:.6f}"
    return name, seed, *values, agrees, seconds, capped(peer, finished), peer / seconds


def cvxpy() -> None:
    """Both times are of `Problem.solve`."""
    warnings.simplefilter("ignore")
    models = {
        "portfolio of 50, quad_form": portfolio,
        "portfolio of 50, norm": lambda seed: portfolio(seed, conic=True),
        "best 4 of 15 features, sum_squares": lambda seed: subset(seed, 15, 4, 50),
        "best 4 of 15 features, norm": lambda seed: subset(seed, 15, 4, 50, conic=True),
        "best 5 of 30 features, sum_squares": subset,
    }
    for make in models.values():
        make(0).solve(solver=qb.CvxpySolver(), node_limit=50)
    header = ("model", "seed", "quadbnb", "SCIP", "agree", "quadbnb, s", "SCIP, s", "ratio")
    rows = table(header, (_compared(*model, seed) for model in models.items() for seed in (1, 2)))
    print(f"SCIP is capped at {peer_seconds(CAP):.0f} s; there, ours must be no worse.\n")
    target("the optima agree with SCIP's", all(row[4] for row in rows))
    target("every model is solved faster than by SCIP", all(row[-1] > 1 for row in rows))


def driver() -> None:
    """Each tree's own bench drives a relaxation that costs nothing; the best run counts."""
    code = (
        f"import sys; sys.path[1:1] = ['bench']; import long_runs as b; print(b._drive({NODES})[1])"
    )
    trees = common.released_copy(), common.ROOT
    runs = [[float(common.python_in(tree, "-c", code)) for tree in trees] for _ in range(REPEATS)]
    released, now = np.min(runs, axis=0).tolist()
    table(("released, µs a node", "now, µs a node", "ratio"), [(released, now, now / released)])
    target("the driver's cost a node rises by less than 10%", now < 1.1 * released)


if __name__ == "__main__":
    common.main({"cvxpy": cvxpy, "driver": driver})
