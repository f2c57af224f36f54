import subprocess

import numpy as np
import pytest

import quadbnb as qb

pyo = pytest.importorskip("pyomo.environ")


def plant(demand=7.0, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.on, model.x = (
        pyo.Var(list("abc"), domain=pyo.Binary),
        pyo.Var(list("abc"), bounds=(0, None)),
    )
    model.cap = pyo.Constraint(list("abc"), rule=lambda m, k: m.x[k] <= 4 * m.on[k])
    model.demand = pyo.Constraint(expr=sum(model.x.values()) >= demand)
    model.ball = pyo.Constraint(expr=model.x["a"] ** 2 + model.x["b"] ** 2 <= 100)
    costs = (w * model.x[k] ** 2 + w * model.on[k] for k, w in zip("abc", (1, 2, 30), strict=True))
    model.cost = pyo.Objective(expr=int(sense) * sum(costs), sense=sense)
    return model


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setattr(subprocess, "run", None)
    return pyo.SolverFactory("quadbnb")


def test_plugins_are_objects_and_find_the_variables_by_name(solver):
    model, seen = plant(), []
    model.grid = pyo.Var([1, 2], [1, 2, 3], bounds=(0, 1))
    model.grid[2, 1].fix(0.5)

    class NotB:
        needs = ("on",)

        def separate(self, point):
            seen.append((point["grid"], point["on[b]"] == point["on"][1], point.bounds("grid")[1]))
            yield qb.Cut(point.variables["on"][1] <= point.variables["grid"][1, 0])

    results = solver.solve(model, constraints=[NotB()], options={"gap": 0})
    assert pyo.check_optimal_termination(results) and solver.result.status == "optimal"
    assert [variable.value for variable in model.on.values()] == [1, 0, 1]
    grid, same, upper = seen[0]
    assert grid.shape == (2, 3) and grid[1, 0] == upper[1, 0] == 0.5 and same
    solver.solve(model)
    assert model.on["b"].value == 1


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_come_in_the_suffix(solver, sense):
    model = plant(sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(model)
    rates = [model.dual[row] for row in (model.demand, model.cap["a"], model.ball)]
    assert rates == pytest.approx(int(sense) * np.array([12, -4, 0]), abs=1e-3)


def test_conflicts_and_alternatives_have_the_users_names(solver):
    results = solver.solve(plant(13), conflict=True, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert set(solver.result.conflict["rows"]) == {"cap[a]", "cap[b]", "cap[c]", "demand"}
    assert "row demand" in results.solver.message
    solver.solve(plant(), options={"alternatives": 1})
    assert solver.result.alternatives[0]["changes"] == {"on[c]": 1}


def test_a_log_is_shown_only_if_asked_for_and_errors_are_ours(solver, capfd):
    solver.solve(plant())
    assert capfd.readouterr() == ("", "")
    solver.solve(plant(), tee=True)
    assert "Incumbent" in capfd.readouterr().out
    with pytest.raises(qb.InputError, match="unknown option 'speed'"):
        solver.solve(plant(), options={"speed": 11})
