import numpy as np
import pytest

import quadbnb as qb


@pytest.mark.parametrize("huge", [1e20, 1e30, 1e100, 1e308])
def test_bounds_that_stand_for_none_do_not_stop_a_proof(huge):
    model = qb.Model()
    n, x = model.integer("n", 2, upper=5), model.continuous("x", 2, lower=-huge, upper=huge)
    level = model.continuous("level", lower=-huge, upper=huge)
    model.add(x[0] + 3 * x[1] == n[0] + 0.3)
    model.add(x[0] - x[1] <= huge)
    model.add(level >= ((x - 1.1) ** 2).sum() + qb.functions.exp(n[1] - 0.5 * n[0]))
    model.minimise(level)
    result = qb.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.001 + np.exp(-2), 1e-4))


@pytest.mark.parametrize("as_row", [False, True])
def test_a_huge_bound_that_decides_the_answer_holds(as_row):
    model = qb.Model()
    n, x = model.integer("n", upper=100), model.continuous("x", upper=np.inf if as_row else 1e22)
    model.add([x >= n * (1e22 / 80.5), *[x <= 1e22] * as_row])
    model.maximise(n)
    result = qb.solve(model)
    assert (result.status, result.objective) == ("optimal", 80)


def test_a_ray_that_ends_at_a_huge_bound_is_not_unbounded():
    model = qb.Model()
    model.maximise(model.continuous("x", upper=1e21) + model.binary("b"))
    result = qb.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1e21))


def test_a_huge_side_holds_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(n), [n >= 0, n <= 100, n * (1e22 / 80.5) <= 1e22])
    assert problem.solve(solver=qb.CvxpySolver()) == 80


def test_a_row_that_a_file_would_lose_is_not_written(tmp_path):
    model = qb.Model()
    model.add(model.integer("n") * 1e20 <= 1e22, "cap")
    with pytest.raises(
        qb.InputError, match="the row cap has a side that a file takes for infinite"
    ):
        qb.write(tmp_path / "model.lp", model)
