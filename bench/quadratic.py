"""A user's own quadratic model with on/off variables: one thread, gap 1e-4.

The buy-in portfolios are Frangioni and Gentile's. Their best known values allow rows to be missed
by 1e-6, which is worth up to 3e-4 of the objective.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import common
import quadratic_models as models
from box_qp import seconds_against_scip
from nonconvex import run_quadbnb, run_scip

import quadbnb as qb

TOLERATED = 3e-4


def warm_up() -> None:
    """Load the libraries and compiled kernels, as SCIP's start is not timed either."""
    qb.solve(models.sample_portfolio(30, 0))
    qb.solve(models.ridge_model(*models.regression_data(30, 0, rows=40)))


def buy_in() -> list[tuple[float, float]]:
    """Returns quadbnb's seconds and SCIP's on each file, counting its cap."""
    warm_up()
    lines, pairs, late = [], [], {20: [], 120: []}
    for entry in common.reference("quadratic"):
        if entry["group"] == "buy-in":
            path, known = common.DATA / "quadratic" / entry["file"], float(entry["optimum"])
            limit = 20 if entry["file"].startswith("pard200") else 120
            ours, scip = run_quadbnb(path, limit), run_scip(path, common.peer_seconds(60))
            right = ours.finished and abs(ours.objective / known - 1) <= TOLERATED
            late[limit].append(not right)
            pairs.append((ours.seconds, scip.seconds))
            times = (common.capped(run.seconds, run.finished) for run in (ours, scip))
            values = (f"{value:.6g}" for value in (known, ours.objective, scip.bound))
            lines.append([entry["file"], *times, ours.nodes, *values])
    header = ["file", "quadbnb s", "SCIP s", "nodes", "best known", "quadbnb", "SCIP's bound"]
    common.table(header, lines)
    common.target("the pard200 files are proven within 20 s each", not any(late[20]))
    common.target("pard300_a and pard400_a are proven within 120 s each", not any(late[120]))
    return pairs


def against_scip() -> None:
    pairs = buy_in()
    print()
    ratio = common.geometric_mean(scip / ours for ours, scip in pairs + seconds_against_scip())
    text = f"over both sets, 30 times faster than SCIP in geometric mean ({ratio:.0f})"
    common.target(text, ratio >= 30)


def _timeline(kind: str, size: int, limit: float) -> dict[str, Any]:
    """Times in seconds from the start of building; that of the good solution also from `solve`."""
    warm_up()
    data = models.regression_data(size, 0) if kind != "assets" else ()
    if kind == "CVXPY":
        models.ridge_problem(*models.regression_data(30, 0, 40)).solve(solver=qb.CvxpySolver())
    start = time.perf_counter()
    if kind == "CVXPY":
        problem = models.ridge_problem(*data)
        problem.solve(solver=qb.CvxpySolver(), time_limit=limit, gap=1e-4)
        result = problem.solver_stats.extra_stats
    else:
        model = models.ridge_model(*data) if data else models.sample_portfolio(size, 0)
        result = qb.solve(model, time_limit=limit)
    built = time.perf_counter() - start - result.seconds
    steps = [step for step in result.history if step.objective is not None]
    good = min(s.seconds for s in steps if s.objective <= 1.01 * result.objective)
    narrow = (s.seconds for s in steps if s.bound is not None and s.bound >= 0.99 * s.objective)
    return {
        "building s": built,
        "solution within 1%, s after that": good,
        "gap of 1%, s in all": min((built + seconds for seconds in narrow), default=None),
        "s in all": built + result.seconds,
        "gap": f"{result.gap:.2%}",
        "MB": common.peak_megabytes(),
    }


def _scip_gap(model: qb.Model) -> str:
    with tempfile.TemporaryDirectory() as folder:
        qb.write(path := Path(folder, "model.lp"), model)
        run = run_scip(path, common.peer_seconds(10))
    if run.objective is None or run.bound < -1e19:
        return "no solution" if run.objective is None else "no bound"
    return f"{1 - run.bound / run.objective:.0%} after {run.seconds:.0f} s"


def subsets() -> None:
    cases = {
        "10 of 1,000 features, Model": ("Model", 1000),
        "10 of 1,000 features, CVXPY": ("CVXPY", 1000),
        "10 of 200 assets": ("assets", 200),
        "10 of 500 assets": ("assets", 500),
    }
    runs = {name: common.isolated(_timeline, *case, 10.0) for name, case in cases.items()}
    ridge = _scip_gap(models.ridge_model(*models.regression_data(1000, 0)))
    scip = [ridge, ridge, *(_scip_gap(models.sample_portfolio(size, 0)) for size in (200, 500))]
    lines = [
        [name, *run.values(), gap] for (name, run), gap in zip(runs.items(), scip, strict=True)
    ]
    common.table(["model", *next(iter(runs.values())), "SCIP's gap"], lines)
    fits = [run["gap of 1%, s in all"] or 99 for name, run in runs.items() if "features" in name]
    common.target("the regressions reach a gap of 1% within 10 s, with building", max(fits) <= 10)
    slowest = max(run["solution within 1%, s after that"] for run in runs.values())
    common.target(f"a solution within 1% of the best after 1 s ({slowest:.2f} s)", slowest <= 1)
    common.target("within 2 GB", max(run["MB"] for run in runs.values()) <= 2048)


def wide() -> None:
    run = common.isolated(_timeline, "Model", 10_000, 60.0)
    common.table(["model", *run], [["10 of 10,000 features", *run.values()]])


def logistic() -> None:
    qb.solve(models.logistic_model(*models.logistic_data(8, 3, 0), 3))
    data = models.logistic_data(20, 5, 0)
    result, ours = common.timed(lambda: qb.solve(models.logistic_model(*data, 5)))
    optimum, theirs = common.timed(lambda: models.enumerated_logistic(*data, 5))
    line = ["5 of 20 features, 200 rows", ours, result.nodes, theirs]
    common.table(["logistic regression", "quadbnb s", "nodes", "enumeration s"], [line])
    right = result.status == "optimal" and abs(result.objective / optimum - 1) <= 1e-4
    common.target("it is proven faster than by enumeration", right and ours < theirs)


if __name__ == "__main__":
    common.main({"scip": against_scip, "subsets": subsets, "wide": wide, "logistic": logistic})
