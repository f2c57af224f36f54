"""Plugins see a general model as it was stated, whatever presolve and scaling did to it."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import quadbnb as qb
from tests.support.research import Asking, Gomory, check_program


class Scaled:
    """A mixed knapsack with a fixed column, and the same model for all `digits` but for units."""

    def __init__(self, seed, digits, curved=False):
        rng = np.random.default_rng(seed)
        matrix, gain = rng.integers(1, 20, (4, 9)), rng.integers(5, 30, 9)
        rows, self.unit = 10 ** rng.uniform(-digits, digits, 4), 10 ** rng.uniform(-digits, digits)
        self.columns = np.r_[np.ones(6), 10 ** rng.uniform(-digits, digits, 3)]
        self.matrix = rows[:, None] * matrix / self.columns
        self.sides = rows * (matrix.sum(axis=1) * 0.8 // 1)
        self.cost = -self.unit * gain / self.columns
        self.lower, self.upper = np.r_[np.zeros(8), 0.5] * self.columns, 2 * self.columns
        self.upper[8] = self.lower[8]
        model = self.model = qb.Model()
        self.y = model.integer("y", 6, upper=2)
        self.x = model.continuous("x", 3, lower=self.lower[6:], upper=self.upper[6:])
        both = np.concatenate((self.y, self.x))
        model.add(self.matrix @ both <= self.sides)
        self.plain = self.x / self.columns[6:]
        bend = (self.plain[0] - self.y[0]) ** 2 + qb.functions.exp(self.plain[1]) if curved else 0
        model.maximise(-self.cost @ both - 3 * self.unit * bend)

    def optimum(self, **options):
        result = qb.solve(self.model, heuristics="none", gap=1e-7, **options)
        assert result.status == "optimal"
        return result.objective / self.unit


CASES = [(0, 0), (1, 6), (2, 6)]


@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_rows_duals_and_tableau_are_in_the_users_units(seed, digits):
    case, seen = Scaled(seed, digits), []

    def look(point):
        assert (point.rows.matrix[:4].toarray() == case.matrix).all()
        assert (point.rows.upper[:4] == case.sides).all()
        check_program(point, case.cost, seen, case.columns)

    assert case.optimum(cuts=["mir", Asking(look)]) == pytest.approx(Scaled(seed, 0).optimum())
    assert seen


@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_the_first_duals_are_the_prices_of_the_models_rows(seed, digits):
    case, plain, found = Scaled(seed, digits), Scaled(seed, 0), []
    qb.solve(case.model, cuts=[Asking(lambda p: found.append(p.duals))], heuristics="none")
    lp = linprog(plain.cost, plain.matrix, plain.sides, bounds=np.c_[plain.lower, plain.upper])
    assert found[0][:4] * case.sides / case.unit == pytest.approx(
        lp.ineqlin.marginals * plain.sides
    )


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_the_gomory_example_tightens_and_keeps_the_optimum(seed, digits, curved):
    case = Scaled(seed, digits, curved)
    best = qb.solve(case.model, gap=0)
    none, cut = (
        qb.solve(case.model, cuts=cuts, heuristics="none", debug_solution=best)
        for cuts in ("none", [Gomory])
    )
    assert cut.objective == pytest.approx(best.objective, rel=1e-4)
    assert cut.root_bound < none.root_bound


def test_the_gomory_example_is_verified_on_a_general_model():
    assert qb.verify_cuts(Gomory, Scaled(0, 6, curved=True).model)


@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_constraints_and_cones_do_not_depend_on_units(seed, digits):
    def rules(case):
        cone = qb.functions.norm(np.stack([case.plain[0], case.plain[2], case.y[1]])) <= 1.3
        return [cone, (case.plain.sum() + case.y.sum()) * case.unit <= 6.2 * case.unit]

    stated = Scaled(seed, 0)
    stated.model.add(rules(stated))
    best, case = stated.optimum(), Scaled(seed, digits)
    assert best < case.optimum() - 1e-3
    assert case.optimum(constraints=rules(case)) == pytest.approx(best, rel=1e-5)
    for relaxation in ("outer", "nlp"):
        family = Asking(lambda _: map(qb.Cut, rules(case)))
        found = case.optimum(constraints=rules(case), cuts=[family], relaxation=relaxation)
        assert found == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("pointing", [False, True])
@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_a_users_relaxation_works_in_the_users_units(seed, digits, pointing):
    case, plain = Scaled(seed, digits), Scaled(seed, 0)

    class Linear:
        def solve(self, node):
            box = np.c_[node.bounds("y"), node.bounds("x")].T / case.columns[:, None]
            lp = linprog(plain.cost, plain.matrix, plain.sides, bounds=box)
            if lp.status == 2:
                return qb.Bound(math.inf)
            return qb.Bound(lp.fun * case.unit, lp.x * case.columns if pointing else None)

    assert case.optimum(relaxation=Linear()) == pytest.approx(plain.optimum())


@pytest.mark.parametrize(("seed", "digits"), CASES)
def test_a_partial_start_is_in_the_users_units(seed, digits):
    case, stated = Scaled(seed, digits, curved=True), Scaled(seed, 0, curved=True)
    stated.model.add([stated.y[0] == 1, stated.x[1] == 0.7])
    start = {"y[0]": 1, "x[1]": 0.7 * case.columns[7]}
    result = qb.solve(case.model, start=start, heuristics="none", node_limit=0)
    assert result.objective / case.unit == pytest.approx(stated.optimum(), rel=2e-4)
