"""Convex quadratic objectives over linear rows: one thread, gap 1e-4.

`scip` gives SCIP 10 s a model (QUADBNB_PEER_SECONDS), or twelve times quadbnb's time if that is
more. `default` sets the two relaxations side by side, at 3 s each, and shows which one is chosen.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
from qp_models import integer_least_squares, lot_sizing, portfolio, subset_regression

import quadbnb as qb
from quadbnb.formats.models.lp_writer import write_lp

GAP = 1e-4
SAMPLES = ("alan", "du-opt5", "meanvarx", "slay04h", "slay05m", "slay08m", "st_testgr1")


def warm_up() -> None:
    """Load the libraries and compiled kernels, as the peer's imports are not timed either."""
    for relaxation in ("qp", "outer"):
        qb.solve(portfolio(20, 4, 0, own_risk=0.8), relaxation=relaxation)


def run_scip(model: qb.Model, limit: float) -> tuple[float, bool, float, float]:
    """Seconds, whether it finished, its objective and its bound."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        write_lp(model, path := Path(folder, "model.lp"))
        scip.readProblem(str(path))
    scip.setParams({"limits/time": limit, "limits/gap": GAP, "lp/threads": 1})
    _, seconds = common.timed(scip.optimize)
    finished = scip.getStatus() in ("optimal", "gaplimit")
    return seconds, finished, scip.getPrimalbound(), scip.getDualbound()


def against_scip() -> None:
    warm_up()
    groups = {
        "integer least squares, 25 variables": {
            "30 equations": integer_least_squares(25, 0),
            "25 equations": integer_least_squares(25, 1, extra=0),
            "100 equations": integer_least_squares(25, 2, extra=75),
        },
        "best subset, 30 features": {
            "5 kept, clear signal": subset_regression(30, 5, 0, signal=10),
            "10 kept, weak signal": subset_regression(30, 10, 1),
            "5 kept, clear signal, residuals": subset_regression(30, 5, 2, 10, residuals=True),
            "10 kept, weak signal, residuals": subset_regression(30, 10, 3, residuals=True),
        },
        "portfolio": {"6 of 50": portfolio(50, 6, 0), "10 of 100": portfolio(100, 10, 0)},
    }
    ratios: dict[str, list[float]] = {group: [] for group in groups}
    disputed = []

    def rows() -> Iterator[list[Any]]:
        for group, models in groups.items():
            for name, model in models.items():
                ours, seconds = common.timed(lambda m=model: qb.solve(m, gap=GAP, time_limit=10))
                limit = max(common.peer_seconds(10), 12 * seconds)
                theirs, finished, objective, bound = run_scip(model, limit)
                proven = ours.status == "optimal"
                margin = 1e-3 * abs(ours.objective)  # SCIP's solutions use its row tolerance
                if objective < ours.bound - margin or bound > ours.objective + margin:
                    disputed.append(name)
                ratios[group].append(theirs / seconds if proven else 0.0)
                times = common.capped(seconds, proven), common.capped(theirs, finished)
                yield [group, name, ours.options["relaxation"], ours.nodes, *times]

    common.table(["kind", "model", "relaxation", "nodes", "quadbnb s", "SCIP s"], rows())
    common.target(f"SCIP disputes no answer ({', '.join(disputed) or 'none'})", not disputed)
    for group in list(groups)[:2]:
        least = min(ratios[group])
        common.target(f"{group}: 10 times faster than SCIP (at least {least:.0f})", least >= 10)


def default() -> None:
    warm_up()
    models = {
        "integer least squares, 15": integer_least_squares(15, 0),
        "subset, 5 of 30": subset_regression(30, 5, 0),
        "subset, 3 of 40, 25 observations": subset_regression(40, 3, 0, signal=5, count=25),
        "subset, 5 of 100": subset_regression(100, 5, 0, signal=3, count=300),
        "portfolio, 6 of 50": portfolio(50, 6, 0),
        "portfolio, 6 of 50, mostly own risk": portfolio(50, 6, 0, own_risk=0.8),
        "portfolio, 10 of 100": portfolio(100, 10, 0),
        "portfolio, 10 of 100, little own risk": portfolio(100, 10, 0, own_risk=0.05),
        "lot sizing, 30": lot_sizing(30, 0),
    } | {name: qb.read(common.DATA / "minlp" / f"{name}.nl") for name in SAMPLES}
    slowdowns = []

    def rows() -> Iterator[list[Any]]:
        for name, model in models.items():
            chosen = qb.solve(model, node_limit=0, heuristics="none").options["relaxation"]
            runs = {r: qb.solve(model, relaxation=r, time_limit=3) for r in ("qp", "outer")}
            slowdowns.append(runs[chosen].seconds / min(run.seconds for run in runs.values()))
            times = (common.capped(run.seconds, run.status == "optimal") for run in runs.values())
            yield [name, chosen, *times]

    common.table(["model", "default", "qp s", "outer s"], rows())
    best = sum(slowdown == 1 for slowdown in slowdowns)
    print(f"The default is the faster on {best} of {len(slowdowns)}", end=", ")
    print(f"and at worst {max(slowdowns):.1f} times slower.")


if __name__ == "__main__":
    common.main({"scip": against_scip, "default": default})
