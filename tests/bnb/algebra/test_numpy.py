"""numpy either computes with expressions what it computes with numbers, or refuses."""

import warnings

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.algebra.symbolic import Symbolic, packed
from bnb.algebra.variables import Variables

norm = qb.functions.norm
VARIABLES = Variables({"y": (3,), "x": (3, 3)})
Y, X = VARIABLES.values()
RNG = np.random.default_rng(0)
POINT, C, A = RNG.uniform(0.5, 2, 12), RNG.normal(size=3), RNG.normal(size=(3, 3))
NUMBERS = POINT[:3], POINT[3:].reshape(3, 3)


def value(result):
    result = packed(result)
    if not isinstance(result, Symbolic):
        return np.asarray(result, dtype=float)
    return np.array([f.evaluate(POINT) for f in result.formulas.flat]).reshape(result.shape)


HABITS = [
    "np.dot(C, y)", "np.dot(A, x)", "np.dot(y, y)", "y.dot(C)", "C.dot(y)", "np.dot(2, y)",
    "np.inner(C, y)", "np.outer(y, C)", "np.trace(A @ x)", "np.einsum('ij,ij', A, x)",
    "np.kron(C, y)", "np.cumsum(y)", "np.diff(x, axis=0)", "np.tensordot(A, x)", "np.prod(y)",
    "np.mean(x, axis=1)", "x.sum((0, 1))", "np.sum(x, axis=1, keepdims=True)", "np.multiply(C, y)",
    "np.concatenate([y, [1, 2], y**2])", "np.vstack([x, np.exp(y)])", "np.hstack([y[0], 3, y])",
    "np.diag(y)", "np.diag(x)", "np.triu(x, 1)", "np.where(C > 0, y, 7)", "np.append(y, 1)",
    "np.block([[x, y[:, None]]])", "np.roll(y, 1)", "np.split(y, 3)[1]", "x.flatten()",
    "np.asarray(y).sum()", "np.array([y, y]) @ C", "C[:2] @ np.array([y[0], y[2]])",
    "y + [y[1], 2, y[0]]", "abs(y - 1)", "y**3", "1 / y", "y / y[0]", "2**y", "y**C", "y * y * y",
    "(y * y) ** 2", "np.sqrt(y)", "np.log1p(y)", "np.square(y)", "np.maximum(y, 1)",
    "np.minimum(C, x)", "np.max(x, axis=0)", "np.min(y)", "np.linalg.norm(y - 1, 1)",
    "np.linalg.norm(y - 1, np.inf)", "np.linalg.norm(x)", "np.linalg.norm(x - 1, 3, axis=0)",
]  # fmt: skip


@pytest.mark.parametrize("code", HABITS)
def test_habits_give_what_they_give_on_numbers(code):
    expected, found = (
        eval(code, globals(), dict(zip("yx", pair, strict=True))) for pair in (NUMBERS, (Y, X))
    )
    assert value(found).shape == np.shape(expected)
    assert value(found) == pytest.approx(expected)


def test_every_numpy_function_is_right_or_refuses():
    functions = [
        function
        for module in (np, np.linalg)
        for name, function in vars(module).items()
        if isinstance(function, np.ufunc | type(np.dot)) and not name.startswith("save")
    ]
    calls = [
        *(lambda f, y, x: f(y), lambda f, y, x: f(x), lambda f, y, x: f(x, 1)),
        *(lambda f, y, x: f(C.copy(), y), lambda f, y, x: f(x, A.copy()), lambda f, y, x: f(y, y)),
    ]
    right = 0
    for function in functions:
        for call in calls:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    found = call(function, Y, X)
                except (TypeError, ValueError, IndexError, AttributeError):
                    continue
                if not hasattr(found, "lower"):
                    expected = np.asarray(call(function, *(part.copy() for part in NUMBERS)))
                    assert value(found).shape == expected.shape, function
                    assert np.allclose(value(found), expected, equal_nan=True), function
                    right += 1
    assert len(functions) > 300 and right > 150


def test_refusals_name_the_function():
    with pytest.raises(qb.InputError, match="numpy's sort"):
        np.sort(Y)
    with pytest.raises(qb.InputError, match="option where"):
        np.sum(Y, where=C > 0)
    with pytest.raises(qb.InputError, match="a = a \\+ x"):
        total = np.zeros(3)
        total += Y


def test_a_bare_second_argument_of_norm_is_an_axis_and_warns():
    with pytest.warns(UserWarning, match="ord=1"):
        assert value(norm(X, 1)) == pytest.approx(np.linalg.norm(NUMBERS[1], axis=1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert norm(X, axis=1).shape == (3,)
        assert value(norm(X - 1, ord=1)) == pytest.approx(abs(NUMBERS[1] - 1).sum())
        assert value(norm(X - 1, ord=np.inf)) == pytest.approx(abs(NUMBERS[1] - 1).max())
    with pytest.raises(qb.InputError, match="ord=1"):
        norm(Y, 1)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (2 * Y[0] - X[1, 2] + 3, "2 y[0] - x[1,2] + 3"),
        (-Y[:2], "[-y[0], -y[1]]"),
        (Y[0] * Y[1] + Y[2] ** 2 + 1 <= 5, "y[0] * y[1] + y[2]^2 <= 4"),
        (2 / (Y[0] + 1) - np.exp(Y[1]) == Y[2], "2/(y[0] + 1) - exp(y[1]) - y[2] == 0"),
        (norm(Y[:2]) >= abs(Y[2]), "sqrt(y[0]^2 + y[1]^2) - abs(y[2]) >= 0"),
        (X[:2, :2], "[[x[0,0], x[0,1]],\n [x[1,0], x[1,1]]]"),
    ],
    ids=range(6),
)
def test_expressions_print_as_they_are_written(expression, text):
    assert str(expression) == repr(expression) == text


def test_long_expressions_print_short():
    z = Variables({"z": (10_000,)})["z"]
    assert repr(z).count("z[") == 8
    assert repr(z.sum()).endswith("z[23] + (9976 more terms)")


@pytest.mark.parametrize(
    "left",
    [
        norm(A @ Y - 1),
        2 * norm(X, axis=0).sum() + Y[0],
        norm(Y - 1, ord=1),
        norm(Y - 1, ord=np.inf),
        np.sqrt(Y @ (A.T @ A) @ Y + (Y[0] - 1) ** 2),
    ],
    ids=range(5),
)
def test_norms_become_convex_rows_with_their_derivatives(left):
    rows = rows_of(X[0, 0] + 2 >= left)
    excess = max(row.activity(POINT)[0] - row.upper for row in rows)
    assert excess == pytest.approx(value(left) - POINT[3] - 2)
    for row in (row for row in rows if row.function):
        function, at = row.function, POINT[row.function_columns]
        steps = 1e-6 * np.eye(len(at))
        for integral, slope in (
            (function.value, function.gradient),
            (function.gradient, function.hessian),
        ):
            differences = [(integral(at + step) - integral(at - step)) / 2e-6 for step in steps]
            assert slope(at) == pytest.approx(np.array(differences), abs=1e-6)


@pytest.mark.parametrize(
    "wrong", [norm(Y) >= 1, norm(Y) == 1, np.sqrt(Y[0] * Y[1]) <= 1], ids=range(3)
)
def test_what_is_no_cone_is_refused(wrong):
    with pytest.raises(qb.InputError, match="sum of norms"):
        rows_of(wrong)
