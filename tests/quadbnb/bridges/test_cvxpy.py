import itertools

import numpy as np
import pytest

import quadbnb as qb

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")

STANDARD = [
    getattr(group, name)
    for group in (helpers.StandardTestLPs, helpers.StandardTestSOCPs, helpers.StandardTestPCPs)
    for name in vars(group)
    if name.startswith("test_mi_")
]
RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(6, 3)), 2 * RNG.normal(size=6), RNG.uniform(0.5, 2, 3)


@pytest.mark.parametrize("check", STANDARD, ids=lambda check: check.__name__)
def test_cvxpys_own_mixed_integer_tests(check):
    check(solver=qb.CvxpySolver())


@pytest.mark.parametrize(
    "code",
    [
        "cp.sum_squares(A @ x - B)", "cp.quad_form(x, A.T @ A) - 5 * C @ x", "cp.norm(A @ x - B)",
        "3 * cp.norm(A @ x - B)", "cp.norm(A @ x - B) - C @ x", "cp.norm(A @ x - B) - 4",
        "cp.pnorm(A @ x - B, 3)", "cp.sum(cp.huber(A @ x - B))", "cp.sum(cp.logistic(A @ x - B))",
        "cp.log_sum_exp(A @ x - B)", "cp.sum(cp.kl_div(x, C))", "-cp.geo_mean(x + 1)",
        "cp.quad_over_lin(A @ x - B, cp.sum(x) + 2)", "-C @ cp.log(x + 1)",
    ],
)  # fmt: skip
def test_cones_agree_with_enumeration(code):
    x, on, fixed = cp.Variable(3), cp.Variable(3, boolean=True), cp.Parameter(3)
    goal = cp.Minimize(eval(code, globals(), {"x": x}))
    ours, continuous = (
        cp.Problem(goal, [cp.abs(x) <= 3 * z, cp.sum(z) <= 2, cp.sum(x) <= 4]) for z in (on, fixed)
    )
    values = []
    for fixed.value in 1 - np.eye(3):
        values.append(continuous.solve(solver=cp.CLARABEL))
    assert ours.solve(solver=qb.CvxpySolver()) == pytest.approx(min(values), abs=2e-5)
    result = ours.solver_stats.extra_stats
    assert (result.objective, result.bound) == pytest.approx((ours.value,) * 2, abs=1e-4)
    assert max(np.max(rule.violation()) for rule in ours.constraints) < 1e-5


def test_a_users_variable_that_is_taken_out_gets_its_value():
    x, room, on, top = cp.Variable(3), cp.Variable(3), cp.Variable(3, boolean=True), cp.Variable()
    rules = [x <= room, -x <= room, room <= 3 * on, room[0] >= 1, cp.sum(on) <= 1]
    problem = cp.Problem(cp.Minimize(top), [*rules, cp.SOC(2 * top, A @ x - B)])
    problem.solve(solver=qb.CvxpySolver())
    assert problem.solver_stats.extra_stats.options["relaxation"] == "qp"
    assert on.value.tolist() == [1, 0, 0]
    assert top.value == pytest.approx(np.linalg.lstsq(A[:, :1], B)[1][0] ** 0.5 / 2)
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-6


def knapsack():
    weight, gain = np.random.default_rng(1).uniform(10, 20, (2, 12))
    take = cp.Variable(12, boolean=True)
    choices = np.array([*itertools.product((0, 1), repeat=12)])
    best = (choices @ gain)[choices @ weight <= 70].max() + 5
    return cp.Problem(cp.Maximize(gain @ take + 5), [weight @ take <= 70]), take, best


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_gives_the_incumbent_and_the_bound_in_the_users_sense():
    problem, take, best = knapsack()
    take.value = np.eye(12)[0]
    limits = {"node_limit": 0, "heuristics": "none"}
    problem.solve(solver=qb.CvxpySolver(), **limits)
    result = problem.solver_stats.extra_stats
    assert (problem.status, result.found_by, result.sense) == ("user_limit", "start", "maximise")
    assert result.objective == pytest.approx(problem.value) and problem.value < best <= result.bound
    with pytest.raises(cp.SolverError, match="node_limit and no solution"):
        problem.solve(solver=qb.CvxpySolver(), warm_start=False, **limits)
    assert problem.solve(solver=qb.CvxpySolver(), time_limit=60) == pytest.approx(best)


def test_statuses_and_refusals():
    n, solver = cp.Variable(integer=True), qb.CvxpySolver()
    for rules, status in (([n >= 0.2, n <= 0.8], cp.INFEASIBLE), ([n <= 3], cp.UNBOUNDED)):
        problem = cp.Problem(cp.Minimize(n), rules)
        problem.solve(solver=solver)
        assert problem.status == status
    with pytest.raises(qb.InputError, match="unknown option 'speed'"):
        problem.solve(solver=solver, speed=11)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(n), [cp.Variable((2, 2)) >> n * np.eye(2)]).solve(solver=solver)


def solved(objective, rows, **options):
    problem = cp.Problem(objective, rows)
    problem.solve(solver=qb.CvxpySolver(), **options)
    return problem


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_division_rounds_is_not_cut_short(integer, sign):
    x = cp.Variable(integer=integer)
    rows, goal = [0.1 * sign * x <= 0.3, sign * x >= 3], cp.Maximize(sign * x)
    for given in (rows, rows[::-1], rows[:1]):
        assert solved(goal, given).value == pytest.approx(3)
    assert solved(goal, [rows[0], sign * x >= 3.001]).status == "infeasible"


def test_a_geometric_program_has_its_own_bound():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    for goal, row, best in (
        (cp.Minimize(x + y), x * y >= 9, 6),
        (cp.Maximize(x * y), x + y <= 8, 16),
    ):
        problem = solved(goal, [row], gp=True)
        result = problem.solver_stats.extra_stats
        assert [problem.value, result.objective, result.bound] == pytest.approx([best] * 3, 1e-5)


def test_an_unbounded_cone_program_is_called_so():
    v, top, z = cp.Variable(2), cp.Variable(), cp.Variable(integer=True)
    for goal, rows in (
        (cp.Minimize(v[0]), [cp.norm(v) <= top]),
        (cp.Minimize(cp.norm(v - z) - 2 * v[0]), []),
        (cp.Maximize(top + z), [cp.PowCone3D(v[0], v[1], top, 0.3)]),
    ):
        assert solved(goal, [*rows, z >= 0, z <= 3]).status == "unbounded"


def test_a_power_cone_with_a_negative_constant_side_is_infeasible():
    y, z = cp.Variable(), cp.Variable()
    for sides in ((cp.Constant(-1.0), y), (y, cp.Constant(-1.0))):
        assert solved(cp.Maximize(z), [cp.PowCone3D(*sides, z, 0.3)]).status == "infeasible"
