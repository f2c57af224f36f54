"""Restarts and the compiled search, brought forward to the first node."""

import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models.judging import grown_after
from bench.soundness_models.reference import grid
from relaxations.minlp.outer import OuterApproximation

QUIET = {"heuristics": "none", "cuts": "none", "gap": 0}


@pytest.fixture(autouse=True)
def grown():
    with grown_after(0):
        yield


def knapsack(seed, scale=1.0, size=16):
    """And its optimum. Narrow ranges make many nodes infeasible."""
    rng, model = np.random.default_rng(seed), qb.Model()
    weights, x = rng.integers(10, 60, (3, size)), model.binary("x", size)
    sides, worth = (
        weights.sum(axis=1) // 2,
        scale * (weights.sum(axis=0) + rng.integers(0, 20, size)),
    )
    model.add(weights @ x <= sides)
    model.add(weights @ x >= sides - 12)
    model.maximise(worth @ x)
    points = grid(np.zeros(size), np.ones(size))
    room = sides - points @ weights.T
    return model, (points @ worth)[((room >= 0) & (room <= 12)).all(axis=1)].max()


def driver_nodes(model, **options):
    events = []
    result = qb.solve(model, callbacks=[events.append], **QUIET | options)
    return sum(event.kind == "node" for event in events), result


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_subtrees_keep_the_optimum_and_the_node_count(seed, scale):
    model, best = knapsack(seed, scale)
    seen, result = driver_nodes(model)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-9)
    assert seen < result.nodes / 2 and qb.solve(model, **QUIET).nodes == result.nodes


@pytest.mark.parametrize("limit", [1, 2, 7, 40])
def test_a_node_limit_is_exact_and_its_checkpoint_goes_on(limit, tmp_path):
    model, best = knapsack(0)
    first = qb.solve(model, node_limit=limit, checkpoint=tmp_path / "run", **QUIET)
    assert (first.status, first.nodes) == ("node_limit", limit) and first.bound >= best
    rest = qb.solve(model, resume=tmp_path / "run", **QUIET)
    assert rest.status == "optimal" and rest.objective == best


def test_a_plugin_below_the_root_sees_every_node():
    class Counting:
        name, calls = "counting", 0

        def propose(self, point):
            self.calls += 1
            return ()

    model, best = knapsack(1)
    seen, result = driver_nodes(model, heuristics=[plugin := Counting()])
    assert seen == result.nodes and plugin.calls > seen / 4 and result.objective == best


def test_a_restart_fixes_by_reduced_cost_and_the_record_is_one_tree(monkeypatch):
    rng, model = np.random.default_rng(0), qb.Model()
    weights, worth, x = (
        rng.integers(10, 99, (2, 60)),
        rng.integers(10, 999, 60),
        model.binary("x", 60),
    )
    model.add(weights @ x <= 700)
    model.maximise(worth @ x)
    plain, left, narrow_to = (
        qb.solve(model, presolve=False, **QUIET),
        [],
        OuterApproximation.narrow_to,
    )

    def spying(self, lower, upper):
        left.append(np.count_nonzero(lower < upper))
        narrow_to(self, lower, upper)

    monkeypatch.setattr(OuterApproximation, "narrow_to", spying)
    result = qb.solve(model, start=plain, record=True, **QUIET)
    assert result.objective == plain.objective and left[0] < 30
    ids = {node.id for node in result.tree}
    assert [node.parent for node in result.tree if node.parent not in ids] == [-1]
