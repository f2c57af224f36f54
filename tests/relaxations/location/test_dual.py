"""The bound for linear costs, its fixings and its compiled subtrees, against enumeration."""

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import Row
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict, follow
from relaxations.location import matrix_dual as dual
from tests.support import data_file
from tests.support.location import all_plans, inside, sparse_costs


def instance(seed):
    opening, service = sparse_costs(seed)
    if seed % 5 == 4:  # whose costs may have any sign
        return qb.PMedian(4, opening - opening.mean(), service - service.mean())
    limits = [{}, {"max_open": 4}, {"min_open": 7}, {}][seed % 5]
    return qb.UFL(opening, service, exponent=1, **limits)


def random_rows(rng, plans):
    """Up to two rows, and the plans that meet them."""
    rows, met = [], np.ones(len(plans), bool)
    for _ in range(rng.integers(3)):
        index = np.sort(rng.choice(plans.shape[1], 5, replace=False))
        value, low = rng.choice([-2.0, -1.0, 1.0, 1.0, 3.0], 5), float(rng.integers(-1, 3))
        rows.append(Row(index, value, low, low + rng.choice([0, 1, np.inf])))
        met &= (low <= plans[:, index] @ value) & (plans[:, index] @ value <= rows[-1].upper)
    return tuple(rows), met


@pytest.mark.parametrize("subtree_nodes", [0, 8, 1000])
def test_bounds_reduced_costs_and_children_keep_every_plan_below_the_cutoff(subtree_nodes):
    branched = 0
    for seed in range(60):
        problem, rng = instance(seed), np.random.default_rng(seed)
        plans, costs = all_plans(problem)
        rows, met = random_rows(rng, plans)
        context = qb.Context(problem)
        context.nodes = dual.PLAIN_NODES + subtree_nodes // 4
        context.incumbent = {"open": np.flatnonzero(plans[rng.integers(len(plans))])}
        state = rng.choice(3, problem.sites, p=(0.1, 0.05, 0.85))
        lower, upper = 1.0 * (state == 1), 1.0 * (state > 0)
        here, slack = met & inside(plans, lower, upper), 1e-12 * np.abs(costs).max()
        cutoff = np.append(np.sort(costs[here]), [np.inf] * 4)[seed % 4] + 100 * slack
        node = Subproblem(lower, upper, Deadline(), cutoff, depth=1, rows=rows)
        relaxation = dual.MatrixDual(context)
        outcome = relaxation.solve(node)
        if outcome.verdict is Verdict.INFEASIBLE:
            assert not here.any(), seed
            continue
        rate = outcome.reduced_cost
        implied = outcome.bound + (plans - np.where(rate > 0, lower, upper)) @ rate
        assert (implied[here] <= costs[here] + slack).all(), seed
        if outcome.bound >= cutoff or (children := relaxation.branch(node, outcome)) is None:
            continue
        wanted, covered = here & (costs < cutoff), np.zeros(len(plans), bool)
        for child in children:
            box, ranges = (lower.copy(), upper.copy()), {}
            follow((None, *child.changes), *box, ranges)
            within = wanted & inside(plans, *box, ranges)
            assert (child.bound <= costs[within] + slack).all(), seed
            covered |= within
        assert (covered == wanted).all(), seed
        branched += 1
    assert branched > 30


def test_a_search_with_subtrees_from_the_root_finds_the_enumerated_optimum(monkeypatch):
    monkeypatch.setattr(dual, "PLAIN_NODES", -3)
    for seed in range(30):
        problem = instance(seed)
        plans, costs = all_plans(problem)
        best = {"open": np.flatnonzero(plans[costs.argmin()]).tolist()}
        result = qb.solve(problem, heuristics="none", debug_solution=best, gap=0)
        assert (result.status, result.options["relaxation"]) == ("optimal", "dual"), seed
        assert result.objective == pytest.approx(costs.min(), rel=2e-9, abs=0), seed


def test_the_count_is_branched_on_where_opening_costs_dwarf_the_rest():
    problem = qb.generate("koerkel-ghosh", sites=60, customers=250, cost_class="c")
    result = qb.solve(problem, gap=0, record=True)
    on_sites = qb.solve(problem, gap=0, branching="pseudocost")
    assert (result.status, result.objective) == ("optimal", on_sites.objective)
    assert any(" + " in (node.branch or "") for node in result.tree)


def test_a_large_gap_instance_is_proven():
    problem = qb.read(data_file("ufl-harder/1032GapAS.txt"), problem="ufl", exponent=1)
    result = qb.solve(problem, gap=0)
    assert (result.status, result.objective, result.bound) == ("optimal", 36127, 36127)
