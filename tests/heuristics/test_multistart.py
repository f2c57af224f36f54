import numpy as np
import pytest

import quadbnb as qb


def wells():
    model = qb.Model()
    x = model.continuous("x", lower=-40, upper=40)
    model.minimise(np.cos(x) + 0.01 * x)
    return model


def test_it_starts_from_the_initial_values_of_a_file(tmp_path):
    environ = pytest.importorskip("pyomo.environ")
    stated = environ.ConcreteModel()
    stated.x = environ.Var(bounds=(-40, 40), initialize=22.0)
    stated.cost = environ.Objective(expr=environ.cos(stated.x) + 0.01 * stated.x)
    stated.write(str(tmp_path / "wells.nl"))
    result = qb.solve(qb.read(tmp_path / "wells.nl"), node_limit=0)
    assert result.found_by == "multistart"
    assert result.objective == pytest.approx(-1 + 0.07 * np.pi, abs=1e-4)


def test_a_local_optimum_does_not_end_the_search():
    result = qb.solve(wells(), gap=1e-6)
    assert result.status == "optimal" and result.initial_objective > result.objective + 0.1
    assert result.objective == pytest.approx(-1 - 0.11 * np.pi, abs=1e-4)


def test_it_dives_to_integers_before_the_root_of_a_large_model():
    model, targets = qb.Model(), np.linspace(1.5, 8.5, 110)
    x, n = model.continuous("x", 110, lower=1, upper=9), model.integer("n", 110, lower=1, upper=5)
    model.add(x**3 * n == targets**3 * 2.3)
    model.minimise(((x - targets) ** 2).sum())
    result = qb.solve(model, node_limit=0, heuristics=["multistart"])
    assert qb.check(model, result) == pytest.approx(result.objective)


def test_it_keeps_to_the_constraints_that_were_passed():
    class Positive:
        def separate(self, point):
            yield point.variables["x"] >= 1

    result = qb.solve(wells(), constraints=[Positive()], gap=1e-6)
    assert result.objective == pytest.approx(-1 + 0.01 * np.pi, abs=1e-4)
