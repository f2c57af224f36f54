import math

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.formula import Formula, apply, variable
from bnb.algebra.nonlinear import Nonlinear
from bnb.reformulation.convexity import squares
from bnb.reformulation.convexity.lift import lift
from tests.support import data_file
from tests.support.minlp import enumerated

fn = qb.functions
P = fn.power

# x and y lie in [0.5, 3], s in [-2, 2].
CONVEX = {
    "square": lambda x, y, s: (x - 2 * s) ** 2 + x * y + y**2 + x**2,
    "singular": lambda x, y, s: x * x + 2 * x * s + s * s,
    "powers": lambda x, y, s: P(s, 4) + P(x, 3) + P(x + y, -0.5) - P(y, 0.3),
    "negative base": lambda x, y, s: -P(s - 3, 3) - P(s - 3, -1),
    "nested": lambda x, y, s: fn.exp(s**2 / 4 - fn.log(x)) + P(P(2, x) + P(2, y), 2),
    "norm": lambda x, y, s: fn.norm([x - y, s, 0.1]),
    "norm of a form": lambda x, y, s: fn.sqrt(x**2 + x * s + s**2 + s + 1),
    "3-norm": lambda x, y, s: P(P(fn.absolute(s), 3) + P(x, 3), 1 / 3),
    "root of a product": lambda x, y, s: -fn.sqrt(x * y),
    "geometric mean": lambda x, y, s: -P(x, 0.2) * P(y, 0.3) * P(s + 2.5, 0.4),
    "posynomial": lambda x, y, s: P(x, -0.7) * P(y, -2) + P(x * y, -1),
    "saturation": lambda x, y, s: -x * P(1 + x, -1) + (2 * y + 7) * P(y + 1, -1),
    "square over linear": lambda x, y, s: s**2 * P(x + y, -1) + P(s, 4) * P(x, -1) * P(y, -1),
    "perspective": lambda x, y, s: (s * P(y, -1) - fn.log(1 + x * P(y, -1))) * y,
    "hull of a ball": lambda x, y, s: (P(s * P(y, -1) - 3, 2) + fn.exp(x * P(y, -1))) * y,
    "form over linear": lambda x, y, s: (x**2 + x * s + s**2 + 2 * s + 3) * P(y, -1),
    "hull of powers": lambda x, y, s: (P(x * P(y, -1), 1.5) + P(1 + x * P(y, -1), -1)) * y,
    "entropy": lambda x, y, s: x * fn.log(x) + y * fn.log(y * P(x, -1)),
    "log-sum-exp": lambda x, y, s: fn.log(1 + fn.exp(s) + 2 * fn.exp(x - y)),
    "tanh": lambda x, y, s: -np.tanh(x + fn.sqrt(y)) + 2 * np.tanh(s - 2) + x,
    "logistic": lambda x, y, s: x / 9 - fn.exp(x) / (1 + fn.exp(x)) - 3 / (2 + fn.exp(-y)) + y / 4,
    "hull of a norm": lambda x, y, s: fn.norm([x / y - 2, s / y + 1, 0.5]) * y - y,
    "hull of a 3-norm": lambda x, y, s: P(P(abs(s / y - 1), 3) + P(x / y, 3), 1 / 3) * y - y,
    "hull of a kink": lambda x, y, s: abs(s / y - 1) * y + x,
    "kinks": lambda x, y, s: fn.absolute(s - x) + fn.maximum(s**2, y) - fn.minimum(x, fn.log(y)),
}
NONCONVEX = {
    "bilinear": lambda x, y, s: x * y + s,
    "hidden by scale": lambda x, y, s: 1e9 * x**2 - 1e-3 * s**2,
    "cube": lambda x, y, s: P(s, 3),
    "pole": lambda x, y, s: P(s, -2),
    "root": lambda x, y, s: fn.sqrt(x),
    "square of a difference": lambda x, y, s: P(s**2 - 1, 2),
    "mean of degree over 1": lambda x, y, s: -P(x, 0.7) * P(y, 0.7),
    "saturation": lambda x, y, s: x * P(1 + x, -1),
    "square over square": lambda x, y, s: s**2 * P(x, -2),
    "perspective of a concave": lambda x, y, s: fn.log(1 + x * P(y, -1)) * y,
    "root of an indefinite form": lambda x, y, s: fn.sqrt(x**2 + 4 * x * y + y**2),
    "indefinite form over linear": lambda x, y, s: (x**2 + 4 * x * s + s**2) * P(y, -1),
    "perspective of a cube": lambda x, y, s: P(s * P(y, -1) - 1, 3) * y,
    "tanh across zero": lambda x, y, s: -np.tanh(s),
    "logistic on its convex side": lambda x, y, s: -1 / (1 + fn.exp(x)),
    "concave kink": lambda x, y, s: -fn.absolute(s),
}


def model_with(function, at=None):
    model = qb.Model()
    x, y = model.continuous("x", (), 0.5, 3), model.continuous("y", (), 0.5, 3)
    s, t = model.continuous("s", (), -2, 2), model.continuous("t", lower=None)
    model.add(function(x, y, s) <= t, "curve")
    for column, value in zip((x, y, s), at or (), strict=False):
        model.add(column == value)
    model.minimise(t)
    return model


@pytest.mark.parametrize("name", CONVEX)
def test_convex_forms_are_proven_and_keep_their_minimum(name):
    model = model_with(CONVEX[name])
    result = qb.solve(model, gap=0, heuristics="none")
    assert (result.status, result.notes) == ("optimal", ())
    grid = np.meshgrid(*[np.linspace(0.5, 3, 26)] * 2, np.linspace(-2, 2, 41))
    least = model.program.row_formula(0).evaluate([*grid, 0.0]).min()
    assert least - 0.03 <= result.objective <= least + 1e-5
    assert result.bound <= least + 1e-9


@pytest.mark.parametrize("name", NONCONVEX)
def test_nonconvex_rows_are_named_and_solved_even_if_assumed_convex(name):
    model = model_with(NONCONVEX[name])
    lifted = lift(model.program, assume_convex=True)
    assert (lifted.nonconvex, lifted.assumptions) == (("row curve",), ())
    result = qb.solve(model, heuristics="none")
    assert result.status == "optimal"
    assert result.notes[0].startswith("non-convex") and result.notes[0].endswith("row curve")
    grid = np.meshgrid(*[np.linspace(0.5, 3, 26)] * 2, np.linspace(-2, 2, 40))
    least = model.program.row_formula(0).evaluate([*grid, 0.0]).min()
    assert result.bound <= least + 1e-9 * (1 + abs(least))
    assert result.objective == pytest.approx(least, abs=0.03, rel=1e-4)


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
def test_an_undecided_row_is_branched_on_unless_assumed_which_the_result_records(relaxation):
    pytest.importorskip("casadi")
    sine = Nonlinear(apply("sin", variable(1)))
    model = model_with(lambda x, y, s: x * fn.exp(x) - sine + s**2)
    proven = qb.solve(model, gap=0)
    assert proven.objective == pytest.approx(0.5 * math.exp(0.5) - 1, abs=1e-5)
    assert (proven.options["relaxation"], proven.assumed_convex) == ("spatial", False)
    result = qb.solve(model, assume_convex=True, gap=0, relaxation=relaxation)
    assert result.objective == pytest.approx(0.5 * math.exp(0.5) - 1, abs=1e-5)
    assert result.notes == ("convexity was assumed, not proven, for row curve",)
    assert result.assumed_convex


def defined(lower=None, sense="minimise", through_total=False):
    model = qb.Model()
    z, t = model.integer("z", (), 0, 5), model.continuous("t", lower=lower)
    model.add(-2 * t == -2 * ((z - 2.4) ** 2 + fn.exp(-z)), "definition")
    if through_total:
        model.add(model.continuous("total", lower=None) == 3 * t + z)
    getattr(model, sense)(model.variables["total" if through_total else "t"])
    return model


@pytest.mark.parametrize("options", [{}, {"lower": 0}, {"through_total": True}])
def test_an_equality_that_defines_the_objective_variable_is_accepted(options):
    result = qb.solve(defined(**options))
    assert result.status == "optimal"
    assert result.solution["values"]["t"] == pytest.approx(0.16 + math.exp(-2), abs=1e-12)


def test_other_nonlinear_equalities_are_kept_as_equalities():
    values = (np.arange(6) - 2.4) ** 2 + np.exp(-np.arange(6))
    model = defined()
    model.add(model.variables["t"] + model.variables["z"] >= 3)
    for other, best in (
        (defined(sense="maximise"), values.max()),
        (defined(lower=1), values[values >= 1].min()),
        (model, values[values + np.arange(6) >= 3].min()),
    ):
        result = qb.solve(other)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))
        assert "row definition" in result.notes[0]


def test_cones_are_convex_sets_only_on_one_side_of_the_apex():
    def cone(lower):
        model = qb.Model()
        x, y = model.continuous("x", 2, None), model.continuous("y", 2, lower)
        model.add((x**2).sum() <= y[0] * y[1], "cone")
        model.add(x.sum() >= 2)
        model.minimise(y[0] + 2 * y[1])
        return model

    assert qb.solve(cone(0), gap=0).objective == pytest.approx(4, rel=1e-5)
    assert lift(cone(0).program).is_convex
    assert qb.solve(cone(-5)).objective == pytest.approx(-15, rel=1e-4)


CONES = {
    "form": (lambda x, y, t: x**2 + x * y + y**2 <= t**2, math.sqrt(7)),
    "shifted": (lambda x, y, t: (x - 4) ** 2 + (y + 2) ** 2 <= (t + 0.3) ** 2, 4.7),
    "rotated": (lambda x, y, t: x**2 + x * y + y**2 <= t * (t + 6), 1),
    "sum for a side": (lambda x, y, t: (x - 4) ** 2 <= t * (y + 1), 3),
}


@pytest.mark.parametrize("name", CONES)
@pytest.mark.parametrize("heuristics", [None, "none"])
def test_cones_are_found_when_multiplied_out(name, heuristics):
    row, least = CONES[name]
    model = qb.Model()
    x, y, t = model.integer("x", (), 0, 1), model.integer("y", (), 2, 4), model.continuous("t")
    model.add(row(x, y, t))
    model.add(y - x <= 1)
    model.add(x + y <= 3)
    model.minimise(t)
    assert qb.solve(model, gap=0, heuristics=heuristics).objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_binary_may_multiply_any_bounded_convex_term(seed):
    rng = np.random.default_rng(seed)
    model = qb.Model()
    b, z = P(model.binary("b", 5), 1), model.integer("z", (), -2, 3)
    cubic = b * (1 - b[[1, 2, 3, 4, 0]]) * b[[2, 3, 4, 0, 1]]
    curved = b[0] * fn.exp(z) + b[1] * P(z - 1, 2) - b[2] * fn.sqrt(z + 2)
    model.minimise(rng.normal(size=5) @ (4 * cubic + b) + curved + rng.normal() * z)
    result = qb.solve(model, gap=0, heuristics="none")
    assert (result.status, result.objective) == ("optimal", pytest.approx(enumerated(model)))


@pytest.mark.parametrize("heuristics", [None, "none"])
def test_a_square_of_unbounded_variables_may_stand_beside_a_product_with_a_binary(heuristics):
    model = qb.Model()
    b, x, z = model.binary("b"), model.continuous("x", upper=2), model.integer("z", lower=None)
    model.minimise(P(z - x + 3 * b - 0.5, 2) - 2 * b * x)
    assert qb.solve(model, gap=0, heuristics=heuristics).objective == pytest.approx(-3.75)


@pytest.mark.parametrize(
    ("term", "least"),
    [
        (lambda x, on: x * fn.log(x), 3 - math.log(2)),
        (lambda x, on: x * fn.log(x * P(on, -1)), 3 - math.log(2)),
        (lambda x, on: 4 * x**2 * P(on, -1), 5),
    ],
)
@pytest.mark.parametrize("heuristics", [None, "none"])
def test_entropies_and_perspectives_are_zero_where_they_are_switched_off(term, least, heuristics):
    model = qb.Model()
    x, on = model.continuous("x", 3, upper=0.6), model.binary("on", 3)
    model.add(x <= on)
    model.add(x.sum() == 1)
    model.minimise(term(x, on).sum() + np.array([1, 2, 3]) @ on)
    result = qb.solve(model, gap=0, heuristics=heuristics)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-5))


def test_a_quadratic_that_is_nonconvex_in_general_integers_is_solved():
    model = qb.Model()
    z = model.integer("z", 2, 0, 3)
    model.minimise(z[0] * z[1] - 2 * z[0] - z[1])
    assert qb.solve(model).solution["values"] == {"z[0]": 3, "z[1]": 0}


def test_the_nonconvex_library_instance_is_not_assumed_convex():
    lifted = lift(qb.read(data_file("mbqp/QPLIB_0031.qplib")).program, assume_convex=True)
    assert (lifted.nonconvex, lifted.assumptions) == (("the objective",), ())


@pytest.mark.parametrize("heuristics", [None, "none"])
def test_fixed_variables_and_single_binaries_need_no_convexity(heuristics):
    model = qb.Model()
    x, y, b = model.continuous("x", (), 2, 2), model.continuous("y", upper=3), model.binary("b")
    model.minimise(x * fn.exp(y) - 4 * y + fn.log(x) + fn.sqrt(1 + 3 * b) - 1.5 * b)
    assert qb.solve(model, gap=0, heuristics=heuristics).objective == pytest.approx(
        4.5 - 3 * math.log(2), rel=1e-5
    )


def test_a_square_past_the_size_limit_is_not_multiplied_out(monkeypatch):
    monkeypatch.setattr(squares, "split_quadratic", lambda _: pytest.fail("multiplied out"))
    wide = Formula(0.0, dict.fromkeys(range(squares.LARGEST_BLOCK), 1.0))
    assert squares.squares_of(-(wide**2.0)) is None
