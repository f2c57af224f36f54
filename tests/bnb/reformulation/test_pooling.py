"""Pools written with qualities, against enumeration of the blends."""

import numpy as np
import pytest
from scipy.optimize import linprog

import quadbnb as qb


def data(seed):
    rng = np.random.default_rng(seed)
    qualities, limits = rng.uniform(1, 4, (2, 3)), rng.uniform(2, 3, (2, 3))
    costs = np.r_[rng.uniform(5, 9, 2), rng.uniform(8, 12)]
    return qualities, limits, costs, rng.uniform(8, 14, 3), rng.uniform(50, 200, 3)


def pool(seed, unit, by_inflow):
    """Two sources feed the pool, and a third goes straight to the three products."""
    qualities, limits, costs, prices, demand = data(seed)
    model = qb.Model()
    y, x, direct = (model.continuous(name, size) for name, size in (("y", 2), ("x", 3), ("z", 3)))
    q = model.continuous("q", 2, upper=10)
    model.add([unit * y.sum() == x.sum(), x + direct <= demand])
    for k in range(2):
        model.add(unit * qualities[k, :2] @ y == q[k] * (unit * y.sum() if by_inflow else x.sum()))
        model.add(q[k] * x + qualities[k, 2] * direct <= limits[k] * (x + direct))
    model.maximise(prices @ (x + direct) - unit * costs[:2] @ y - costs[2] * direct.sum())
    return model


def profit(seed, share, miss=0.0):
    qualities, limits, costs, prices, demand = data(seed)
    blend = np.array([share, 1 - share])
    rows = [np.hstack([np.eye(3), np.eye(3)])]
    for quality, limit in zip(qualities, limits, strict=True):
        rows.append(np.hstack([np.diag(quality[:2] @ blend - limit), np.diag(quality[2] - limit)]))
    cost = np.r_[costs[:2] @ blend - prices, costs[2] - prices]
    return -linprog(cost, np.vstack(rows), np.r_[demand, np.full(6, miss)]).fun


@pytest.mark.parametrize("seed", range(8))
def test_path_flows_keep_every_blend(seed):
    model = pool(seed, (1.0, 1e-3, 37.0)[seed % 3], by_inflow=seed % 2)
    result = qb.solve(model, heuristics="none", gap=1e-6)
    y = np.array([result.solution["values"][f"y[{i}]"] for i in range(2)])
    exact = max(profit(seed, share) for share in np.linspace(0, 1, 21))
    tolerated = profit(seed, y[0] / (y.sum() or 1.0), miss=1e-6)
    assert result.status == "optimal" and result.bound >= exact - 1e-9
    assert result.objective <= tolerated


def test_they_tighten_the_root(monkeypatch):
    def roots():
        solved = (qb.solve(pool(s, 1.0, False), heuristics="none", node_limit=1) for s in range(6))
        return sum(result.root_bound for result in solved)

    with_paths = roots()
    monkeypatch.setattr("bnb.reformulation.nonconvex.pooling.MOST_PATHS", 0)
    assert with_paths < roots() - 1
