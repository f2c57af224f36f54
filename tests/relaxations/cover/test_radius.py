"""Both searches for a centre, against all plans of instances that need a real tree."""

import itertools

import numpy as np
import pytest

import quadbnb as qb
from relaxations.cover.dominance import dominators
from relaxations.cover.radius import Radius


def drawn(seed):
    """By turns points on a plane, and a table with ties and pairs that cannot be used."""
    rng, p = np.random.default_rng(seed), 3 + seed % 3
    rules = {"p": p, "keep": [0] * (seed % 5 == 0), "forbid": [1] * (seed % 4 == 0)}
    if seed % 2:
        table = rng.integers(0, 40, (16, 60)) * (1.0, 1e-6, 1e9)[seed % 3]
        return qb.Centre(distances=np.where(rng.random(table.shape) < 0.1, np.inf, table), **rules)
    places = {"site_coordinates": rng.random((16, 2)), "customer_coordinates": rng.random((150, 2))}
    return qb.Centre(**places, **rules)


@pytest.mark.parametrize("bisecting", [True, False])
def test_the_radius_is_that_of_enumeration(bisecting, monkeypatch):
    monkeypatch.setattr("heuristics.location.covering.PATIENCE", 0)
    if not bisecting:
        monkeypatch.setattr(Radius, "_bisected", lambda self, node, best: best)
    for seed in range(14):
        problem = drawn(seed)
        sites = np.setdiff1d(np.arange(16), problem.forbidden)
        plans = np.array([*itertools.combinations(sites, problem.p)])
        plans = plans[plans[:, 0] == 0] if problem.keep else plans
        least = problem.table[plans].min(axis=1).max(axis=1).min()
        result = qb.solve(problem, heuristics="none", gap=0)
        assert (result.status, result.objective, result.bound) == ("optimal", least, least), seed


def test_each_set_gets_a_largest_one_that_holds_it():
    sets = np.random.default_rng(0).random((200, 70)) < np.linspace(0, 0.99, 200)[:, None] ** 4
    holds = (sets[:, None] <= sets[None]).all(axis=2)
    found = dominators(sets)
    leaders = np.unique(found)
    assert holds[np.arange(200), found].all() and len(leaders) < 200
    assert holds[np.ix_(leaders, leaders)].sum() == len(leaders)
