"""Other solvers on location problems.

SCIP and Bonmin take a quadratic UFL, and return (objective, seconds, proven, nodes).
"""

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


def highs_linear(problem: qb.UFL | qb.PMedian, cap: float) -> tuple[float, float, bool]:
    """The strong model of linear costs at gap 0. Returns the gap left, the seconds, and if done."""
    import highspy
    from scipy import sparse

    sites, customers = problem.sites, problem.customers
    cost = np.concatenate((problem.opening_cost, np.ravel(problem.service_cost)))
    each = sparse.kron(sparse.eye(sites), np.ones((customers, 1)))
    served = sparse.kron(np.ones((1, sites)), sparse.eye(customers))
    blocks = [[np.ones((1, sites)), None], [None, served], [-each, sparse.eye(each.shape[0])]]
    matrix, (fewest, most) = sparse.bmat(blocks, format="csr"), problem.open_range
    matrix.eliminate_zeros()
    lower = np.concatenate(([fewest], np.ones(customers), np.full(each.shape[0], -np.inf)))
    upper = np.concatenate(([most], np.ones(customers), np.zeros(each.shape[0])))
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(len(cost), np.zeros(len(cost)), np.ones(len(cost)))
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.changeColsIntegrality(sites, np.arange(sites), np.ones(sites, dtype=np.uint8))
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    for option, value in (("time_limit", cap), ("threads", 1), ("mip_rel_gap", 0.0)):
        highs.setOptionValue(option, value)
    seconds = timed(highs.run)[1]
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().mip_gap, seconds if finished else min(seconds, cap), finished
