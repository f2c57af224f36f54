import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.algebra.variables import Variables

VARIABLES = Variables({"y": (3,), "x": (3, 4)})
RNG = np.random.default_rng(0)
POINT, A, Q = RNG.normal(size=15), RNG.normal(size=(2, 3)), RNG.normal(size=(3, 3))
FORMULAS = [
    lambda y, x: 2 * y[0] - y[2] / 4 + 1,
    lambda y, x: sum(y) - np.sum(x[:, 1:]),
    lambda y, x: 1 - (x - y[:, None]).sum(axis=0),
    lambda y, x: A @ x + np.arange(4),
    lambda y, x: sparse.csr_array(A) @ (y + 1),
    lambda y, x: sparse.csr_matrix(A) @ x,
    lambda y, x: y @ sparse.csr_array(A.T),
    lambda y, x: x.T @ A[0] + (y @ x)[::-1],
    lambda y, x: y @ Q @ y + (y[0] - 3) ** 2,
    lambda y, x: ((x + 1) * (y[:, None] - 2)).reshape(-1)[[0, 5]],
    lambda y, x: x[[0, 2], [1, 3]] * np.float64(2),
    lambda y, x: x[..., 0][np.array([True, False, True])],
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_expressions_compute_what_arrays_do(formula):
    expected = formula(POINT[:3], POINT[3:].reshape(3, 4))
    assert formula(VARIABLES["y"], VARIABLES["x"]).evaluate(POINT) == pytest.approx(expected)


def test_rows_merge_terms_and_read_in_the_users_names():
    y, x = VARIABLES["y"], VARIABLES["x"]
    (row,) = rows_of(y[1] + x[2, 3] + y[1] - y[0] + y[0] >= 4)
    assert row.text(VARIABLES) == "+2 y[1] +1 x[2,3] >= 4"


def test_an_infinite_side_gives_no_row():
    assert len(rows_of(VARIABLES["y"] <= np.array([1, np.inf, 2]))) == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda y: 0 <= y[0] <= 1, "two inequalities"),
        (lambda y: rows_of(y[0] * y[1] * y[2] <= 1), "with Convex"),
        (lambda y: y[0] < 1, "not with <"),
        (lambda y: rows_of(y[0] * np.nan <= 1), "not finite"),
        (lambda y: qb.Cut(True), "takes an inequality"),
        (lambda y: A.T @ y, "do not match"),
        (lambda y: VARIABLES["z"], "no variable block 'z'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(qb.InputError, match=message):
        mistake(VARIABLES["y"])
