"""HiGHS and SCIP on the strong model of a CFL. Each returns (objective, seconds, proven).

The model has ``x <= y`` for every pair, a capacity row for each site, and ``Σ s y >= Σ d``.
The time to build it is not counted.
"""

import numpy as np
from common import timed
from scipy import sparse

import quadbnb as qb

Answer = tuple[float, float, bool]


def highs(problem: qb.CFL, gap: float, cap: float) -> Answer:
    import highspy

    sites, customers = problem.sites, problem.customers
    arcs, eye = sites * customers, sparse.eye_array
    matrix = sparse.block_array(
        [
            [None, sparse.kron(np.ones((1, sites)), eye(customers))],
            [-sparse.kron(eye(sites), np.ones((customers, 1))), eye(arcs)],
            [-sparse.diags_array(problem.capacity), sparse.kron(eye(sites), [problem.demand])],
            [sparse.csr_array([-problem.capacity]), None],
        ],
        format="csr",
    )
    lower = np.append(np.ones(customers), np.full(arcs + sites + 1, -np.inf))
    upper = np.concatenate((np.ones(customers), np.zeros(arcs + sites), [-problem.demand.sum()]))
    model = highspy.Highs()
    model.silent()
    for name, value in (("threads", 1), ("time_limit", cap), ("mip_rel_gap", gap)):
        model.setOptionValue(name, value)
    columns = np.arange(sites + arcs, dtype=np.int32)
    model.addVars(len(columns), np.zeros(len(columns)), np.ones(len(columns)))
    cost = np.append(problem.opening_cost, problem.service_cost)
    model.changeColsCost(len(columns), columns, cost)
    model.changeColsIntegrality(sites, columns[:sites], np.ones(sites, dtype=np.uint8))
    model.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    seconds = timed(model.run)[1]
    proven = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue(), seconds, proven


def scip(problem: qb.CFL, gap: float, cap: float, perspective: bool = True) -> Answer:
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": cap, "limits/gap": gap})
    squared = problem.exponent == 2
    y = [model.addVar(vtype="B", obj=cost) for cost in problem.opening_cost]
    flows = []
    for opened, costs, capacity in zip(y, problem.service_cost, problem.capacity, strict=True):
        flows.append([model.addVar(ub=1, obj=0 if squared else cost) for cost in costs])
        load = quicksum(d * flow for d, flow in zip(problem.demand, flows[-1], strict=True))
        model.addCons(load <= capacity * opened)
        for flow, cost in zip(flows[-1], costs, strict=True):
            model.addCons(flow <= opened)
            if squared:
                square = model.addVar(ub=1, obj=cost)
                model.addCons(flow * flow <= (square * opened if perspective else square))
    for shares in zip(*flows, strict=True):
        model.addCons(quicksum(shares) == 1)
    held = quicksum(size * opened for size, opened in zip(problem.capacity, y, strict=True))
    model.addCons(held >= problem.demand.sum())
    seconds = timed(model.optimize)[1]
    return model.getPrimalbound(), seconds, model.getStatus() in ("optimal", "gaplimit")
