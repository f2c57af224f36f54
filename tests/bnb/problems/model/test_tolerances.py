"""The one rule of feasibility, and the noise that closes a gap."""

import numpy as np
import pytest

import quadbnb as qb


def violation(model, *x):
    return model.tolerances.violation(np.array(x, dtype=float))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e7])
def test_a_unit_tightens_a_tolerance_and_never_loosens_it(unit):
    model = qb.Model()
    x = model.continuous("x", 2, upper=4 * unit)
    model.add(x.sum() >= 3 * unit)
    assert violation(model, unit, 2 * unit - 1e-7 * min(unit, 1)) is None
    assert "violated" in violation(model, unit, 2 * unit - 1e-5 * min(unit, 1))


@pytest.mark.parametrize("epoch", [1.7e9, 1.7e12, 1.7e15])
def test_an_offset_allows_rounding_and_no_more(epoch):
    model = qb.Model()
    t = model.continuous("t", 2, lower=epoch)
    model.add(t[1] - t[0] >= 7.1)
    assert violation(model, epoch, epoch + 7.1) is None
    assert "violated" in violation(model, epoch, epoch + 6)


def test_a_big_m_does_not_blur_its_row():
    model = qb.Model()
    x, b = model.continuous("x"), model.binary("b")
    model.add(x + 1e15 * b <= 1e15 + 5)
    assert violation(model, 5, 1) is None
    assert "violated by 0.01" in violation(model, 5.01, 1)


def test_rows_of_whole_numbers_hold_exactly():
    model = qb.Model()
    n = model.integer("n", 2)
    model.add(1e10 * n[0] + 1e10 * n[1] >= 3, "cover")
    model.add(n[0] * n[1] <= 1e18, "product")
    model.add(n[0] * n[0] >= n[1] * (n[1] + 2) + 2, "square")
    assert "cover" in violation(model, 0, 0)
    assert "product" in violation(model, 1e9 + 1, 1e9)
    assert "square is violated by 1" in violation(model, 1e9, 1e9 - 1)
    assert violation(model, 1e9, 1e9 - 2) is None


def test_a_third_may_have_ten_digits_and_a_side_may_be_a_residue():
    model = qb.Model()
    n = model.integer("n", 2)
    model.add([0.3333333333 * n[0] == 1, 2.5 * n[1] >= 0.1 + 0.2 - 0.3])
    assert violation(model, 3, 0) is None
    model.maximise(n[0] - n[1])
    assert qb.solve(model).objective == 3
    model.add(2.5 * n[1] >= 1e-10)
    assert qb.solve(model).objective == 2


@pytest.mark.parametrize("kind", ["bound", "set", "lot", "indicator", "big M"])
def test_what_must_be_zero_is_made_zero_before_the_rows_are_judged(kind):
    model = qb.Model()
    if kind == "lot":
        x = model.semicontinuous("x", lower=0.5, upper=1)
    else:
        x = model.continuous("x", upper=0 if kind == "bound" else 1)
    y, b = model.continuous("y", upper=1), model.binary("b")
    if kind == "set":
        model.add_sos1([x, y])
    elif kind == "indicator":
        model.add_indicator(1 - b, x <= 0)
    elif kind == "big M":
        model.add(x <= b)
    model.minimise(x)
    leaking = {"values": np.array([1e-13, 1.0, 0.0])}
    assert model.evaluate(leaking) == 0
    assert model.describe(leaking)["values"]["x"] == 0
    model.add(1e13 * x + y >= 2)
    with pytest.raises(qb.InvalidSolution):
        model.evaluate(leaking)


def test_huge_terms_that_cancel_do_not_close_a_gap():
    model, costs = qb.Model(), np.array([30.5, 12.25, 20.0, 7.5])
    x = model.continuous("x", 4, upper=1)
    model.add([x.sum() == 2, np.array([5, 1, 4, 1]) @ x >= 5])
    model.minimise((1e13 + costs) @ x - 2e13)
    assert model.tolerances.noise(np.array([1.0, 1, 0, 0])) <= 1e-6
    result = qb.solve(model)
    assert result.bound <= 27.5 + 1e-6
    assert result.status != "optimal" or result.objective == pytest.approx(27.5, rel=1e-4)
