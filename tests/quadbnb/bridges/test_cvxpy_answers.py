"""Names for plugins, and what comes back beside the solution."""

import numpy as np
import pytest

import quadbnb as qb

cp = pytest.importorskip("cvxpy")


def test_a_plugin_finds_variables_by_their_names():
    chosen = cp.Variable((2, 3), boolean=True, name="chosen")
    extra = cp.Variable(2, nonneg=True, name="extra")
    gain = np.array([[1, 5, 2], [4, 3, 9]])

    class OneInEachRow:
        needs = ("chosen", "extra")

        def separate(self, point):
            assert point["chosen"].shape == (2, 3) and point["extra"].shape == (2,)
            yield qb.Cut(point.variables["chosen"].sum(axis=1) <= 1)

    goal = cp.Maximize(cp.sum(cp.multiply(gain, chosen)) + cp.sum(extra))
    problem = cp.Problem(goal, [extra <= 1])
    assert problem.solve(solver=qb.CvxpySolver(), constraints=[OneInEachRow()]) == pytest.approx(16)
    assert chosen.value.tolist() == [[0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize("cost", ["cp.sum_squares(x - c)", "cp.norm(x - c)", "-c @ cp.log(1 + x)"])
@pytest.mark.parametrize("seed", range(2))
def test_duals_are_those_of_the_problem_with_its_integers_fixed(seed, cost):
    c, x = np.random.default_rng(seed).uniform(1, 4, 4), cp.Variable(4)

    def stated(on):
        rules = [cp.sum(x) == 5, x[0] - x[1] >= 0.5, x <= 3 * on, x >= 0, cp.sum(on) <= 3]
        return cp.Problem(cp.Minimize(eval(cost, globals(), {"x": x, "c": c})), rules)

    ours = stated(on := cp.Variable(4, boolean=True))
    ours.solve(solver=qb.CvxpySolver())
    fixed = stated(cp.Constant(on.value))
    fixed.solve(solver=cp.CLARABEL)
    for mine, theirs in zip(ours.constraints[:2], fixed.constraints, strict=False):
        assert mine.dual_value == pytest.approx(theirs.dual_value, abs=5e-3)


def test_alternatives_are_in_the_users_sense_and_names():
    on = cp.Variable(3, boolean=True, name="on")
    problem = cp.Problem(cp.Maximize(np.array([1, 2, 4]) @ on + 10), [cp.sum(on) <= 2])
    assert problem.solve(solver=qb.CvxpySolver(), alternatives=2) == 16
    others = problem.solver_stats.extra_stats.alternatives
    assert [(e["objective"], e["variables"]["on"]) for e in others] == [
        (15, [1, 0, 1]),
        (14, [0, 0, 1]),
    ]


def test_a_conflict_names_constraints():
    x, on = cp.Variable(2), cp.Variable(2, boolean=True)
    rules = [cp.abs(x) <= 3 * on, cp.sum(x) <= 9, cp.sum(on) <= 1, x >= 1, cp.norm(x) <= 8]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), rules)
    problem.solve(solver=qb.CvxpySolver(), conflict=True)
    ids = problem.solver_stats.extra_stats.conflict["constraints"]
    assert [k for k, rule in enumerate(rules) if rule.id in ids] == [0, 2, 3]
