import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.node import Node
from bnb.selection import Plunging
from heuristics.minlp import neighbourhoods
from relaxations.minlp import approximation
from tests.support.minlp import enumerated, integer_model, production_model

SEARCHES = ("rens", "rins", "local-branching", "mutation")


def layout(count=4):
    """Squares in a row, with a big M for each order. Returns the model and a poor start."""
    rng = np.random.default_rng(count)
    width, wish = rng.uniform(1, 3, count), rng.uniform(0, 6, count)
    first, second = np.triu_indices(count, 1)
    model = qb.Model()
    x, before = model.continuous("x", count, upper=30), model.binary("before", len(first))
    model.add(x[first] + width[first] <= x[second] + 40 * (1 - before))
    model.add(x[second] + width[second] <= x[first] + 40 * before)
    model.add(qb.functions.exp(x / 30).sum() <= 3 * count)
    model.minimise(((x - wish) ** 2).sum())
    order = np.argsort(-wish)
    places = np.empty(count)
    places[order] = 4.0 * np.arange(count)
    return model, {"values": np.r_[places, places[first] < places[second]]}


@pytest.fixture
def eager(monkeypatch):
    """Even the smallest run uses our own simplex method and searches neighbourhoods."""
    monkeypatch.setattr(approximation, "DENSE_AFTER", 0)
    monkeypatch.setattr(neighbourhoods, "WAIT", 0)
    monkeypatch.setattr(neighbourhoods, "DEPOSIT", 0)


@pytest.mark.parametrize("name", [*SEARCHES, "diving"])
def test_each_improves_a_poor_start_at_the_root(name, eager):
    model, start = layout()
    result = qb.solve(model, relaxation="outer", heuristics=[name], start=start, node_limit=1)
    assert result.found_by == name
    assert result.objective < 0.9 * model.evaluate(start)


@pytest.mark.parametrize("dense_after", [0, np.inf])
def test_a_neighbourhood_leaves_no_trace_on_the_proof(dense_after, eager, monkeypatch):
    monkeypatch.setattr(approximation, "DENSE_AFTER", dense_after)
    model, start = layout(5)
    plain = qb.solve(model, relaxation="outer", heuristics=[])
    options = {"relaxation": "outer", "start": start, "debug_solution": plain}
    result = qb.solve(model, heuristics=["local-branching"], **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(plain.objective, rel=2e-4)


def test_the_same_seed_gives_the_same_run(eager):
    model, _ = layout(5)
    one, other = (qb.solve(model, relaxation="outer", seed=3) for _ in range(2))
    assert [at[1:] for at in map(tuple, one.history)] == [
        at[1:] for at in map(tuple, other.history)
    ]
    assert sum(entry.found for entry in one.statistics if entry.name in SEARCHES)


def test_outer_plunges_unless_best_bound_is_named():
    model, _ = layout()
    assert qb.solve(model, relaxation="outer").options["node_selection"] == "plunging"
    result = qb.solve(model, relaxation="outer", node_selection="best-bound")
    assert result.options["node_selection"] == "best-bound"


@pytest.mark.parametrize(("seed", "scale"), list(zip(range(9), itertools.cycle([1, 1e-6, 1e9]))))
def test_bounds_from_our_own_simplex_method_match_enumeration(seed, scale, eager):
    whole = integer_model(seed, scale)
    for model, optimum in ((whole, enumerated(whole)), production_model(seed, scale)):
        result = qb.solve(model, relaxation="outer", heuristics=[], gap=0)
        assert result.status == ("infeasible" if optimum is None else "optimal")
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-7 * scale)


def test_every_second_plunge_goes_to_its_end():
    selector = Plunging()
    children = [Node(2, 9.0, parent=1), Node(4, 9.0, parent=3), Node(5, 9.5, parent=4)]
    children += [Node(7, 1.0, parent=6), Node(8, 9.0, parent=7)]
    going = [selector.plunge(child, 0.0, 10.0) for child in children]
    assert going == [False, True, True, True, False]
