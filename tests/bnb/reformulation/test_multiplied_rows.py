import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.reformulation.nonconvex import implied


def cutting(seed, least=0):
    """Two patterns of three widths, each cut so many times. Returns the model and its optimum."""
    rng, model = np.random.default_rng(seed), qb.Model()
    widths, demand = rng.integers(3, 9, 3) / 10, rng.integers(2, 7, 3)
    prices, most = rng.integers(1, 4, 2), least + 5
    times, pieces = model.integer("times", 2, least, most), model.integer("pieces", (2, 3), 0, 3)
    model.add(pieces @ widths <= 1.85)
    model.add(pieces.sum(axis=1) >= 2)
    model.add(times[0] * pieces[0] + times[1] * pieces[1] >= demand + 2 * least)
    model.minimise(prices @ times)
    patterns = np.array(list(itertools.product(range(4), repeat=3)))
    patterns = patterns[(patterns @ widths <= 1.85) & (patterns.sum(axis=1) >= 2)]
    costs = [
        prices @ (a, b)
        for a, b in itertools.product(range(least, most + 1), repeat=2)
        if (a * patterns[:, None] + b * patterns >= demand + 2 * least).all(axis=2).any()
    ]
    return model, min(costs, default=None)


@pytest.mark.parametrize("least", [-1, 0, 2])
@pytest.mark.parametrize("seed", range(5))
def test_multiplied_inequalities_keep_the_enumerated_optimum(seed, least):
    model, optimum = cutting(seed, least)
    result = qb.solve(model, heuristics="none")
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.objective == optimum


def test_they_raise_the_root_bound(monkeypatch):
    def roots():
        options = {"heuristics": "none", "cuts": "none", "node_limit": 1}
        return np.array([qb.solve(cutting(seed)[0], **options).root_bound for seed in range(5)])

    multiplied = roots()
    monkeypatch.setattr(implied, "MOST_ENTRIES", 0)
    assert multiplied.sum() > roots().sum() + 1
