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
