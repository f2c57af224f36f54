import math

import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models import judging, nonconvex

fn = qb.functions


@pytest.mark.parametrize("family", nonconvex.FAMILIES, ids=lambda family: family.__name__)
def test_seeded_models_in_any_units_agree_with_enumeration(family):
    seeds = range(judging.FIRST_NONCONVEX, judging.FIRST_NONCONVEX + 30)
    for seed in (seed for seed in seeds if judging.family_of(seed) is family):
        trial = judging.build(seed)
        assert judging.run(trial, trial.options | {"heuristics": "none"}) == ("proven", "")


def plane(lower=0.0, upper=None):
    model = qb.Model()
    return model, model.continuous("x", (), lower, upper), model.continuous("y", (), lower, upper)


def camel():
    model, x, y = plane(-2, 2)
    model.minimise((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)
    return model


CAMEL = -1.0316284535


def proven(model, **options):
    result = qb.solve(model, **{"heuristics": "none"} | options)
    assert result.status == "optimal"
    return pytest.approx(result.objective, rel=1.1e-4, abs=1e-8)


def test_a_run_resumes_and_keeps_a_known_optimum(tmp_path):
    whole = qb.solve(camel())
    assert (whole.objective, whole.nodes) == (pytest.approx(CAMEL, 1e-4), qb.solve(camel()).nodes)
    path = tmp_path / "run.npz"
    assert qb.solve(camel(), node_limit=15, checkpoint=path).status == "node_limit"
    assert proven(camel(), resume=path) == CAMEL
    assert proven(camel(), debug_solution=whole.solution) == CAMEL


def test_a_constraint_of_the_user_holds_in_the_users_variables():
    model = camel()
    assert proven(model, constraints=[model.variables["x"] >= 1]) == -0.2154638244


def test_relaxations_for_convex_models_are_refused():
    for name in ("outer", "nlp", "qp"):
        with pytest.raises(qb.InputError, match=f"'{name}' cannot apply"):
            qb.solve(camel(), relaxation=name)


@pytest.mark.parametrize(("sign", "bound"), [(1, "an upper"), (-1, "a lower")])
def test_a_term_without_a_bound_ends_unproven_and_names_the_bound(sign, bound):
    model, x, y = plane(0, 2)
    model.set_bounds(x, *((0, None) if sign > 0 else (None, 0)))
    model.minimise(sign * (0.1 * x - x * y))
    result = qb.solve(model)
    assert result.status == "unproven" and result.bound is None and result.objective < 0
    assert any(f"give x {bound} bound" in note for note in result.notes)


def test_a_product_does_not_pass_for_met_beside_a_huge_factor():
    model, x, y = plane()
    model.add(x * y == 1)
    model.minimise(x)
    result = qb.solve(model)
    assert result.bound <= 0 < result.objective
    assert model.value(x * y, result.solution) == pytest.approx(1, 1e-4)


def test_bounds_may_come_from_an_incumbent_or_from_a_binary():
    model, x, y = plane(None)
    model.add(x * y >= 1)
    model.minimise(x * x + y * y)
    assert proven(model) == 2
    model = qb.Model()
    on, n = model.binary("on"), model.integer("n")
    model.add(3 * on * n <= 50)
    model.maximise(2 * on * n - 5 * on)
    assert proven(model) == 27


def test_a_gap_in_a_box_too_small_to_split_is_unproven():
    model, x, _ = plane(-1, 1)
    model.minimise(1 / x)
    result = qb.solve(model)
    assert (result.status, result.bound) == ("unproven", None)


def test_a_direction_of_steady_gain_is_unbounded():
    model, x, y = plane(0, 1)
    model.minimise(x * y - x * x - model.continuous("z"))
    assert qb.solve(model).status == "unbounded"


def test_a_pole_is_a_solution_only_where_the_whole_is_defined():
    def least(function):
        model = qb.Model()
        n, y = model.integer("n", upper=3), model.continuous("y", (), 1, 3)
        model.add(y * y >= 2)
        model.minimise(function(n, y))
        return proven(model)

    assert least(lambda n, y: n**y + y - 0.1 * n) == math.sqrt(2)
    assert least(lambda n, y: y + 5 * n - n * fn.log(n) * y) == math.sqrt(2)
    assert least(lambda n, y: y / n + n * y) == 2 * math.sqrt(2)


@pytest.mark.parametrize(
    "row",
    [
        lambda n: -1 / n <= 1,
        lambda n: 1 / n >= 0.1,
        lambda n: fn.log(n) <= 1,
        lambda n: fn.exp(-1000 - n) - n**-2 <= 1,
    ],
)
def test_a_pole_satisfies_no_row(row):
    model = qb.Model()
    n = model.integer("n", upper=3)
    model.add(row(n))
    model.minimise(n)
    assert proven(model) == 1
    with pytest.raises(qb.InvalidSolution, match="undefined"):
        model.evaluate({"values": [0]})


def test_a_cosine_is_met_as_closely_as_any_other_function():
    model, x, _ = plane(0, 3)
    model.add(np.cos(x) <= 0.5)
    with pytest.raises(qb.InvalidSolution):
        model.evaluate({"values": [math.pi / 3 - 1e-3, 0]})


@pytest.mark.parametrize("whole", [False, True])
def test_a_rounded_covariance_matrix_goes_to_qp(whole):
    rng = np.random.default_rng(3)
    factors = rng.normal(size=(3, 8))
    matrix = np.round(factors.T @ factors, 2)
    assert np.linalg.eigvalsh(matrix)[0] < -1e-3
    model = qb.Model()
    x = (model.integer if whole else model.continuous)("x", 8, upper=3)
    model.add(x.sum() == 7)
    model.minimise(x @ matrix @ x + rng.normal(size=8) @ x)
    result = qb.solve(model, gap=0, heuristics="none")
    assert (result.status, result.options["relaxation"]) == ("optimal", "qp")
    assert proven(model, relaxation="spatial") == result.objective
