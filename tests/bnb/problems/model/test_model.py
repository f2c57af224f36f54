import pickle

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb

HESSIAN = sparse.csr_array([[2.0, 1.0], [1.0, 4.0]])
MATRIX = sparse.csr_array([[1.0, 1.0], [1.0, -1.0]])


def built():
    model = qb.Model()
    x = model.integer("x", 2, upper=[5, 6])
    model.add(MATRIX @ x >= [3, -np.inf], "row")
    model.minimise(x @ (HESSIAN @ x) / 2 + [0.5, -2] @ x + 7)
    return model


def test_blocks_and_matrices_describe_the_same_model():
    direct = qb.Model.from_matrices(
        [0.5, -2], hessian=HESSIAN, constant=7, matrix=MATRIX, row_lower=[3, -np.inf],
        upper=[5, 6], integer=True,
    )  # fmt: skip
    assert direct.fingerprint() == built().fingerprint()
    result = qb.solve(pickle.loads(pickle.dumps(direct)))
    assert (result.objective, result.solution) == (14, {"values": {"x[0]": 2, "x[1]": 1}})
    x = direct.variables["x"]
    assert direct.value(x, result.solution).tolist() == [2, 1]
    assert direct.value(qb.functions.power(x, 3).sum(), result.solution) == 9


def test_a_model_can_be_changed_and_solved_again():
    model = qb.Model.from_matrices([3, 2], binary=True, maximise=True, names=["a", "b"])
    assert qb.solve(model).objective == 5
    model.add(model.variables["a"] + model.variables["b"] + model.binary("c") == 1)
    assert qb.solve(model).solution == {"values": {"a": 1, "b": 0, "c": 0}}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"x[0]": 1, "x[1]": 1}, r"row row\[0\] is violated by 1"),
        ({"x[0]": 2.5, "x[1]": 1}, "not a whole number"),
        ({"x[0]": 6, "x[1]": 1}, "outside its bounds"),
        ({"x[0]": 2}, r"no value for x\[1\]"),
        ({"x[0]": 2, "x[1]": 1, "y": 0}, "no variable called y"),
        ({"x[0]": 2, "x[1]": "1"}, "must give a number"),
    ],
)
def test_a_wrong_solution_is_rejected_with_its_cause(values, cause):
    with pytest.raises(qb.InputError, match=cause):
        built().evaluate({"values": values})


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda m: m.binary("x"), "already a block"),
        (lambda m: m.continuous("y", 2, upper=[1, 2, 3]), "upper bound of y"),
        (lambda m: m.add(True), "inequality"),
        (lambda m: m.minimise(m.variables["x"]), "sum it"),
        (lambda m: m.add(qb.Model().binary("z", 9)[8] <= 1), "another model"),
        (lambda m: m.add(np.nan * m.variables["x"][0] <= 1, "odd") or m.program, "odd"),
        (lambda m: qb.Model.from_matrices([1], hessian=HESSIAN), "shape"),
        (lambda m: qb.Model.from_matrices([1, 1], integer=[1]), "each of 2"),
        (lambda m: qb.Model.from_matrices([1], A=[[1]]), "unknown keyword"),
    ],
)
def test_mistakes_in_building_are_named(mistake, cause):
    with pytest.raises(qb.InputError, match=cause):
        mistake(built())


def test_bounds_with_no_whole_number_between_them_mean_infeasible():
    model = qb.Model.from_matrices([1], lower=0.2, upper=0.8, integer=True)
    assert qb.solve(model).status == "infeasible"


@pytest.mark.parametrize(
    "make", [built, lambda: qb.Model.from_program(built().program, {"x": (2,)})]
)
@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda m, x: m.add(x <= 9, "row"), r"already a row called row\[0\]"),
        (lambda m, x: m.add([x[0] <= 1, True]), "not bool"),
        (lambda m, x: m.add([x[0] <= 1, np.nan * x[1] <= 1]), "not a finite number"),
        (lambda m, x: m.add(x <= [1, -np.inf]), "unusable bounds"),
        (lambda m, x: m.add(qb.Model().binary("z") <= 0), "another model"),
        (lambda m, x: m.binary("x[1]"), "already a variable"),
        (lambda m, x: m.continuous("y", lower=np.inf), "unusable bounds"),
        (lambda m, x: m.minimize(np.inf * x[0]), "not a finite number"),
        (lambda m, x: m.set_bounds(x, lower=1, upper=[1, 2, 3]), "upper must be"),
        (lambda m, x: m.set_bounds(2 * x, lower=1), "plain variables"),
        (lambda m, x: m.set_rhs("rows", 1), "no row called"),
        (lambda m, x: m.set_rhs("row", [4, 1]), r"row\[1\] has two sides or none"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_refused_call_leaves_the_model_as_it_was(make, mistake, cause):
    model = make()
    with pytest.raises(qb.InputError, match=cause):
        mistake(model, model.variables["x"])
    assert model.fingerprint() == built().fingerprint()
    model.set_bounds("x[0]", lower=0)
    assert (model.fingerprint(), model.blocks()) == (built().fingerprint(), {"x": (2,)})


def test_lists_of_rows_are_named_by_place_and_default_names_give_way():
    model = qb.Model()
    x = model.continuous("x", 2)
    model.add([x[0] <= 1, x >= 0.5], "r")
    model.add(x[0] <= 2, "c4")
    model.add(x[k] <= 3 for k in range(0))
    model.add(x[1] <= 3)
    assert model.program.row_names == ("r[0]", "r[1,0]", "r[1,1]", "c4", "c4_")


def test_bounds_and_right_hand_sides_change_between_solves():
    model = qb.Model()
    x = model.integer("x", 2, upper=9)
    model.add(x.sum() <= 4, "cap")
    model.add(x >= 0, "least")
    model.maximize([2, 1] @ x)
    for change, best in (
        (lambda: None, 8),
        (lambda: model.set_bounds(x[0], upper=1), 5),
        (lambda: model.set_rhs("cap", np.inf), 11),
        (lambda: model.set_rhs("cap", 6), 7),
        (lambda: model.set_rhs("least", [0, 6]), 6),
        (lambda: model.set_rhs("least[1]", lower=None, upper=2), 4),
        (lambda: model.set_bounds("x", upper=None), 12),
    ):
        change()
        assert qb.solve(model).objective == best


def test_operators_build_convex_models():
    model = qb.Model()
    n = model.integer("n", lower=1, upper=9)
    model.minimize(abs(n - 4) + n**3 / 20 + 6 / n)
    best = min(abs(k - 4) + k**3 / 20 + 6 / k for k in range(1, 10))
    assert qb.solve(model).objective == pytest.approx(best)


def test_a_model_prints_as_it_was_written():
    model = built()
    model.binary("on", 6)
    assert str(model).splitlines() == [
        "minimise",
        "  0.5 x[0] * (2 x[0] + x[1]) + 0.5 (x[0] + 4 x[1]) * x[1] + 0.5 x[0] - 2 x[1] + 7",
        "subject to",
        "  row[0]: x[0] + x[1] >= 3",
        "  row[1]: x[0] - x[1] >= -inf",
        "variables",
        "  x[0]: integer, from 0 to 5",
        "  x[1]: integer, from 0 to 6",
        "  on[0], ..., on[5]: binary",
    ]
    assert str(qb.Model.from_matrices([1, 1], names=["a", "b"]).variables["x"].sum()) == "a + b"
