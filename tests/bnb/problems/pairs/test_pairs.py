"""Every search of `Pairs` against the matrix that it stands for."""

import numpy as np
import pytest

import quadbnb as qb
from tests.support.location import on_pairs


@pytest.mark.parametrize("seed", range(20))
def test_searches_agree_with_the_matrix(seed):
    pairs, rng = on_pairs(seed).pairs, np.random.default_rng(seed)
    sites = np.sort(rng.choice(len(pairs), 4, replace=False))
    cost = np.asarray(pairs)[sites]
    price = rng.random(pairs.shape[1]) * pairs.dearest()
    surplus = np.maximum(price - cost, 0).sum(axis=1)
    assert (pairs.surplus(price, sites) >= surplus * (1 - 1e-13)).all()
    assert pairs.surplus(price, sites) == pytest.approx(
        surplus, rel=1e-2 if seed % 4 == 2 else 1e-12
    )
    lists, listed = pairs.below(price, sites), np.zeros(cost.shape, bool)
    listed[lists.owner, lists.index] = True
    assert listed[cost < price].all() and (lists.value <= cost[lists.owner, lists.index]).all()
    serving, least = pairs.nearest(sites)
    assert np.array_equal(least, cost.min(axis=0))
    assert np.array_equal(serving < 0, least == np.inf)
    assert (pairs.level(sites, 2) >= np.sort(cost, axis=0)[1]).all()


@pytest.mark.parametrize("span", [1e-6, 0.1, 10, 180])
def test_a_listed_length_never_passes_the_geodesic(span):
    rng = np.random.default_rng(0)
    for north in (0, 45, 89):
        places = (rng.uniform(-span, span, (300, 2)) / (1, 2) + (179, north)).clip(None, (360, 90))
        pairs = qb.Pairs.from_points(places, places, geographic=True)
        lists, exact = pairs.below(np.full(300, 3e4), np.arange(300)), np.asarray(pairs)
        assert len(lists.value) == exact.size
        assert (lists.value <= exact[lists.owner, lists.index]).all()
        assert (pairs.dearest() >= exact.max(axis=0)).all()


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_pairs_are_stored_as_pairs(tmp_path, suffix):
    for seed in range(5):
        qb.write(path := tmp_path / f"{seed}{suffix}", problem := on_pairs(seed))
        again = qb.read(path)
        assert again.fingerprint() == problem.fingerprint()
        assert np.array_equal(np.asarray(again.pairs), np.asarray(problem.pairs))


def test_bad_pairs_are_refused_with_the_cause():
    for cause, make in {
        "site 0 and customer 1 are listed twice": lambda: qb.Pairs.from_list(
            [0, 0], [1, 1], [2, 3], (1, 2)
        ),
        r"customer\[0\] is 2, not an index below 2": lambda: qb.Pairs.from_list(
            [0], [2], [1], (1, 2)
        ),
        "2,000,000 customers are more than": lambda: qb.Pairs.from_list([0], [0], [1], (1, 2e6)),
        "a latitude is 100": lambda: qb.Pairs.from_points([[0, 100]], [[0, 0]], geographic=True),
        "exponent is 2": lambda: qb.UFL([1], qb.Pairs.from_points([[0, 1]], [[0, 0]])),
    }.items():
        with pytest.raises(qb.InputError, match=cause):
            make()
