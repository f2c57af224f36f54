import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.search.point import Context
from heuristics.cfl.construction import Greedy
from heuristics.cfl.local_search import LocalSearch
from tests.support.cfl import agrees, cfl_values, random_cfl


@pytest.mark.parametrize("rules", [{}, {"keep": [0], "forbid": [1]}, {"min_open": 2}])
def test_greedy_finds_a_plan_wherever_there_is_one(rules):
    for seed in range(60):
        problem = random_cfl(seed, **rules)
        if values := cfl_values(problem):
            (solution,) = Greedy().construct(Context(problem))
            assert tuple(solution["open"]) in values, seed


@pytest.mark.parametrize("exponent", [1, 2])
def test_local_search_improves_and_keeps_to_rules_and_rows(exponent):
    problem = qb.generate("cfl", sites=10, customers=15, ratio=3, exponent=exponent)
    data = problem.opening_cost, problem.capacity, problem.demand, problem.service_cost
    start = {"open": list(range(9))}
    (free,) = LocalSearch().improve(start, Context(problem))
    assert problem.evaluate(free) < 1.1 * qb.solve(problem).objective < problem.evaluate(start)
    first, second = np.setdiff1d(start["open"], free["open"])[:2]
    problem = qb.CFL(*data, exponent=exponent, keep=[first], forbid=[9])
    rows = tuple(rows_of(problem.variables["open"][second] >= 1))
    (bound,) = LocalSearch().improve(start, Context(problem, constraint_rows=lambda: rows))
    assert {first, second} <= set(bound["open"]) and len(bound["open"]) < 9


def test_heuristics_do_not_change_the_optimum():
    for seed, exponent in itertools.product(range(30), (1, 2)):
        problem = random_cfl(seed, exponent, max_open=2 + seed % 4)
        optimum = min(cfl_values(problem).values(), default=np.inf)
        assert agrees(qb.solve(problem, gap=0), optimum), seed
