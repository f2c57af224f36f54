import math

import numpy as np
import pytest

import quadbnb as qb
from bnb.problems.model.convex.lift import lift
from bnb.problems.model.formula import apply, variable
from bnb.problems.model.nonlinear import Nonlinear
from tests.support import data_file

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
    "entropy": lambda x, y, s: x * fn.log(x) + y * fn.log(y * P(x, -1)),
    "log-sum-exp": lambda x, y, s: fn.log(1 + fn.exp(s) + 2 * fn.exp(x - y)),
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
def test_nonconvex_rows_are_refused_by_name_even_if_assumed_convex(name):
    with pytest.raises(qb.InputError, match="row curve is non-convex"):
        lift(model_with(NONCONVEX[name]).program, assume_convex=True)


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
def test_an_undecided_row_needs_the_assumption_which_the_result_records(relaxation):
    pytest.importorskip("casadi")
    sine = Nonlinear(apply("sin", variable(1)))
    model = model_with(lambda x, y, s: x * fn.exp(x) - sine + s**2)
    with pytest.raises(qb.InputError, match="cannot prove that row curve.*--assume-convex"):
        qb.solve(model)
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


def test_other_nonlinear_equalities_are_refused():
    with pytest.raises(qb.InputError, match="row definition is non-convex"):
        qb.solve(defined(sense="maximise"))
    with pytest.raises(qb.InputError, match="defines t, whose bound 1 may bind"):
        qb.solve(defined(lower=1))
    model = defined()
    model.add(model.variables["t"] + model.variables["z"] >= 3)
    with pytest.raises(qb.InputError, match="row definition, a nonlinear equality, is non-convex"):
        qb.solve(model)


def test_cones_are_convex_sets_only_on_one_side_of_the_apex():
    def cone(lower):
        model = qb.Model()
        x, y = model.continuous("x", 2, None), model.continuous("y", 2, lower)
        model.add((x**2).sum() <= y[0] * y[1], "cone")
        model.add(x.sum() >= 2)
        model.minimise(y[0] + 2 * y[1])
        return model

    assert qb.solve(cone(0), gap=0).objective == pytest.approx(4, rel=1e-5)
    with pytest.raises(qb.InputError, match="row cone is non-convex"):
        qb.solve(cone(-5))


def test_a_quadratic_that_is_nonconvex_in_general_integers_is_refused():
    model = qb.Model()
    z = model.integer("z", 2, 0, 3)
    model.minimise(z[0] * z[1])
    with pytest.raises(qb.InputError, match=r"objective is non-convex.*z\[0\], z\[1\]"):
        qb.solve(model)


def test_the_nonconvex_library_instance_is_refused():
    with pytest.raises(qb.InputError, match="the objective is non-convex"):
        qb.solve(qb.read(data_file("mbqp/QPLIB_0031.qplib")), assume_convex=True)
