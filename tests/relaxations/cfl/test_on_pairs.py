"""Capacitated location on lists of pairs, against its dense form and enumeration."""

import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.problems.cfl import pair_network
from heuristics.cfl import local_search
from tests.support.location import capacitated, dense_form


@pytest.fixture(autouse=True)
def short_lists(monkeypatch):
    monkeypatch.setattr(pair_network, "DEPTH", 1)
    monkeypatch.setattr(pair_network, "FIRST_HELD", 0)
    monkeypatch.setattr(pair_network, "GUESSES", 1)


def every_plan(problem):
    for count in range(1, problem.sites + 1):
        yield from map(np.array, itertools.combinations(range(problem.sites), count))


def test_flows_on_short_lists_are_the_cheapest():
    for seed in range(20):
        dense = dense_form(problem := capacitated(seed))
        for sites in list(every_plan(problem))[-40::4]:
            expected = dense.network.plan(sites).cost
            assert problem.network.plan(sites).cost == pytest.approx(expected, rel=1e-10), seed


@pytest.mark.parametrize("most_held", [0, 10**6])
def test_the_optimum_is_that_of_enumeration(most_held, monkeypatch):
    monkeypatch.setattr(pair_network, "MOST_HELD", most_held)
    for seed in range(10):
        dense = dense_form(problem := capacitated(seed, 6))
        best = min(
            dense.network.plan(s).cost + dense.opening_cost[s].sum() for s in every_plan(dense)
        )
        result = qb.solve(problem, heuristics="none", gap=0)
        assert result.status == ("infeasible" if best == np.inf else "optimal"), seed
        assert best == np.inf or result.objective == pytest.approx(best, rel=2e-9), seed


@pytest.mark.parametrize("relaxation", ["lagrangian", "benders", "linear"])
def test_each_relaxation_with_heuristics_agrees_with_the_dense_form(relaxation, monkeypatch):
    monkeypatch.setattr(local_search, "EFFORT", 1000)
    for seed in (2, 3, 4):
        dense = dense_form(problem := capacitated(seed, 10))
        result = qb.solve(problem, relaxation=relaxation, gap=1e-7)
        assert result.objective == pytest.approx(qb.solve(dense, gap=0).objective, rel=2e-7)
        flow = np.zeros(problem.pairs.shape)
        for site, customer, share in result.solution["shipments"]:
            flow[site, customer] = share
        shipped = {"open": result.solution["open"], "flow": flow}
        assert dense.evaluate(shipped) == pytest.approx(result.objective, rel=1e-9)
