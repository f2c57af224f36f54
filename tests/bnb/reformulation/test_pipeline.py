"""Presolve and scaling change no answer, and users never see them."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.reformulation.lifted.propagation import Propagator
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.presolve import eliminate, presolve
from tests.support.minlp import regression

fn = qb.functions
RELAXATIONS = ("qp", "outer", "nlp")


def test_fixed_variables_and_rows_of_one_entry_go_in_turn():
    model = qb.Model()
    one, x, z = model.continuous("one", (), 1, 1), model.continuous("x"), model.integer("z")
    model.add(2 * x + 3 * one == 8)
    model.add(z * x <= 9)
    model.minimise(x * x - z)
    presolved = presolve(Presolved(model.program))
    assert not presolved.program.row_names and presolved.program.is_quadratic
    assert (presolved.columns.origin.tolist(), presolved.program.upper[2]) == ([1, 2.5, 0], 3)
    result = qb.solve(model)
    assert result.solution["values"] == {"one": 1, "x": 2.5, "z": 3}
    assert result.objective == pytest.approx(3.25)


def test_rows_of_one_entry_that_contradict_each_other_are_infeasible():
    model = qb.Model()
    z = model.integer("z")
    model.add([3e-9 * z >= 4e-9, 3e-9 * z <= 5e-9])
    model.minimise(z)
    assert qb.solve(model).status == "infeasible"


def test_residuals_and_an_objective_variable_are_put_into_the_objective():
    model, _ = regression(0, residuals=True)
    reduced = eliminate(presolve(Presolved(model.program)))
    assert (reduced.columns.factor == 0).sum() == 12 and not reduced.program.nonlinear_rows

    model = qb.Model()
    z, t = model.integer("z", (), 0, 5), model.continuous("t", lower=None)
    model.add((z - 2.2) ** 2 <= t)
    model.minimise(t)
    result = qb.solve(model)
    assert result.options["relaxation"] == "qp"
    assert result.solution["values"] == {"z": 2, "t": pytest.approx(0.04)}


def test_a_fixed_variable_does_not_turn_off_the_semidefinite_bound():
    weights = np.triu(np.random.default_rng(0).integers(-3, 4, (12, 12)), 1)
    model = qb.Model()
    b, one = model.binary("b", 12), model.continuous("one", (), 1, 1)
    model.maximise(b @ weights @ b + 7 * one)
    result = qb.solve(model)
    every = np.array(list(itertools.product((0, 1), repeat=12)))
    assert result.options["relaxation"] == "sdp"
    assert result.objective == ((every @ weights) * every).sum(axis=1).max() + 7


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize(("unit", "big"), [(1e-6, 10), (1e5, 10), (1e5, 1e4)])
def test_tiny_and_huge_regressions_are_proven(relaxation, unit, big):
    model, optimum = regression(1, unit, big, residuals=big > 10)
    result = qb.solve(model, relaxation=relaxation, heuristics="none")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert result.bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_free_integers_lose_no_optimum_under_any_rule(relaxation):
    rng = np.random.default_rng(3)
    matrix, target = rng.normal(size=(5, 3)), rng.normal(size=5) * 4
    model = qb.Model()
    model.minimise(((matrix @ model.integer("z", 3, None) - target) ** 2).sum())
    grid = np.array(list(itertools.product(range(-25, 26), repeat=3)))
    optimum = ((grid @ matrix.T - target) ** 2).sum(axis=1).min()
    for rule in ("most-fractional", "pseudocost", "reliability"):
        result = qb.solve(model, relaxation=relaxation, branching=rule, heuristics="none")
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


def test_a_small_row_of_products_is_not_met_by_its_tolerance():
    model = qb.Model()
    z = model.integer("z", 2, 0, 3)
    model.add((1e-5 * (z[0] - 0.5)) * (1e-5 * (z[0] - 0.5)) + 1e-10 * z[1] <= 2e-11)
    model.minimise(z.sum())
    assert qb.solve(model).status == "infeasible"


def test_a_variable_in_tiny_units_is_held_to_its_rows():
    model = qb.Model()
    power, on = model.continuous("power"), model.binary("on")
    model.add(power <= 1e-9 * on)
    model.maximise(fn.log(1 + 1e12 * power) - 10 * on)
    assert qb.solve(model).objective == pytest.approx(0, abs=1e-6)
    with pytest.raises(qb.InvalidSolution, match="violated"):
        qb.check(model, {"values": {"power": 1e-10, "on": 0}})


def test_an_absolute_gap_stops_the_search_early():
    model, optimum = regression(2)
    options = {"relaxation": "outer", "heuristics": "diving", "gap": 0, "cuts": "none"}
    exact, loose = qb.solve(model, **options), qb.solve(model, absolute_gap=1e3, **options)
    assert loose.status == "optimal" and loose.nodes < exact.nodes
    assert loose.bound <= optimum <= loose.objective * (1 + 1e-9) <= loose.bound + 1e3


def test_propagation_survives_the_sorting_of_its_matrix():
    model = qb.Model()
    model.add(model.continuous("x", 2, upper=9) @ [1, 4] <= 4)
    program = model.program
    unsorted = sparse.csr_array(([4.0, 1.0], [1, 0], [0, 2]), shape=(1, 2))
    object.__setattr__(program, "matrix", unsorted)
    propagator = Propagator(program)
    unsorted.sort_indices()
    lower, upper = program.lower.copy(), program.upper.copy()
    assert propagator.tighten(lower, upper)
    assert upper == pytest.approx([4, 1], rel=1e-5)
