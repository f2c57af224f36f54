import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.search.translation import Translation
from cuts.families import Family
from cuts.manager import CutManager
from cuts.policy import CutPolicy
from tests.support import hard_ufl, random_ufl, ufl_optimum

PROBLEM = qb.generate("ufl", sites=6, customers=6, seed=2)
SAME = Translation(PROBLEM)
Y = PROBLEM.variables["open"]


class Listed:
    def __init__(self, *cuts, name="listed"):
        self.cuts, self.name, self.depths = cuts, name, []

    def separate(self, point):
        self.depths.append(point.depth)
        yield from self.cuts


def manager(*families, holds="linear", **policy):
    context = qb.Context(PROBLEM)
    wrapped = [Family(family, "cut family", SAME) for family in families]
    made = CutManager(context, SAME, wrapped, CutPolicy(**policy), holds)

    def separate(value, bounds=(1.0,)):
        made.rows(())
        point = qb.Point(context, np.full(6, value), np.zeros(6), np.ones(6))
        return made.separate(point, list(bounds))

    return made, separate


def test_multiples_of_one_cut_enter_once():
    made, separate = manager(Listed(Y[0] + Y[1] <= 1, 3 * Y[1] + 3 * Y[0] <= 3, -Y[0] >= Y[1] - 1))
    assert separate(0.9) == ()
    assert len(made.rows(())) == 1
    assert separate(0.9) is None


def test_the_most_violated_cuts_enter_first():
    made, separate = manager(Listed(Y[0] <= 0.8, Y[1] <= 0.1, Y[2] <= 1), cuts_per_round=1)
    separate(0.9)
    assert [row.index.tolist() for row in made.rows(())] == [[1]]


def test_a_slack_cut_retires_and_returns_when_violated():
    family = Listed(Y[0] <= 0.5)
    made, separate = manager(family, max_age=2)
    separate(0.9)
    family.cuts = ()
    separate(0.1), separate(0.1)
    assert made.rows(()) == ()
    separate(0.9)
    assert len(made.rows(())) == 1


def test_rounds_stop_when_the_bound_tails_off():
    family = Listed(Y[0] <= 0.5)
    _, separate = manager(family, patience=2)
    assert separate(0.9, [1.0, 2.0, 2.0, 2.0]) is None
    assert family.depths == []


@pytest.mark.parametrize(("holds", "curved"), [("convex", True), ("linear", False)])
def test_a_convex_cut_stays_whole_or_becomes_a_tangent(holds, curved):
    made, separate = manager(Listed(Y[0] ** 2 + Y[1] ** 2 <= 1), holds=holds)
    separate(0.9)
    (row,) = made.rows(())
    assert (row.function is not None) == curved
    assert row.violation(np.full(6, 0.9)) > 0 > row.violation(np.full(6, 0.7))


def test_priority_frequency_and_depth():
    order = []

    class Noting(Listed):
        def separate(self, point):
            order.append(self.name)
            return super().separate(point)

    low, high, root = Noting(name="low"), Noting(name="high"), Noting(name="root")
    schedule = [
        qb.Scheduled(low, priority=-1, frequency=2, max_depth=3),
        qb.Scheduled(root, frequency=0),
        qb.Scheduled(high, priority=5),
    ]
    result = qb.solve(hard_ufl(36, 90), cuts=schedule, heuristics="none")
    assert order[:3] == ["high", "root", "low"]
    assert (set(root.depths), set(low.depths)) == ({0}, {0, 2}) and max(high.depths) >= 4
    assert {entry.name: entry.calls for entry in result.statistics}["low"] == len(low.depths)


@pytest.mark.parametrize("relaxation", ["perspective", "benders"])
def test_local_cuts_stay_in_their_subtree(relaxation):
    class Cover:
        """Under a budget, rounding what is left of it is valid only below this node."""

        def separate(self, point):
            y, (lower, upper) = point.variables["open"], point.bounds("open")
            free, left = lower < upper, 11 - weights @ lower
            if free.any():
                yield qb.Cut(y[free].sum() <= max(left, 0) // weights[free].min(), local=True)

    used = 0
    for seed in range(8):
        problem = qb.generate("ufl", sites=8, customers=6, seed=seed)
        problem = qb.UFL(problem.opening_cost / 20, problem.service_cost)
        weights = np.random.default_rng(seed).integers(2, 7, 8)
        budget = weights @ problem.variables["open"] <= 11
        options = {"relaxation": relaxation, "heuristics": "none", "gap": 0, "record": True}
        result = qb.solve(problem, constraints=[budget], cuts=[Cover()], **options)
        optimum = ufl_optimum(problem, lambda sites, w=weights: w[list(sites)].sum() <= 11)
        assert result.objective == pytest.approx(optimum, rel=2e-9)
        used += sum(cut.local and cut.depth > 0 for cut in result.cuts)
    assert used


@pytest.mark.parametrize("relaxation", ["perspective", "benders", "nlp"])
@pytest.mark.parametrize("heuristics", [None, "none"])
def test_a_lazy_constraint_binds_every_candidate(relaxation, heuristics):
    best = qb.solve(PROBLEM).solution["open"]

    class Forbid:
        def separate(self, point):
            y = point.variables["open"]
            if point.value(y[best].sum()) > len(best) - 1e-6:
                yield qb.Cut(y[best].sum() <= len(best) - 1)

    result = qb.solve(PROBLEM, constraints=[Forbid()], relaxation=relaxation, heuristics=heuristics)
    assert result.objective == pytest.approx(ufl_optimum(PROBLEM, lambda s: not set(best) <= s))


@pytest.mark.parametrize("relaxation", ["perspective", "benders", "nlp"])
def test_a_convex_constraint_without_a_hessian(relaxation):
    problem = qb.generate("ufl", sites=6, customers=5, seed=2)
    problem = qb.UFL(problem.opening_cost / 20, problem.service_cost)
    y = problem.variables["open"]
    function = qb.Convex(y, lambda v: np.exp(v.sum()), lambda v: np.full(6, np.exp(v.sum())))
    result = qb.solve(problem, constraints=[function <= 10], relaxation=relaxation)
    assert len(qb.solve(problem).solution["open"]) > 2
    assert result.objective == pytest.approx(ufl_optimum(problem, lambda s: len(s) <= 2))


def test_a_budget_missed_by_a_millionth_is_missed():
    problem = qb.UFL([0.0, 0.0], [[1.0], [1.0]])
    budget = np.array([5e6, 5e6 + 1]) @ problem.variables["open"] <= 1e7
    assert len(qb.solve(problem, constraints=[budget]).solution["open"]) == 1


def test_a_users_optimality_cut_is_dropped_under_constraints():
    problem = random_ufl(0)
    y, best = problem.variables["open"], qb.solve(problem).solution["open"]
    keep = Listed(qb.Cut(y[best[0]] >= 1, optimality=True))
    result = qb.solve(problem, cuts=[keep], constraints=[y[best[0]] <= 0], heuristics="none")
    assert result.objective == pytest.approx(ufl_optimum(problem, lambda s: best[0] not in s))


def test_a_cut_outside_its_needs_is_refused():
    stray = Listed(PROBLEM.variables["flow"][0, 0] <= 0)
    with pytest.raises(qb.PluginError, match="'listed'.*'flow'.*needs"):
        qb.solve(PROBLEM, cuts=[stray], heuristics="none", relaxation="nlp")


def test_variables_of_another_problem_are_refused():
    other = qb.generate("ufl", sites=9, customers=6).variables["open"]
    for row in (other[7] <= 0, 2 * (Y[0] - other[:2].sum()) <= 0, other[1] ** 2 <= 1):
        with pytest.raises(qb.InputError, match=r"open\[9\] of another problem"):
            qb.solve(PROBLEM, constraints=[row])
    alike = qb.generate("ufl", sites=6, customers=9).variables["open"]
    assert 2 in qb.solve(PROBLEM, constraints=[alike[2] >= 1]).solution["open"]


def test_a_nonconvex_quadratic_cut_is_refused():
    with pytest.raises(qb.InputError, match="not convex"):
        rows_of(Y[0] * Y[1] <= 0)
