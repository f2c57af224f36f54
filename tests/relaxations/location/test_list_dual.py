"""The bound on lists of pairs against enumeration and the dense form, heuristics off."""

import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from relaxations.location import list_dual
from tests.relaxations.location.test_dual import random_rows
from tests.support.location import all_plans, dense_form, inside, on_pairs


@pytest.fixture
def short_lists(monkeypatch):
    monkeypatch.setattr(list_dual, "HEADROOM", 0.01)
    monkeypatch.setattr(list_dual, "NEARLY_WORTH", 0.0)
    monkeypatch.setattr(list_dual, "MOST_ROUNDS", 2)


@pytest.mark.parametrize("rounds", [0, 1, 40])
def test_bounds_and_reduced_costs_keep_every_plan(rounds, monkeypatch):
    monkeypatch.setattr(list_dual, "MOST_ROUNDS", rounds)
    for seed in range(40):
        problem, rng = on_pairs(seed, complete=True), np.random.default_rng(seed)
        plans, costs = all_plans(dense_form(problem))
        rows, met = random_rows(rng, plans)
        state = rng.choice(3, problem.sites, p=(0.1, 0.05, 0.85))
        lower, upper = 1.0 * (state == 1), 1.0 * (state > 0)
        here = met & inside(plans, lower, upper)
        node = Subproblem(lower, upper, Deadline(), costs.max(), depth=1, rows=rows)
        outcome = list_dual.ListDual(qb.Context(problem)).solve(node)
        if outcome.verdict is Verdict.INFEASIBLE:
            assert not here.any(), seed
            continue
        rate = outcome.reduced_cost
        implied = outcome.bound + (plans - np.where(rate > 0, lower, upper)) @ rate
        assert (implied[here] <= costs[here] + 1e-12 * np.abs(costs).max()).all(), seed


def test_lists_that_start_far_too_short_give_the_enumerated_optimum(short_lists):
    infeasible = 0
    for seed in range(36):
        problem = on_pairs(seed, sites=8)
        best = all_plans(dense := dense_form(problem))[1].min()
        result = qb.solve(problem, heuristics="none", gap=0)
        infeasible += best == np.inf
        assert result.status == ("infeasible" if best == np.inf else "optimal"), seed
        if best < np.inf:
            assert result.objective == pytest.approx(best, rel=2e-9, abs=0), seed
            assert dense.evaluate(result.solution) == pytest.approx(result.objective, rel=1e-12)
    assert 0 < infeasible < 12


@pytest.mark.parametrize("heuristics", ["none", "default"])
def test_the_rules_and_the_next_best_plans_are_those_of_the_dense_form(heuristics):
    chosen = {} if heuristics == "default" else {"heuristics": heuristics}
    for seed in range(12):
        problem = dataclasses.replace(on_pairs(seed, 20), keep=[3], forbid=[0, 7], today=[1, 2, 9])
        ours, dense = (
            qb.solve(p, alternatives=2, **chosen) for p in (problem, dense_form(problem))
        )
        assert ours.status == dense.status, seed
        assert ours.today["objective"] == pytest.approx(dense.today["objective"])
        if ours.status == "infeasible":
            continue
        costs = [
            [r.objective, *(plan["objective"] for plan in r.alternatives)] for r in (ours, dense)
        ]
        assert costs[0] == pytest.approx(costs[1], rel=1e-8), seed
