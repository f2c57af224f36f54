"""Bounds, cuts and fixings for general models, against enumeration and with heuristics off."""

import numpy as np
import pytest

import quadbnb as qb
from bnb.reformulation.convexity import quadratics
from relaxations.minlp import probing
from tests.support import RandomBranching, data_file
from tests.support import minlp as cases

fn = qb.functions
SCALES = (1.0, 1e-6, 1e9)


def proven(model, seed=0, **options):
    return qb.solve(
        model, gap=0, heuristics="none", branching=RandomBranching(), seed=seed, **options
    )


def check(result, optimum, scale=1.0):
    if optimum is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=3e-6, abs=1e-6 * scale)
    sign = 1 if result.sense == "minimise" else -1
    assert sign * (result.bound - optimum) <= 1e-7 * (abs(optimum) + scale)


@pytest.mark.parametrize("seed", range(30))
def test_integer_models_match_enumeration(seed):
    scale = SCALES[seed // 5 % 3]
    model = cases.integer_model(seed, scale)
    options = {"relaxation": "nlp"} if seed % 11 == 0 else {"cuts": None if seed % 4 else "none"}
    check(proven(model, seed, **options), cases.enumerated(model), scale)


@pytest.mark.parametrize("seed", range(15))
def test_on_off_models_match_enumeration(seed):
    model, optimum = cases.production_model(seed, SCALES[seed % 3])
    relaxation = "nlp" if seed % 7 == 0 else "outer"
    check(proven(model, seed, relaxation=relaxation), optimum, SCALES[seed % 3])


@pytest.mark.parametrize("route", ["linearised", "shifted", "sdp"])
@pytest.mark.parametrize("seed", range(4))
def test_binary_quadratic_programs_match_enumeration(route, seed, monkeypatch):
    monkeypatch.setattr(quadratics, "PRODUCTS_PER_VARIABLE", 0 if route == "shifted" else 100)
    model = cases.binary_quadratic(seed, scale=SCALES[seed % 3])
    result = proven(model, seed, relaxation="sdp" if route == "sdp" else "outer")
    check(result, cases.enumerated(model), SCALES[seed % 3])


def test_no_cut_or_presolved_row_removes_any_solution(monkeypatch):
    audits = [audited_rows(seed, monkeypatch) for seed in range(10)]
    assert sum(len(counts) > 1 and max(counts) > counts[0] for counts in audits) >= 4


def audited_rows(seed, monkeypatch):
    """The number of rows that were held against the solutions, in each round at the root."""
    from quadbnb.recipes.minlp import RECIPE
    from quadbnb.recipes.recipe import PluginEntry

    model, checked = cases.integer_model(seed), []

    class Audit:
        def separate(self, point):
            inner, outer = point.problem, point.context.lp
            rows = outer.rows()
            matrix, lower, upper = rows.csr(len(outer.lifted.lower)), rows.lower, rows.upper
            for values in cases.solutions(model)[::3]:
                x = inner.lifted.extend(inner.inward({"values": values})["values"])
                assert (outer.lifted.lower - 1e-7 <= x).all() and (
                    x <= outer.lifted.upper + 1e-7
                ).all()
                assert (lower - 1e-7 <= matrix @ x).all() and (matrix @ x <= upper + 1e-7).all()
            checked.append(len(upper))
            return []

    monkeypatch.setitem(
        RECIPE.cuts, "audit", PluginEntry("sees the searched model", lambda _: Audit())
    )
    families = ["perspective", "implied-bound", "mir", "gomory", "audit"]
    proven(model, cuts=families, node_limit=1, relaxation="outer")
    return checked


def test_perspective_cuts_close_the_gap_of_an_on_off_square():
    model = qb.Model()
    on, x = model.binary("on"), model.continuous("x")
    model.add(x <= 10 * on)
    model.minimise(x**2 - 4 * x + 5 * on)
    plain, strong = (proven(model, cuts=cuts).root_bound for cuts in ("none", "perspective"))
    assert (plain, strong) == pytest.approx((-(3.5**2) / 4, 0), abs=1e-3)


@pytest.mark.parametrize("heuristic", ["greedy", "diving", "feasibility-pump"])
def test_each_heuristic_finds_a_solution_at_the_root(heuristic):
    model, optimum = cases.production_model(0)
    result = qb.solve(model, heuristics=heuristic, cuts="none", node_limit=1)
    assert result.found_by == heuristic
    assert result.objective >= optimum * (1 - 1e-6)


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
def test_infeasible_and_unbounded_models(relaxation):
    model = qb.Model()
    z, x = model.integer("z", 2, None), model.continuous("x", lower=None)
    model.add(((z - 0.5) ** 2).sum() + x**2 <= 0.45)
    assert qb.solve(model, relaxation=relaxation).status == "infeasible"

    model = qb.Model()
    z, x = model.integer("z"), model.continuous("x")
    model.add(fn.exp(-x) <= z - 0.5)
    model.maximise(z - x)
    assert qb.solve(model, relaxation=relaxation).status == "unbounded"


def test_an_unbounded_relaxation_of_an_infeasible_model_is_not_called_unbounded():
    model = qb.Model()
    b, x = model.binary("b", 3), model.continuous("x")
    model.add(2 * b.sum() == 3)
    model.maximise(x)
    assert qb.solve(model).status == "infeasible"


def test_free_variables_far_from_the_origin():
    model = qb.Model()
    z, x = model.integer("z", lower=None), model.continuous("x", lower=None)
    model.minimise((z - 1234.3) ** 2 + (x + z) ** 2 + 1000)
    result = qb.solve(model, gap=1e-6)
    assert (result.status, result.solution["values"]["z"]) == ("optimal", 1234)


def test_a_users_constraint_acts_on_the_models_blocks():
    model, _ = cases.production_model(0)
    x = model.variables["x"]
    free = model.value(x, qb.solve(model).solution)
    largest = int(free.argmax())
    limited = qb.solve(model, constraints=[x[largest] ** 2 <= (0.7 * free[largest]) ** 2], gap=0)
    model.add(x[largest] <= 0.7 * free[largest])
    assert limited.status == "optimal"
    assert limited.objective == pytest.approx(qb.solve(model, gap=0).objective, rel=1e-5)
    assert model.value(x, limited.solution)[largest] <= 0.7 * free[largest] + 1e-5


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("minlp/syn10hfsg.nl", 1267.35355),
        ("minlp/portfol_card.nl", 0.0322176618),
        ("minlp/tls2.nl", 5.3),
        ("minlp/batchdes.nl", 167427.6571),
        ("mbqp/bqp50-1.lp", -2098),
        ("mbqp/QPLIB_3871.qplib", 197.3338812),
    ],
)
def test_library_instances(name, optimum):
    result = qb.solve(qb.read(data_file(name)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


def test_the_same_seed_gives_the_same_tree():
    model = cases.binary_quadratic(1, size=12)
    first, second = (qb.solve(model, relaxation="outer", cuts="none", record=True) for _ in "ab")
    assert first.nodes == second.nodes > 1
    assert np.array_equal([node.bound for node in first.tree], [node.bound for node in second.tree])


def test_the_objective_gains_nothing_from_the_feasibility_tolerance():
    model = qb.Model()
    z, t = model.integer("z", (), 0, 3), model.continuous("t", lower=None)
    model.add(fn.power(z - 1.4, 2) <= t)
    model.add(1e-8 * z <= 2e-8, "tiny")
    model.minimise(t)
    assert qb.solve(model).objective == pytest.approx(0.16, abs=1e-15)
    with pytest.raises(qb.InputError, match="row tiny"):
        model.evaluate({"values": {"z": 3, "t": 9}})


def test_a_coefficient_that_probing_takes_to_zero():
    model = qb.Model()
    b, x = model.binary("b"), model.continuous("x", 2, upper=4)
    model.add(x[0] <= 4 * b)
    model.add(x[1] <= 4 - 4 * b)
    model.add(x.sum() + b <= 5)
    model.maximise(x @ [2, 1])
    assert qb.solve(model).objective == pytest.approx(8)


def test_a_dense_form_on_switched_variables_gets_perspective_cuts():
    factors = np.random.default_rng(0).normal(size=(6, 2))
    risk = factors @ factors.T + 2 * np.eye(6)
    model = qb.Model()
    held, x = model.binary("held", 6), model.continuous("x", 6)
    model.add(x <= held)
    model.add(x.sum() == 1)
    model.add(held.sum() <= 2)
    model.minimise(x @ risk @ x)
    pairs = (np.ix_([i, j], [i, j]) for i in range(6) for j in range(i))
    optimum = min(1 / np.linalg.inv(risk[pair]).sum() for pair in pairs)
    plain, strong = (proven(model, cuts=cuts) for cuts in ("none", "perspective"))
    check(strong, optimum)
    assert strong.root_bound > 1.5 * plain.root_bound


@pytest.mark.parametrize("seed", range(5))
def test_binaries_that_are_not_probed_still_give_perspective_cuts(seed, monkeypatch):
    model, optimum = cases.production_model(seed)
    monkeypatch.setattr(probing, "WORK", 0)
    check(proven(model, seed), optimum)
    model = qb.Model()
    on, x = model.binary("on", 4), model.continuous("x", 4)
    model.add(-x >= -9 * on)
    model.add(x.sum() == 2 + seed / 4)
    model.minimise(on.sum() + (x**2).sum())
    assert qb.solve(model, cuts="perspective").root_bound >= 0.99 * (4 + seed / 2)


def test_nlp_finds_a_solution_among_ties_along_an_endless_range():
    model = qb.Model()
    x, z = model.continuous("x", lower=None), model.integer("z", 2, [1, -8])
    model.add(2.1 * x - 2.1 * z[0] <= -8.466)
    model.minimise(4 * z[1] + 4 * x + 7 * x**2)
    check(qb.solve(model, gap=0, relaxation="nlp", heuristics="none", node_limit=50), -32 - 4 / 7)


@pytest.mark.parametrize("seed", range(12))
def test_cones_and_dense_objectives_match_enumeration(seed):
    """The closed-form bound of the objective's matrix is checked too."""
    rng, scale = np.random.default_rng(seed), SCALES[seed % 3]
    model = qb.Model()
    z, t = model.integer("z", 2, -2, 2), model.integer("t", (), 0, 5)
    x, y = z + rng.integers(-1, 2, 2)
    sides = (t**2, (t + 0.3) ** 2, t * (t + 2), t * (z[1] + 3))
    model.add((x**2 if seed % 4 == 3 else x**2 + x * y + y**2) <= sides[seed % 4])
    mix = rng.integers(-2, 3, 2) @ z + t
    model.minimise(scale * (mix**2 / 4 + rng.integers(-6, 7, 2) @ z + 3 * t))
    optimum, result = cases.enumerated(model), proven(model, seed)
    check(result, optimum, scale)
    assert qb.solve(model, node_limit=0, heuristics="none").bound <= optimum + 1e-9 * scale


@pytest.mark.parametrize("seed", range(20))
def test_quadratics_over_linear_and_perspectives_of_powers_match_enumeration(seed):
    rng, scale = np.random.default_rng(seed), SCALES[seed % 3]
    model = qb.Model()
    z, s = model.integer("z", 2, 1, 5), model.integer("s", (), 1, 5)
    (x, y), inverse = z, fn.power(s, -1)
    term = (
        (x * x - x * y + y * y - 2 * x + 4) * inverse,
        s * fn.power(x * inverse, 2.5),
        s * fn.power(x * inverse, 3),
        s * fn.power(x * inverse, -1.5),
        -s * fn.power(x * inverse, 0.3),
    )[seed % 5]
    linear = rng.uniform(-3, 1, 2) @ z + rng.uniform(0, 2) * s
    if seed % 2:
        model.add(term <= rng.uniform(1, 4) * (-1 if seed % 5 == 4 else 1))
    model.add(x + y + s <= rng.integers(7, 12))
    model.minimise(scale * (linear if seed % 2 else linear + term))
    check(proven(model, seed), cases.enumerated(model), scale)


@pytest.mark.parametrize("seed", range(6))
def test_the_equations_called_indivisible_are_those_that_enumeration_cannot_meet(seed):
    weights = np.random.default_rng(seed).integers(1, 5, 2) * [2, -3]
    reached = np.add.outer(*np.outer(weights, np.arange(-30, 31)))
    for side in range(1, 7):
        model = qb.Model()
        model.add(weights @ model.integer("z", 2, None) == side)
        result = qb.solve(model, node_limit=0, heuristics="none")
        assert (result.status == "infeasible") == (side not in reached)
