import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from relaxations.pmedian.closed_form import closed_form_bound
from relaxations.pmedian.semidefinite import StrongSdp, weak_sdp
from relaxations.pmedian.subgradient import SubgradientRelaxation, bounds_by_p
from relaxations.pmedian.subgradient_kernel import _cheapest
from tests.support import data_file
from tests.support.pmedian import all_points, check_dive, random_pmedian


@pytest.mark.parametrize("build", [StrongSdp, weak_sdp, SubgradientRelaxation])
@pytest.mark.parametrize("seed", range(36))
def test_bounds_and_fixings_hold_under_random_branching(build, seed):
    problem, rng = random_pmedian(seed), np.random.default_rng(seed)
    points, costs = all_points(problem)
    rows = ()
    if seed >= 18:
        weights = rng.integers(-2, 4, problem.sites)
        side = weights @ points[rng.integers(len(points))]
        total = weights @ problem.variables["open"]
        rows = tuple(rows_of(total == side if seed % 2 else total <= side))
        kept = points @ weights == side if seed % 2 else points @ weights <= side
        points, costs = points[kept], costs[kept]
    check_dive(build(problem), points, costs, rng, rows)


@pytest.mark.parametrize("seed", range(54))
def test_the_closed_form_is_a_bound(seed):
    problem = random_pmedian(seed)
    assert closed_form_bound(problem) <= all_points(problem)[1].min()


def test_the_closed_form_by_hand():
    # Each customer pays its second cheapest site, less 4 for the site that saves most.
    problem = qb.PMedian(1, [1, 1], [[0, 4], [3, 0]])
    assert closed_form_bound(problem) == pytest.approx(3 + 4 - 4 + 1)


@pytest.mark.parametrize("seed", range(6))
def test_one_set_of_multipliers_bounds_every_p(seed):
    problem = random_pmedian(seed)
    counts = range(problem.sites + 2)
    bounds = bounds_by_p(problem, counts)
    assert bounds[0] == bounds[-1] == np.inf
    for p in counts[1:-1]:
        optimum = all_points(dataclasses.replace(problem, p=p))[1].min()
        assert bounds[p] <= optimum + 1e-12 * abs(optimum)


@pytest.mark.parametrize(
    ("relaxation", "least", "most"),
    [
        ("rlt", 218_928, 218_932),
        ("sdp-weak", 223_815 * 0.9999, 223_817),
        ("sdp-subgradient", 227_484 * 0.999, 227_486),
        ("sdp", 258_000, 269_079),
    ],
)
def test_root_bounds_match_conic_and_linear_solvers(relaxation, least, most):
    problem = qb.read(data_file("pmedian/111EuclS.txt"), problem="pmedian", p=15, first=60)
    assert least <= qb.solve(problem, relaxation=relaxation, node_limit=1).root_bound <= most


def test_selection_of_the_cheapest_copes_with_ties():
    rng = np.random.default_rng(0)
    for _ in range(300):
        cost = rng.integers(-3, 4, 12).astype(np.float32)
        chosen = rng.permutation(12)[: rng.integers(13)].astype(np.int32)
        total = _cheapest(cost, chosen, np.empty(12, np.float32), np.empty(13, np.int32), 12)
        assert len(set(chosen)) == len(chosen)
        assert total == cost[chosen].sum() == np.sort(cost)[: len(chosen)].sum()
