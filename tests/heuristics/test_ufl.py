import itertools

import pytest

import quadbnb as qb
from tests.support import random_ufl, ufl_optimum


@pytest.mark.parametrize("exponent", [1, 1.5, 2])
def test_greedy_opens_the_best_site_in_turn(exponent):
    for seed in range(0, 40, 4):
        problem, opened, value = random_ufl(seed, exponent=exponent), [], float("inf")
        while len(opened) < problem.sites:
            rest = set(range(problem.sites)) - set(opened)
            better, site = min((problem.evaluate({"open": [*opened, i]}), i) for i in rest)
            if better >= value:
                break
            opened, value = [*opened, site], better
        result = qb.solve(problem, node_limit=0, heuristics="greedy")
        assert result.initial_objective == pytest.approx(value)


@pytest.mark.parametrize("exponent", [1, 1.5, 2])
def test_local_search_ends_where_no_move_helps(exponent):
    for seed in range(20):
        problem = random_ufl(seed, exponent=exponent)
        result = qb.solve(problem, node_limit=0, heuristics="local-search", start={"open": [0]})
        opened = set(result.solution["open"])
        for a, b in itertools.product(range(problem.sites), repeat=2):
            other = opened ^ {a, b}
            if other and abs(len(other) - len(opened)) <= 1:
                assert problem.evaluate({"open": list(other)}) >= result.objective * (1 - 1e-9)


@pytest.mark.parametrize("limits", [{"min_open": 6}, {"max_open": 1}])
def test_the_start_keeps_to_the_count(limits):
    problem = qb.generate("ufl", sites=8, customers=30)
    problem = qb.UFL(problem.opening_cost, problem.service_cost, **limits)
    result = qb.solve(problem, node_limit=0)
    assert len(result.solution["open"]) == next(iter(limits.values()))
    assert result.objective >= ufl_optimum(problem)
