import numpy as np
import pytest

from heuristics.binary_quadratic import tabu_search
from tests.support.pmedian import random_binary_quadratic


def test_tabu_search_gives_feasible_points_and_mostly_the_optimum():
    feasible = optimal = 0
    for seed in range(60):
        model, points, costs = random_binary_quadratic(seed)
        x = tabu_search(*model, np.zeros(len(model[1])), seed, 200)
        feasible += len(points) > 0
        if x is not None:
            (cost,) = costs[(points == x).all(axis=1)]
            optimal += cost == pytest.approx(costs.min(), rel=1e-9, abs=0)
    assert optimal >= 0.9 * feasible
