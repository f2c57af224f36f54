"""Deep graphs, far factors and large forms on their way to the search."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.limits import Deadline, OutOfTime, setting_up
from bnb.reformulation.convexity.lift import lift
from bnb.reformulation.convexity.squares import definite_squares
from quadbnb.progress import summary

STEPS = {
    "convex": lambda y, n: np.log(1 + np.exp(0.5 * y - 0.2 * n)),
    "logistic": lambda y, n: (2 + 0.1 * n) * y * (1 - y),
    "sum": lambda y, n: y + 0.1 * np.sin(y + n),
}


def deep(kind, levels):
    model = qb.Model()
    n, y = model.integer("n", 2, 0, 3), 0.3
    for level in range(levels):
        y = STEPS[kind](y, n[level % 2])
    model.minimise(y + 0.02 * (n[0] - n[1]))
    return model


@pytest.mark.parametrize("kind", STEPS)
def test_a_deep_recurrence_is_solved_as_by_enumeration(kind):
    model = deep(kind, 12)
    points = itertools.product(range(4), repeat=2)
    best = min(model.evaluate({"values": np.array(n, float)}) for n in points)
    result = qb.solve(model, heuristics="none")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("kind", ["convex", "logistic"])
def test_each_level_is_lifted_once(kind):
    lifted = lift(deep(kind, 600).program)
    assert len(lifted.lower) < 12 * 600
    assert lifted.is_convex == (kind == "convex")


@pytest.mark.parametrize("watched", [False, True])
def test_a_product_far_from_zero_keeps_its_factors(watched):
    model = qb.Model()
    n = model.integer("n", 3, 1e7, 1e7 + 4) - 1e7
    model.add((n[0] - 2) * (n[1] - 1) <= -1)
    model.minimise(n[2] * n[0] - 2 * abs(n[2] - 1) + 5 * n[1])
    points = itertools.product(range(5), repeat=3)
    best = min(c * a - 2 * abs(c - 1) + 5 * b for a, b, c in points if (a - 2) * (b - 1) <= -1)
    result = qb.solve(model, callbacks=[lambda event: None] if watched else [])
    assert (result.status, result.objective) == ("optimal", best)


@pytest.mark.parametrize("size", [30, 900])
def test_a_factor_has_the_value_of_its_form(size):
    rng = np.random.default_rng(size)
    band = sparse.diags_array(rng.normal(size=(3, size)), offsets=(0, 1, 2), shape=(size, size + 2))
    form = sparse.csr_array(band @ band.T + 0.01 * sparse.eye_array(size))
    x, squares = rng.normal(size=2 * size), definite_squares(form, 2 * np.arange(size))
    assert sum(w * root.evaluate(x) ** 2 for w, root in squares) == pytest.approx(
        x[::2] @ form @ x[::2]
    )
    assert sum(root.length for _, root in squares) < 6 * size
    assert definite_squares(form - sparse.eye_array(size) * 0.02, np.arange(size)) is None


def test_a_long_banded_form_is_proven_convex():
    size = 7000
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=(0, 1, 2), shape=(size - 2, size))
    hessian = second.T @ second + 0.1 * sparse.eye_array(size)
    lifted = lift(qb.Model.from_matrices(np.ones(size), hessian=hessian).program)
    assert lifted.is_convex and lifted.matrix.nnz < 6 * size


def test_only_a_large_set_up_stops_at_the_deadline():
    def rows(count):
        model = qb.Model()
        x = model.continuous("x", count, 0, 4)
        model.add(x[1:] * x[:-1] <= 1)
        return model.program

    small, large = rows(10), rows(4000)
    with setting_up(Deadline(0)):
        assert len(lift(small).terms.out) == 9
        with pytest.raises(OutOfTime):
            lift(large)


def test_a_run_that_ends_in_set_up_has_a_result(tmp_path):
    model = qb.Model()
    x = model.continuous("x", 8000, 0, 4)
    model.add(x[1:] * x[:-1] <= 1)
    model.maximise(x.sum())
    result = qb.solve(model, time_limit=1e-9)
    assert (result.status, result.sense, result.bound) == ("time_limit", "maximise", None)
    assert "set up" in summary(model, result)
    result.save(tmp_path / "result.json")
    assert qb.read_result(tmp_path / "result.json") == result
