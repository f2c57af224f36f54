"""Studies on one's own model: reading the LP, many Pyomo solves, and lazy subtour rows."""

import runpy
import tempfile
import time
from typing import Any

import common
import numpy as np
from common import ROOT, capped, geometric_mean, peer_seconds, table, target, timed
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import quadbnb as qb

CITIES, TOURS, CAP = 100, 5, 60


class MostFractional:
    needs_lp = True

    def __init__(self, reading: bool) -> None:
        self.reading = reading

    def choose(self, point: Any, candidates: Any) -> int:
        if self.reading:
            assert point.rows.matrix.shape[0] == len(point.duals)
        return int(candidates[np.abs(point.x[candidates] % 1 - 0.5).argmin()])


def reading() -> None:
    """The same tree of a 30 by 125 knapsack model, with and without a look at rows and duals."""
    rng, model = np.random.default_rng(0), qb.Model()
    weights, x = rng.integers(1, 100, (30, 125)), model.binary("x", 125)
    model.add(weights @ x <= weights.sum(axis=1) // 2)
    model.maximise((weights.mean(axis=0) + rng.integers(0, 50, 125)).round() @ x)

    def milliseconds(reads: bool) -> float:
        options = {"cuts": "none", "heuristics": "none", "node_limit": 2000}
        result = qb.solve(model, branching=MostFractional(reads), **options)
        return 1e3 * result.seconds / result.nodes

    plain, read = np.min([[milliseconds(False), milliseconds(True)] for _ in range(4)], axis=0)
    table(("ms a node", "with rows and duals", "ratio"), [(plain, read, read / plain)])
    target("reading rows and duals at most doubles a node", read <= 2 * plain)


def pyomo() -> None:
    import pyomo.environ as pyo

    def solved(seed: int) -> bool:
        rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
        fixed, unit, size = rng.uniform(5, 20, 5), rng.uniform(1, 3, 5), rng.uniform(5, 10, 5)
        model.on, model.x = pyo.Var(range(5), domain=pyo.Binary), pyo.Var(range(5), bounds=(0, 10))
        model.open = pyo.Constraint(range(5), rule=lambda m, k: m.x[k] <= size[k] * m.on[k])
        model.demand = pyo.Constraint(expr=sum(model.x.values()) >= 16)
        costs = (fixed[k] * model.on[k] + unit[k] * model.x[k] ** 2 for k in range(5))
        model.cost = pyo.Objective(expr=sum(costs))
        return pyo.check_optimal_termination(pyo.SolverFactory("quadbnb").solve(model))

    solved(0)
    answers, seconds = timed(lambda: [solved(seed) for seed in range(100)])
    target(f"100 small Pyomo solves take under 10 s ({seconds:.1f})", all(answers) and seconds < 10)


def _edges(seed: int) -> tuple[Any, Any, Any]:
    """Of a complete graph on random points: both ends and the rounded length."""
    places = np.random.default_rng(seed).uniform(0, 1000, (CITIES, 2))
    first, second = np.triu_indices(CITIES, 1)
    return first, second, np.hypot(*(places[first] - places[second]).T).round()


def _subtours(first: Any, second: Any, values: Any) -> list[tuple[Any, int]]:
    """Both solvers' separation: the edges within each component of the support, and its size."""
    used = values > 1e-6
    support = sparse.coo_array((values[used], (first[used], second[used])), (CITIES, CITIES))
    count, part = connected_components(support, directed=False)
    inner = (np.flatnonzero((part[first] == k) & (part[second] == k)) for k in range(count))
    return list(zip(inner, np.bincount(part).tolist(), strict=True)) if count > 1 else []


class Subtours:
    def __init__(self, ends: Any) -> None:
        self.ends = ends

    def separate(self, point: Any) -> Any:
        for edges, size in _subtours(*self.ends, point["x"]):
            yield qb.Cut(point.variables["x"][edges].sum() <= size - 1)


def _our_tour(seed: int) -> tuple[float, int, float]:
    *ends, length = _edges(seed)
    model = qb.Model()
    x = model.binary("x", len(length))
    model.add([x[(ends[0] == city) | (ends[1] == city)].sum() == 2 for city in range(CITIES)])
    model.minimise(length @ x)
    result = qb.solve(model, constraints=[Subtours(ends)], gap=0, time_limit=CAP)
    return result.objective if result.status == "optimal" else np.nan, result.nodes, result.seconds


def _scip_tour(seed: int) -> tuple[float, int, float]:
    from pyscipopt import SCIP_RESULT, Conshdlr, Model, quicksum

    *ends, length = _edges(seed)
    model = Model()
    x = [model.addVar(vtype="B", obj=float(cost)) for cost in length]

    def broken(solution: Any = None) -> list[tuple[Any, int]]:
        return _subtours(*ends, np.array([model.getSolVal(solution, edge) for edge in x]))

    def add_rows(otherwise: Any) -> dict[str, Any]:
        for edges, size in (found := broken()):
            model.addCons(quicksum(x[edge] for edge in edges) <= size - 1)
        return {"result": SCIP_RESULT.CONSADDED if found else otherwise}

    class Handler(Conshdlr):
        def conscheck(self, _: Any, solution: Any, *flags: Any) -> dict[str, Any]:
            return {"result": SCIP_RESULT.INFEASIBLE if broken(solution) else SCIP_RESULT.FEASIBLE}

        def consenfolp(self, *_: Any) -> dict[str, Any]:
            return add_rows(SCIP_RESULT.FEASIBLE)

        def conssepalp(self, *_: Any) -> dict[str, Any]:
            return add_rows(SCIP_RESULT.DIDNOTFIND)

        def conslock(self, *_: Any) -> None:
            pass

    for city in range(CITIES):
        touching = np.flatnonzero((ends[0] == city) | (ends[1] == city))
        model.addCons(quicksum(x[edge] for edge in touching) == 2)
    last = {"enfopriority": -10, "chckpriority": -10, "sepafreq": 1, "needscons": False}
    model.includeConshdlr(Handler(), "subtours", "subtour elimination", **last)
    model.hideOutput()
    settings = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": True}
    model.setParams(settings | {"misc/usesymmetry": 0, "limits/time": peer_seconds(CAP)})
    start = time.perf_counter()
    model.optimize()
    value = model.getObjVal() if model.getStatus() == "optimal" else np.nan
    return value, model.getNTotalNodes(), time.perf_counter() - start


def salesman() -> None:
    """Both solvers separate at every node, by the same function."""
    _our_tour(0)
    times = []

    def compared(seed: int) -> tuple[Any, ...]:
        (value, nodes, seconds), (theirs, their_nodes, peer) = _our_tour(seed), _scip_tour(seed)
        times.append((seconds, peer))
        shown = capped(peer, not np.isnan(theirs))
        return seed, abs(value - theirs) < 0.5, nodes, seconds, their_nodes, shown, seconds / peer

    header = ("seed", "agree", "nodes", "quadbnb, s", "SCIP's nodes", "PySCIPOpt, s", "ratio")
    rows = table(header, map(compared, range(TOURS)))
    ratio = geometric_mean(seconds / peer for seconds, peer in times)
    target("the optima agree", all(row[1] for row in rows))
    target(f"within twice PySCIPOpt's time, in the geometric mean ({ratio:.2f})", ratio <= 2)


def study() -> None:
    with tempfile.TemporaryDirectory() as folder:
        main = runpy.run_path(str(ROOT / "examples" / "cut_study.py"))["main"]
        outcome, seconds = timed(lambda: main(folder))
    met = seconds < 120 and not outcome.disagreements
    target(f"the worked study runs in under two minutes ({seconds:.0f} s)", met)


if __name__ == "__main__":
    common.main({section.__name__: section for section in (reading, pyomo, salesman, study)})
