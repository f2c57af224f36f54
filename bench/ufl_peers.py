"""SCIP and Bonmin on a quadratic UFL. Each returns (objective, seconds, proven, nodes)."""

import os
import re
import sys
import tempfile

import numpy as np
from common import timed

import quadbnb as qb

GAP = 1e-4
Answer = tuple[float, float, bool, int | None]


def scip(problem: qb.UFL, perspective: bool, cap: float) -> Answer:
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": cap, "limits/gap": GAP})
    y = [model.addVar(vtype="B", obj=cost) for cost in problem.opening_cost]
    for costs in problem.costs.weights.T:
        flows = [model.addVar(ub=1) for _ in y]
        model.addCons(quicksum(flows) == 1)
        for opened, flow, cost in zip(y, flows, costs, strict=True):
            model.addCons(flow <= opened)
            square = model.addVar(ub=1, obj=cost)
            model.addCons(flow * flow <= (square * opened if perspective else square))
    seconds = timed(model.optimize)[1]
    proven = model.getStatus() in ("optimal", "gaplimit")
    return model.getPrimalbound(), seconds, proven, model.getNNodes()


def bonmin(problem: qb.UFL, cap: float) -> Answer:
    """B-BB on the plain model. Call it in a process of its own: it takes over stdout."""
    import casadi as ca

    sites, customers = problem.sites, problem.customers
    y, x = ca.SX.sym("y", sites), ca.SX.sym("x", sites, customers)
    cost = ca.dot(problem.opening_cost, y) + ca.dot(problem.costs.weights, x * x)
    rows = ca.vertcat(ca.sum1(x).T - 1, ca.vec(x - ca.repmat(y, 1, customers)))
    options = {
        "discrete": [True] * sites + [False] * x.numel(),
        "error_on_fail": False,
        "bonmin": {"algorithm": "B-BB", "time_limit": cap, "allowable_fraction_gap": GAP},
    }
    model = {"x": ca.vertcat(y, ca.vec(x)), "f": cost, "g": rows}
    lower = np.concatenate((np.zeros(customers), np.full(x.numel(), -np.inf)))
    with tempfile.TemporaryFile("w+") as log:
        os.dup2(log.fileno(), 1)
        solver = ca.nlpsol("bonmin", "bonmin", model, options)
        answer, seconds = timed(lambda: solver(x0=0.5, lbx=0, ubx=1, lbg=lower, ubg=0))
        sys.stdout.flush()
        log.seek(0)
        nodes = re.findall(r"iterations and (\d+) nodes", log.read())
    proven = solver.stats()["return_status"] == "SUCCESS" and seconds < cap
    return float(answer["f"]), seconds, proven, int(nodes[-1]) if nodes else None
