"""Tabu search for linear costs, from a poor start and with no help from the tree."""

from types import SimpleNamespace

import numpy as np
import pytest

import quadbnb as qb
from heuristics.location import tabu
from tests.support.location import all_plans, sparse_costs


class Spread(SimpleNamespace):
    """A point that opens a third of every site."""

    def __getitem__(self, block):
        return np.full(self.context.problem.sites, 1 / 3)


@pytest.mark.parametrize(
    "rules", [{}, {"max_open": 3}, {"min_open": 8}, {"keep": [0, 1], "forbid": [2]}, None]
)
def test_tabu_search_reaches_the_enumerated_optimum_within_the_rules(rules):
    for seed in range(10):
        data = sparse_costs(seed)
        problem = qb.PMedian(4, *data) if rules is None else qb.UFL(*data, exponent=1, **rules)
        plans, costs = all_plans(problem)
        allowed = plans[:, problem.kept].all(axis=1) & ~plans[:, problem.forbidden].any(axis=1)
        context = qb.Context(problem)
        context.nodes = 100
        search = tabu.Tabu(problem)
        (solution,) = search.propose(Spread(context=context))
        assert problem.evaluate(solution) == pytest.approx(costs[allowed].min(), 1e-12, 0), seed
