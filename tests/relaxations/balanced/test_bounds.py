"""Bounds, fixings and branching against enumeration, under random branching decisions."""

import dataclasses

import numpy as np
import pytest

from bnb.algebra.rows import Row
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.rules import site_rules
from relaxations.balanced import dual
from relaxations.balanced.analytical import analytical_bound, counted_infeasibility
from relaxations.balanced.budgets import BudgetBounds
from relaxations.balanced.fixing import tightened
from relaxations.balanced.lagrangian import Lagrangian
from relaxations.balanced.nlp import ContinuousModel
from tests.support.balanced import all_solutions, noise, optimum, small_problem


def within(points, lower, upper):
    return ((lower <= points) & (points <= upper)).all(axis=1)


def changed(node, changes):
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[changes.column], upper[changes.column] = changes.lower, changes.upper
    return dataclasses.replace(node, lower=lower, upper=upper)


def random_rows(rng, sites):
    rows = []
    for _ in range(rng.integers(3)):
        index = np.sort(rng.choice(sites, rng.integers(1, sites + 1), replace=False))
        value, side = rng.choice([-1.0, 1.0, 2.0], len(index)), float(rng.integers(0, 3))
        rows.append(
            Row(index, value, *[(-np.inf, side), (side, np.inf), (side, side)][rng.integers(3)])
        )
    return tuple(rows)


def walk_down(relaxation, problem, seed):
    rng = np.random.default_rng(seed)
    points, values = all_solutions(problem)
    rows = random_rows(rng, len(problem.capacity))
    for row in rows:
        activity = points[:, row.index] @ row.value
        keep = (row.lower <= activity) & (activity <= row.upper)
        points, values = points[keep], values[keep]
    node = Subproblem(*problem.domain()[:2], Deadline(), rows=rows)
    while (node.lower < node.upper).any():
        inside = within(points, node.lower, node.upper)
        best = values[inside].min(initial=np.inf)
        node.cutoff = best + rng.choice([1e-7, 1e-2, np.inf]) * problem.capacity.mean()
        outcome = relaxation.solve(node)
        if outcome.verdict is Verdict.INFEASIBLE:
            assert best == np.inf
            return
        assert outcome.bound <= best + noise(problem)
        wanted, fixed = inside & (values < node.cutoff), node
        if outcome.fixings is not None:
            fixed = changed(node, outcome.fixings)
            lost = inside & ~within(points, fixed.lower, fixed.upper)
            assert not (lost & wanted).any()
            assert (values[lost] >= outcome.discarded - noise(problem)).all()
        if children := relaxation.branch(fixed, outcome):
            boxes = [changed(fixed, child.changes) for child in children]
            assert (sum(within(points, box.lower, box.upper) for box in boxes)[wanted] == 1).all()
        column = rng.choice(np.flatnonzero(node.lower < node.upper))
        middle = rng.integers(node.lower[column], node.upper[column])
        if rng.random() < 0.5:
            node.upper[column] = middle
        else:
            node.lower[column] = middle + 1
        node.depth, node.warm_start = node.depth + 1, outcome.warm_start


@pytest.mark.parametrize("first_depth", [1, 32])
@pytest.mark.parametrize("seed", range(54))
def test_the_lagrangian_never_loses_a_solution(seed, first_depth, monkeypatch):
    monkeypatch.setattr(dual, "FIRST_DEPTH", first_depth)
    problem = small_problem(seed)
    walk_down(Lagrangian(problem), problem, seed + first_depth)


@pytest.mark.parametrize("seed", range(27))
def test_the_bound_holds_for_far_pairs_that_are_never_listed(seed, monkeypatch):
    monkeypatch.setattr(dual, "FIRST_DEPTH", 2)
    monkeypatch.setattr(dual, "MOST_PAIRS", 0)
    problem = small_problem(seed)
    walk_down(Lagrangian(problem), problem, seed)


@pytest.mark.parametrize("seed", range(18))
def test_line_searches_and_undone_stages_never_lose_a_solution(seed, monkeypatch):
    monkeypatch.setattr(dual, "LEANING", 0)
    monkeypatch.setattr(dual, "RUNAWAY", -np.inf)
    problem = small_problem(seed)
    walk_down(Lagrangian(problem), problem, seed)


@pytest.mark.parametrize("seed", range(18))
def test_the_continuous_model_never_loses_a_solution(seed):
    problem = small_problem(seed, users=5, sites=3)
    walk_down(ContinuousModel(problem), problem, seed)


def test_closed_form_answers_agree_with_enumeration():
    reasons = set()
    for seed in range(120):
        problem = small_problem(seed, users=5, sites=3)
        best, reason = optimum(problem), counted_infeasibility(problem)
        assert analytical_bound(problem) <= best + noise(problem)
        assert reason is None or best == np.inf
        reasons.add(reason and "nowhere" in reason)
    assert reasons == {None, True, False}


def test_the_closed_form_is_the_capacity_left_closed_when_demand_is_high():
    preference = np.ones((2, 3))
    assert analytical_bound(Balanced([9, 9], [5, 4, 3], preference, 2)) == 3
    assert analytical_bound(Balanced([2, 1], [5, 4, 3], preference, 2)) == pytest.approx(12 + 1 - 6)


@pytest.mark.parametrize("seed", range(18))
def test_one_set_of_multipliers_bounds_every_budget(seed):
    problem, multipliers = small_problem(seed, users=5), None
    best = [optimum(dataclasses.replace(problem, budget=budget)) for budget in range(5)]
    bounds = BudgetBounds(problem)
    for budget in (4, 1, 2):
        multipliers = bounds.multipliers(budget, multipliers, Deadline())
        assert (bounds.bounds(multipliers) <= np.array(best) + noise(problem)).all()


@pytest.mark.parametrize("seed", [1, 2, 7, 8, 10])
def test_fixing_is_valid_when_the_bound_came_from_a_sharper_search(seed):
    """Two searches of one site that are cut short may end with different upper bounds."""
    problem = small_problem(seed)
    points, values = all_solutions(problem)
    rules, search = site_rules(problem, ()), dual.DualSearch(problem)
    found = search.maximise(rules, problem.budget, None, dual.QUICK, (np.inf, Deadline()))
    sharper = found._replace(bound=values.min(), multipliers=0.5 * found.multipliers)
    slack = 1e-3 * problem.capacity.mean()
    lower, upper, rise = tightened(sharper, rules, slack)
    assert rise >= slack - noise(problem)
    lost = values[~within(points, lower, upper)]
    assert (lost >= sharper.bound + rise - noise(problem)).all()


def test_the_multipliers_converge_when_every_site_suits_every_user():
    """Long steps then sink them all, to a bound below even the closed form (47,317)."""
    rng = np.random.default_rng(7)
    demand, preference = rng.integers(50, 500, 500), rng.random((500, 100))
    size = rng.uniform(0.5, 1.5, 100)
    problem = Balanced(demand, size * 1.5 * demand.sum() / size.sum(), preference, 70)
    rules = site_rules(problem, ())
    found = dual.DualSearch(problem).maximise(rules, 70, None, dual.COLD, (np.inf, Deadline()))
    assert 47_655 < found.bound < 47_674.6  # the upper end is a known solution's value
