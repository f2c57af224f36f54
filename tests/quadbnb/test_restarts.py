"""A search that scales its objective anew keeps all that it had found."""

import itertools

import numpy as np
import pytest

import quadbnb as qb
from quadbnb import solving

RNG = np.random.default_rng(1)
WEIGHTS, SIDE = RNG.uniform(1, 3, (2, 8)), np.array([7.3, 8.1])


def steep_model():
    """Its first solutions cost a million times the optimum."""
    model = qb.Model()
    z = model.binary("z", 8)
    miss = WEIGHTS @ z - SIDE
    model.minimise((qb.functions.exp(2 * miss) + qb.functions.exp(-2 * miss)).sum())
    misses = np.array(list(itertools.product((0, 1), repeat=8))) @ WEIGHTS.T - SIDE
    return model, (2 * np.cosh(2 * misses)).sum(axis=1).min()


@pytest.fixture
def restarts(monkeypatch):
    """The nodes done before each restart."""
    done, restarted = [], solving.restarted

    def counted(parts, search, *rest):
        done.append(search.context.nodes)
        return restarted(parts, search, *rest)

    monkeypatch.setattr(solving, "restarted", counted)
    return done


def test_the_report_and_the_tree_carry_on(restarts):
    (model, optimum), events = steep_model(), []
    options = {"heuristics": "none", "cuts": "none", "record": True, "start": {"z": np.ones(8)}}
    result = qb.solve(model, gap=0, callbacks=[events.append], **options)
    assert len(restarts) > 1 and restarts[-1] > 0
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert [event.kind for event in events].count("start") == 1
    found = [event.objective for event in events if event.kind == "incumbent"]
    assert found == sorted(set(found), reverse=True) and found[0] == result.initial_objective
    ids = [node.id for node in result.tree]
    assert len(set(ids)) == len(ids) and {node.parent for node in result.tree} <= {-1, *ids}
    assert all(step.bound is None or step.bound <= optimum * (1 + 1e-9) for step in result.history)


@pytest.mark.parametrize("nodes", [1, 4, 9])
def test_a_checkpoint_does_not_depend_on_the_scale(nodes, restarts, tmp_path):
    (model, optimum), path = steep_model(), tmp_path / "run.npz"
    start = {"z": np.ones(8)}
    qb.solve(model, heuristics="none", start=start, node_limit=nodes, checkpoint=path)
    assert restarts and [file.name for file in tmp_path.iterdir()] == ["run.npz"]
    result = qb.solve(model, heuristics="none", resume=path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert not any("searched again" in note for note in result.notes)
