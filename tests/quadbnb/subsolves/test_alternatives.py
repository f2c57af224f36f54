import itertools

import numpy as np
import pytest

import quadbnb as qb
from tests.support import minlp as cases


def check(model, result, expected):
    """`expected` are the values of all settings of the integer variables, best first."""
    entries = [{"objective": result.objective, "solution": result.solution}, *result.alternatives]
    assert result.status == "optimal"
    assert [e["objective"] for e in entries] == pytest.approx(expected[:6], rel=1e-5, abs=1e-6)
    integer = model.program.integer
    assert len({tuple(model.array(e["solution"])[integer]) for e in entries}) == len(entries)
    for entry in entries:
        assert qb.check(model, entry["solution"]) == pytest.approx(entry["objective"])


@pytest.mark.parametrize("seed", range(10))
def test_an_integer_models_pool_agrees_with_enumeration(seed):
    model = cases.integer_model(seed)
    values = sorted(model.evaluate({"values": x}) for x in cases.solutions(model))
    result = qb.solve(model, alternatives=5, seed=seed % 3)
    if not values:
        assert (result.status, result.alternatives) == ("infeasible", ())
    else:
        check(model, result, [model.program.sign * value for value in values])


@pytest.mark.parametrize("relaxation", ["sdp", "outer"])
def test_symmetric_solutions_all_count(relaxation):
    rng, model = np.random.default_rng(0), qb.Model()
    side, weights = model.binary("side", 8), np.triu(rng.integers(1, 9, (8, 8)), 1)
    weights += weights.T
    model.maximise(side @ weights @ (1 - side))
    cuts = [x @ weights @ (1 - x) for x in map(np.array, itertools.product((0, 1), repeat=8))]
    check(model, qb.solve(model, alternatives=5, relaxation=relaxation), sorted(cuts)[::-1])


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_models_alternatives_agree_with_enumeration(seed):
    rng, model = np.random.default_rng(seed), qb.Model()
    n, on = model.integer("n", 2, -1, 3), model.binary("on", 2)
    rest, aim, cost = model.continuous("rest"), rng.uniform(0, 2, 2), rng.uniform(0, 1, 2)
    model.add(n.sum() + 2 * on.sum() + rest >= 4.5)
    model.maximise(-((n - aim) ** 2).sum() - cost @ on - rest**2)
    values = [
        -((k - aim) ** 2).sum() - cost @ b - max(4.5 - sum(k) - 2 * sum(b), 0) ** 2
        for k in itertools.product(range(-1, 4), repeat=2)
        for b in itertools.product((0, 1), repeat=2)
    ]
    check(model, qb.solve(model, alternatives=5), sorted(values)[::-1])


@pytest.mark.parametrize("mixed", [False, True])
def test_it_says_when_there_are_no_more(mixed):
    model = qb.Model()
    on = model.binary("on", 2)
    model.minimise([1, 2] @ on + (model.continuous("x") if mixed else 0))
    result = qb.solve(model, alternatives=5, constraints=[on.sum() >= 1])
    assert [entry["changes"] for entry in result.alternatives] == [
        {"on[0]": 0, "on[1]": 1},
        {"on[1]": 1},
    ]
    assert "only 3 feasible settings" in result.notes[-1]


def test_an_unproven_alternative_is_not_reported():
    rng, model = np.random.default_rng(0), qb.Model()
    x = model.binary("x", 20)
    model.maximise(rng.integers(1, 99, 20) @ x)
    result = qb.solve(model, alternatives=30, node_limit=2)
    assert result.status == "optimal" and len(result.alternatives) < 30
    assert f"{len(result.alternatives)} of 30 alternatives are proven" in result.notes[-1]
