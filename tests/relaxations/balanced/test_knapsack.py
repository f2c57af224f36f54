import itertools

import numpy as np
import pytest

from bnb.problems.balanced import Balanced
from bnb.problems.balanced.pairs import near_pairs
from relaxations.balanced.knapsack import EXACT, best_subsets, empty_subsets, forced_values
from tests.support.balanced import noise, small_problem

USERS = 9
SETS = np.array(list(itertools.product((0, 1), repeat=USERS)))


@pytest.mark.parametrize("seed", range(45))
def test_site_values_match_enumeration(seed):
    problem, rng = small_problem(seed, users=USERS), np.random.default_rng(seed)
    pairs, capacity = near_pairs(problem, np.full(USERS, 4)), problem.capacity
    out, fixed = empty_subsets(pairs), capacity * rng.choice([0, 0.3], 4)
    loads = fixed + SETS @ (problem.demand[:, None] * problem.preference)
    for _ in range(4):  # the buffers carry guesses from one call to the next
        mu = rng.uniform(-0.3, 1, USERS) * problem.demand.mean() * rng.choice([0, 0.3, 1])
        values = loads * (2 - loads / capacity) - (SETS @ mu)[:, None]
        values[loads > capacity * (1 + 1e-9)] = -np.inf
        best_subsets(pairs, fixed, mu, 0.01, out)
        assert (out.value >= values.max(axis=0) - noise(problem)).all()
        best_subsets(pairs, fixed, mu, EXACT, out)
        assert out.value == pytest.approx(values.max(axis=0), abs=noise(problem))
        for site in range(4):
            members = pairs.user[out.pair[out.start[site] :][: out.size[site]]]
            found = values[(2 ** (USERS - 1 - members)).sum(), site]
            assert found == pytest.approx(out.value[site], abs=noise(problem))

        asked = np.argsort(pairs.site, kind="stable")
        for pair, bound in zip(asked, forced_values(pairs, fixed, mu, asked, out), strict=True):
            exact = values[SETS[:, pairs.user[pair]] == 1, pairs.site[pair]].max()
            assert bound >= exact - noise(problem)
            assert exact == -np.inf or bound <= exact + 2e-6 * capacity.max()


def test_a_search_that_is_cut_short_reports_an_upper_bound():
    """Even weights against an odd capacity: the continuous bound never closes."""
    demand = 2.0 * np.random.default_rng(0).integers(500, 1000, 60)
    capacity = demand[:30].sum() + 1
    pairs = near_pairs(Balanced(demand, [capacity], np.ones((60, 1)), 1), np.ones(60, int))
    out = empty_subsets(pairs)
    best_subsets(pairs, np.zeros(1), -demand, EXACT, out)
    load = capacity - 1
    assert out.value[0] >= 3 * load - load**2 / capacity
