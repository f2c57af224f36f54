import dataclasses

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.reformulation.recognition import find_location

RNG = np.random.default_rng(5)
OPENING, SERVICE = RNG.uniform(1, 9, 4), RNG.uniform(2, 30, (4, 3))


def location_model(form="plain"):
    model = qb.Model()
    x, y = model.continuous("x", (4, 3)), model.binary("y", 4)
    model.add(3 * x.sum(axis=0) == 3)
    model.add(y[:, None] >= x)
    if form == "perspective":
        z = model.continuous("z", (4, 3))
        model.add(x**2 <= z * y[:, None])
        model.minimise(OPENING @ y + (SERVICE * z).sum())
    elif form == "objective variable":
        t = model.continuous("t", lower=None)
        model.add(-t == OPENING @ y + (SERVICE * x**2).sum())
        model.maximise(t)
    else:
        model.minimise(OPENING @ y + (SERVICE * x**2).sum())
    return model


def shuffled(program):
    rows, columns = RNG.permutation(len(program.row_names)), RNG.permutation(len(program.names))
    return qb.Model.from_matrices(
        program.cost[columns],
        hessian=program.hessian[columns][:, columns],
        matrix=program.matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        binary=program.integer[columns],
    )


@pytest.mark.parametrize("form", ["plain", "shuffled", "perspective", "objective variable"])
def test_a_location_problem_takes_the_fast_path_unless_that_is_switched_off(form):
    model = shuffled(location_model().program) if form == "shuffled" else location_model(form)
    optimum = qb.solve(qb.UFL(OPENING, SERVICE), gap=0).objective
    fast, slow = (qb.solve(model, gap=0, recognise=flag) for flag in (True, False))
    assert "recognised a quadratic UFL with 4 sites and 3 customers" in fast.notes[0]
    assert fast.options["relaxation"] == "perspective"
    assert slow.options["relaxation"] in ("qp", "outer")
    for result in (fast, slow):
        assert (result.problem, result.status) == ("minlp", "optimal")
        assert model.evaluate(result.solution) == pytest.approx(optimum, rel=1e-5)
    assert qb.solve(model, start=slow, node_limit=0).objective == pytest.approx(fast.objective)


@pytest.mark.parametrize("relaxation", [None, "benders", "linear"])
@pytest.mark.parametrize("share", [50, -0.99, -1, -3])
def test_the_gap_is_measured_with_the_objectives_constant(share, relaxation):
    plain = qb.solve(qb.UFL(OPENING, SERVICE), gap=0).objective
    model = location_model()
    x, y = model.variables["x"], model.variables["y"]
    model.maximise(-(share * plain + OPENING @ y + (SERVICE * x**2).sum()))
    result = qb.solve(model, gap=0.05, heuristics="none", relaxation=relaxation)
    optimum = -(1 + share) * plain
    assert (result.status, "recognised" in result.notes[0]) == ("optimal", True)
    assert result.objective == pytest.approx(optimum, rel=0.05, abs=1e-9)
    assert min(result.bound, result.root_bound, result.initial_bound) >= optimum - 1e-9
    assert result.gap <= 0.05


def test_no_change_to_a_single_number_is_taken_for_the_plain_structure():
    program = location_model().program
    assert find_location(program) is not None
    changed = []
    for place in range(program.matrix.nnz):
        matrix = program.matrix.copy()
        matrix.data[place] *= 1 + 1e-9
        changed.append({"matrix": matrix})
    for field, place, value in [
        ("row_upper", 0, 4), ("row_lower", 0, 2), ("row_lower", 5, 0.1), ("row_upper", 5, 0.5),
        ("upper", 0, 0.9), ("lower", 0, -1), ("lower", 13, 1), ("upper", 13, 0), ("upper", 13, 2),
        ("cost", 0, 1), ("integer", 0, True), ("integer", 13, False),
    ]:  # fmt: skip
        values = getattr(program, field).copy()
        values[place] = value
        changed.append({field: values})
    cross = sparse.csr_array(([1.0, 1.0], ([0, 1], [1, 0])), shape=program.hessian.shape)
    changed += [{"hessian": program.hessian + cross}, {"maximise": True}]
    assert not any(find_location(dataclasses.replace(program, **change)) for change in changed)


def test_an_extra_row_or_a_users_constraint_is_obeyed():
    model = location_model()
    y = model.variables["y"]
    single = (OPENING + SERVICE.sum(axis=1)).min()
    assert qb.solve(model, constraints=[y.sum() <= 1]).objective == pytest.approx(single, rel=1e-4)
    model.add(y.sum() <= 1)
    result = qb.solve(model)
    assert (result.objective, result.notes) == (pytest.approx(single, rel=1e-4), ())


def test_a_constant_changes_no_node_count_at_gap_zero():
    points = np.random.default_rng(3).uniform(0, 7000, (30, 2))
    service = 1 + np.linalg.norm(points[:, None] - points, axis=2)
    model = qb.Model()
    x, y = model.continuous("x", (30, 30)), model.binary("y", 30)
    model.add([x.sum(axis=0) == 1, x <= y[:, None]])
    counts = set()
    for constant in (0.0, 1.0, -2e4, 1e9):
        model.minimise(3000 * y.sum() + (service * x**2).sum() + constant)
        result = qb.solve(model, gap=0)
        assert result.status == "optimal" and "recognised" in result.notes[0]
        counts.add(result.nodes)
    assert len(counts) == 1 and min(counts) > 20
