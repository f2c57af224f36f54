import numpy as np
import pytest

import quadbnb as qb
from quadbnb.subsolves import duals as module
from quadbnb.subsolves.duals import duals
from relaxations.sensitivity import multipliers

fn = qb.functions
COSTS = {
    "linear": lambda x, c: c @ x,
    "quadratic": lambda x, c: c @ x + ((x - c) ** 2).sum(),
    "smooth": lambda x, c: (c * fn.exp(x / 3)).sum() - fn.log(1 + x[0] + x[1]),
    "kinked": lambda x, c: (c * abs(x - c / 2)).sum() + fn.maximum(x[0], x[1]),
    "bilinear": lambda x, c: c @ x + 0.3 * x[0] * x[1] - 0.2 * x[2] * x[3],
}


def plant(seed, shape, unit=1.0, shift=None, fixed=None):
    """Each side is moved by its entry of `shift`."""
    rng, model, shift = np.random.default_rng(seed), qb.Model(), shift or {}
    on, x = model.binary("on", 5), model.continuous("x", 5, upper=9 * unit) / unit
    for k, most in enumerate(rng.uniform(3, 5, 5)):
        model.add(x[k] - most * on[k] <= shift.get(f"cap{k}", 0), f"cap{k}")
    model.add(x.sum() == 9 + shift.get("demand", 0), "demand")
    model.add(rng.uniform(0, 2, 5) @ x >= 8 + shift.get("quality", 0), "quality")
    model.add((x[:3] ** 2).sum() <= 16 + shift.get("ball", 0), "ball")
    model.add(on.sum() <= 4 + shift.get("count", 0), "count")
    cost = rng.uniform(1, 3, 5) @ on + COSTS[shape](x, rng.uniform(1, 4, 5))
    model.maximise(-cost) if seed % 2 else model.minimise(cost)
    if fixed is not None:
        model.set_bounds(on, fixed, fixed)
    return model


@pytest.mark.parametrize(("seed", "shape"), list(enumerate([*COSTS, *COSTS][:7])))
def test_they_agree_with_finite_differences(seed, shape, monkeypatch):
    monkeypatch.setattr(module, "_differences", None)
    unit = (1.0, 1e-4, 1e5)[seed % 3]
    model = plant(seed, shape, unit)
    result = qb.solve(model)
    rates, on = duals(model, result), model.value(model.variables["on"], result.solution)
    base = qb.solve(plant(seed, shape, fixed=on), gap=0).objective
    assert rates["count"] == 0 and rates["demand"] != 0
    for name, rate in rates.items():
        step = -2e-3 if name == "quality" else 2e-3
        moved = qb.solve(plant(seed, shape, shift={name: step}, fixed=on), gap=0).objective
        assert rate == pytest.approx((moved - base) / step, rel=0.01, abs=0.01), name


def test_an_array_of_rows_gives_an_array():
    model = qb.Model()
    x = model.continuous("x", (2, 2))
    model.add(x >= 1, "least")
    model.minimise((x * [[1, 2], [3, 4]]).sum())
    rates = duals(model, qb.solve(model))
    assert rates["least"] == pytest.approx(np.array([[1, 2], [3, 4]]))
    assert rates["least[1,0]"] == pytest.approx(3)


def test_the_tip_of_a_cone_has_rates_too():
    model = qb.Model()
    on, x, other = model.binary("on"), model.continuous("x", 2, None), model.continuous("other")
    model.add(fn.norm(x) <= 5 * on, "cone")
    model.add([3, 4] @ x + other >= 2, "demand")
    model.minimise(100 * on + 2 * other)
    assert duals(model, qb.solve(model)) == pytest.approx({"cone": -10, "demand": 2}, rel=0.01)


def test_sets_and_indicators_keep_their_choices():
    model = qb.Model()
    share, on = model.continuous("share", 4, upper=1), model.binary("on")
    extra = model.continuous("extra", upper=9)
    model.add_sos2(share, "curve")
    model.add(share.sum() == 1, "whole")
    model.add([0, 1, 2, 3] @ share == 1.5, "load")
    model.add_indicator(on, extra >= 2, "if")
    model.add(on >= 1)
    model.minimise([0, 5, 7, 8] @ share + 3 * extra)
    rates = duals(model, qb.solve(model))
    assert [rates[name] for name in ("curve", "load", "if")] == pytest.approx([0, 2, 3])


def test_what_has_no_duals_is_refused():
    model = qb.Model()
    x = model.continuous("x", upper=5)
    model.maximise(x)
    with pytest.raises(qb.InputError, match="constraints outside the model"):
        duals(model, qb.solve(model, constraints=[x <= 2]))
    assert duals(model, qb.solve(model)) == {}
    model.add(x >= 6)
    with pytest.raises(qb.InputError, match="infeasible, with no solution"):
        duals(model, qb.solve(model))
    with pytest.raises(qb.InputError, match="general Model, not for UFL"):
        duals(qb.generate("ufl"), None)


@pytest.mark.parametrize("seed", range(3))
def test_the_rows_that_define_residuals_stay_out_of_the_lp(seed, monkeypatch):
    rng, sizes, solve_lp = np.random.default_rng(seed), [], multipliers._row_duals
    monkeypatch.setattr(
        multipliers, "_row_duals", lambda *given: sizes.append(len(given[2])) or solve_lp(*given)
    )
    design, target = rng.normal(size=(30, 4)), rng.normal(size=30) + 1
    model = qb.Model()
    weight, miss = model.continuous("weight", 4, None, None), model.continuous("e", 30, None, None)
    model.add(design @ weight + miss == target, name="fit")
    model.add(weight.sum() >= 3, name="least")
    model.minimise((miss**2).sum())
    found = qb.duals(model, qb.solve(model, gap=0))
    system = np.block([[2 * design.T @ design, -np.ones((4, 1))], [np.ones((1, 4)), 0]])
    *best, price = np.linalg.solve(system, np.r_[2 * design.T @ target, 3])
    assert found["fit"] == pytest.approx(2 * (target - design @ best), abs=1e-5)
    assert found["least"] == pytest.approx(price, rel=1e-5)
    assert sizes == [1]
