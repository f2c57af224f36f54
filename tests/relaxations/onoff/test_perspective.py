"""The perspective relaxation against enumeration, and the rule that makes it the default."""

import itertools
import math

import numpy as np
import pytest

import quadbnb as qb
from bench.quadratic_models import (
    buy_in_portfolio,
    enumerated_logistic,
    logistic_data,
    logistic_model,
    regression_data,
    ridge_model,
    ridge_problem,
    sample_portfolio,
)
from bench.soundness_models.judging import FIRST_ON_OFF, build, run
from bench.soundness_models.reference import least_squares, supports
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from bnb.reformulation.onoff.form import on_off_form
from relaxations.onoff.relaxation import PerspectiveRelaxation
from tests.support import RandomBranching


def small_fit(seed, scale=1.0, size=7):
    """A ridge fit with buy-ins, a tie and a zero column, and the value of each support."""
    rng, model = np.random.default_rng(seed), qb.Model()
    design, target = rng.integers(-2, 3, (5, size)) * 1.0, rng.integers(-4, 5, 5) * 1.0
    design[:, 0], design[:, 2] = design[:, 1], 0.0
    low, prices = rng.choice([-3, 0, 0.4], size), rng.choice([0, 0.5], size)
    x, on = model.continuous("x", size, -3, 3), model.binary("on", size)
    model.add(x <= 3 * on)
    model.add(x >= low * on)
    model.add(on.sum() <= 3)
    model.add(x.sum() == 1)
    model.minimise(scale * (((design @ x - target) ** 2).sum() + (x**2).sum() + prices @ on))
    design, target = np.r_[design, np.eye(size)], np.r_[target, np.zeros(size)]

    def value(chosen):
        count = chosen.sum()
        rows = np.r_[np.eye(count), np.ones((1, count))]
        sides = np.r_[low[chosen], 1], np.r_[np.full(count, 3), 1]
        return scale * (least_squares(design[:, chosen], target, rows, *sides) + prices @ chosen)

    points = supports(size, 3)
    return model, points, np.array([value(chosen) for chosen in points])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_bounds_and_reduced_costs_hold_at_random_nodes(scale):
    for seed in range(5):
        (model, points, values), rng = small_fit(seed, scale), np.random.default_rng(seed)
        program, start = model.program, None
        relaxation = PerspectiveRelaxation(program, Deadline(), None)
        for _ in range(15):
            choice = rng.choice([-1, 0, 1], 7, p=[0.6, 0.25, 0.15])
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[7:], upper[7:] = choice == 1, choice != 0
            inside = ((points >= lower[7:]) & (points <= upper[7:])).all(axis=1)
            outcome = relaxation.solve(Subproblem(lower, upper, Deadline(), warm_start=start))
            if outcome.verdict is Verdict.INFEASIBLE:
                assert np.isinf(values[inside]).all()
                continue
            assert outcome.verdict is Verdict.BOUNDED
            rate, start = outcome.reduced_cost[7:], outcome.warm_start
            rises = (points - np.where(rate > 0, lower[7:], upper[7:])) @ rate
            assert (outcome.bound + rises <= values + 1e-12 * scale)[inside].all()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("branching", [None, "reliability", RandomBranching])
def test_the_search_agrees_with_enumeration(scale, branching):
    for seed in range(5, 8):
        model, _, values = small_fit(seed, scale)
        options = {"heuristics": "none", "branching": branching, "gap": 0}
        result = qb.solve(model, relaxation="perspective", **options)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(values.min(), rel=1e-6)


def test_every_way_of_writing_a_switch_is_found_and_solved():
    for seed in range(FIRST_ON_OFF, FIRST_ON_OFF + 40):
        trial = build(seed)
        assert run(trial, trial.options, seconds=60) == ("proven", ""), seed


def test_a_set_is_no_switch_where_its_partner_may_be_zero_either_way():
    model = qb.Model()
    x, partner, on = model.continuous("x", upper=5), model.continuous("w"), model.binary("on")
    model.add_indicator(1 - on, partner == 0)
    model.add_sos1([x, partner])
    model.minimise((x - 2) ** 2 + partner**2 - on)
    result = qb.solve(model, relaxation="perspective", heuristics="none")
    assert result.objective == pytest.approx(-1)


def test_constraints_of_the_user_are_held():
    model, points, values = small_fit(1)
    on, best = model.variables["on"], points[values.argmin()]
    rule = on @ (1.0 * best) <= best.sum() - 1
    result = qb.solve(model, relaxation="perspective", constraints=[rule], gap=0)
    assert result.objective == pytest.approx(values[~points[:, best].all(axis=1)].min())
    ball = [(model.variables["x"] ** 2).sum() <= 0.5]
    ours, theirs = (qb.solve(model, relaxation=r, constraints=ball) for r in ("perspective", "qp"))
    assert ours.status == "optimal" and ours.objective == pytest.approx(theirs.objective, rel=1e-3)


def test_a_wide_fit_with_a_free_intercept_forms_only_the_rows_that_it_needs():
    design, target = regression_data(400, 0, rows=100, kept=2)
    model = ridge_model(design, target, kept=2)
    weight, bias = model.variables["weight"], model.continuous("bias", (), None, None)
    model.minimise(((target + 3 - (design + 0.01) @ weight - bias) ** 2).sum() + weight @ weight)
    relaxation = PerspectiveRelaxation(model.program, Deadline(), None)
    root = relaxation.solve(Subproblem(model.program.lower, model.program.upper, Deadline()))
    assert (on_off_form(model.program).quadratic.slot >= 0).sum() < 100
    gram, slope = design.T @ design + np.eye(400), design.T @ target
    i, j = np.array(list(itertools.combinations(range(400), 2))).T
    gain = gram[j, j] * slope[i] ** 2 + gram[i, i] * slope[j] ** 2
    gain -= 2 * gram[i, j] * slope[i] * slope[j]
    optimum = 1 - (gain / (gram[i, i] * gram[j, j] - gram[i, j] ** 2)).max()
    assert 0.98 * optimum < root.bound <= optimum
    assert qb.solve(model).objective == pytest.approx(optimum, rel=1e-4)


def test_the_default_needs_a_diagonal_and_enough_switches():
    def default(model):
        return qb.solve(model, node_limit=0, heuristics="none").options["relaxation"]

    data = regression_data(40, 0, rows=20, kept=3)
    assert default(ridge_model(*data, kept=3)) == "perspective"
    assert default(sample_portfolio(40, 0)) == "perspective"
    assert default(ridge_model(*data, kept=3, ridge=0)) == "qp"
    assert default(sample_portfolio(10, 0, kept=3)) == "qp"


def test_cvxpy_reaches_it():
    pytest.importorskip("cvxpy")
    data = regression_data(40, 1, rows=20, kept=3)
    problem = ridge_problem(*data, kept=3)
    problem.solve(solver=qb.CvxpySolver())
    assert problem.solver_stats.extra_stats.options["relaxation"] == "perspective"
    assert problem.value == pytest.approx(qb.solve(ridge_model(*data, kept=3)).objective, rel=2e-4)


def test_a_stopped_run_resumes_on_two_workers(tmp_path):
    model, path = sample_portfolio(60, 1, kept=5, days=100), tmp_path / "run.checkpoint"
    whole = qb.solve(model)
    first = qb.solve(model, node_limit=5, checkpoint=path)
    assert first.status == "node_limit" and -math.inf < first.bound < whole.objective
    rest = qb.solve(model, resume=path, workers=2)
    assert rest.status == "optimal" and rest.objective == pytest.approx(whole.objective, rel=1e-4)


@pytest.mark.parametrize("semicontinuous", [False, True])
def test_buy_ins_are_branched_on_by_their_number(semicontinuous):
    model = buy_in_portfolio(40, 3, semicontinuous)
    best = qb.solve(buy_in_portfolio(40, 3, semicontinuous), branching="pseudocost")
    result = qb.solve(model, heuristics="none", record=True, debug_solution=best)
    assert result.status == "optimal" and not any("remove" in note for note in result.notes)
    assert result.objective == pytest.approx(best.objective, rel=1e-4)
    assert any("switches on" in node.branch for node in result.tree[1:])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("ridge", "branching"), [(0.1, None), (0, RandomBranching)])
def test_a_logistic_regression_agrees_with_enumeration(scale, ridge, branching):
    for seed in range(2):
        design, label = logistic_data(7, 3, seed, rows=60)
        design[:, 0], design[:, 2] = design[:, 1], 0.0
        model = logistic_model(design, label, 3, ridge, scale)
        options = {"heuristics": "none", "branching": branching, "gap": 0}
        result = qb.solve(model, **options)
        assert (result.status, result.options["relaxation"]) == ("optimal", "perspective")
        optimum = scale * enumerated_logistic(design, label, 3, ridge)
        assert result.objective == pytest.approx(optimum, rel=1e-6)
        assert result.bound <= optimum * (1 + 1e-9)


def test_a_loss_that_is_not_convex_is_refused():
    model, _, _ = small_fit(0)
    x = model.variables["x"]
    model.minimise(x @ x - qb.functions.exp(x.sum()))
    with pytest.raises(qb.InputError, match="smooth convex functions"):
        qb.solve(model, relaxation="perspective")


def test_an_objective_that_is_not_convex_is_refused():
    model, _, _ = small_fit(0)
    x = model.variables["x"]
    model.minimise(x @ x + 3 * x[0] * x[1])
    with pytest.raises(qb.InputError, match="sum of squares or strictly convex"):
        qb.solve(model, relaxation="perspective")
