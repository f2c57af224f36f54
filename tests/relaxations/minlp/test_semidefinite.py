import itertools

import numpy as np
import pytest

from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from relaxations.engines.sdp import separation
from relaxations.engines.sdp.certificate import certify
from relaxations.engines.sdp.rows import Rows
from relaxations.minlp.semidefinite import BinaryQuadraticSdp
from tests.support.pmedian import check_dive, random_binary_quadratic

NO_ROWS = (np.zeros(0), np.zeros(0), np.zeros(0))


def root(relaxation, size, seconds=None):
    return relaxation.solve(Subproblem(np.zeros(size), np.ones(size), Deadline(seconds)))


def lifted_points(size):
    return np.array([(1.0, *x) for x in itertools.product([0.0, 1.0], repeat=size)])


# In the last five, terms cancel only up to rounding.
@pytest.mark.parametrize("seed", [*range(72), 167, 269, 775, 815, 3281])
def test_bounds_and_fixings_hold_under_random_branching(seed):
    (quadratic, linear, *rows), points, costs = random_binary_quadratic(seed)
    constant = 7 * float(np.abs(linear).max()) if seed < 72 else 0.0
    relaxation = BinaryQuadraticSdp(quadratic, linear, constant, *rows)
    check_dive(relaxation, points, costs + constant, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(20))
def test_the_certificate_holds_for_any_split(seed):
    rng = np.random.default_rng(seed)
    lagrangian = rng.normal(size=(7, 7))
    lagrangian += lagrangian.T
    noise = rng.normal(size=(7, 7)) * 10.0 ** rng.integers(-3, 1)
    rows = Rows.from_ranges(np.ones((1, 6)), np.array([3.0 - seed % 2]), np.array([3.0]))
    certificate = certify(lagrangian, lagrangian + noise + noise.T, rows.bases()[1], rows.ones())
    for y in lifted_points(6):
        if (rows.one_sided() @ y <= 0).all():
            chosen = certificate.conditional[y[1:].astype(int), np.arange(6)]
            assert max(certificate.bound, chosen.max()) <= y @ lagrangian @ y


@pytest.mark.parametrize("seed", range(5))
def test_separated_inequalities_are_violated_and_valid(seed):
    rng = np.random.default_rng(seed)
    lifted = rng.random((6, 6))
    lifted = (lifted + lifted.T) / 2
    lifted[0, 0] = 1.0
    np.fill_diagonal(lifted, lifted[0])
    row = np.array([[-0.5, 1.0, 0.5, -0.3, 0.8, 0.2]])
    for found in (
        separation.triangles(lifted, 50),
        separation.products_below_factors(lifted, 50),
        separation.row_products(lifted, row, 50),
    ):
        assert len(found) > 0
        assert len(found.merged(found, 6)) <= len(found)
        for weights in np.eye(len(found)):
            found.multiplier[:] = weights
            form = found.weighted_sum(6)
            assert np.vdot(form, lifted) > 0
            assert all(y @ form @ y <= 1e-12 for y in lifted_points(5) if row @ y <= 0)


def test_triangles_close_the_gap_of_an_odd_cycle():
    cycle = np.roll(np.eye(5), 1, axis=0)
    cycle += cycle.T
    cut = BinaryQuadraticSdp(cycle, -cycle.sum(axis=1), 0.0, *NO_ROWS)
    assert root(cut, 5).bound == pytest.approx(-4, abs=0.01)  # the plain SDP has -4.52


def test_a_knapsack_limits_the_number_of_ones():
    rows = (np.full((1, 8), 3.0) + np.arange(8) / 100, np.array([-np.inf]), np.array([11.0]))
    relaxation = BinaryQuadraticSdp(np.zeros((8, 8)), -np.ones(8), 0.0, *rows)
    assert root(relaxation, 8).bound == pytest.approx(-3, abs=0.01)


def test_rows_that_conflict_only_together_are_proven_infeasible():
    matrix = np.array([[1.0, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1], [1, 1, 0, 0, 1, 1]])
    relaxation = BinaryQuadraticSdp(
        np.ones((6, 6)), np.zeros(6), 0.0, matrix, np.array([3, 3, -np.inf]), np.array([4, 4, 1.0])
    )
    assert root(relaxation, 6).verdict is Verdict.INFEASIBLE


def test_an_expired_deadline_still_gives_a_bound():
    (quadratic, linear, *rows), points, costs = random_binary_quadratic(4)
    outcome = root(BinaryQuadraticSdp(quadratic, linear, 0.0, *rows), len(linear), seconds=0)
    assert -np.inf < outcome.bound <= costs.min()


def test_a_warm_start_from_a_smaller_box_is_not_used():
    (quadratic, linear, *rows), points, costs = random_binary_quadratic(12)
    relaxation, size = BinaryQuadraticSdp(quadratic, linear, 0.0, *rows), len(linear)
    lower, upper = np.zeros(size), np.ones(size)
    lower[0] = upper[0] = 1 - points[costs.argmin(), 0]
    elsewhere = relaxation.solve(Subproblem(lower, upper, Deadline())).warm_start
    node = Subproblem(np.zeros(size), np.ones(size), Deadline(), warm_start=elsewhere)
    assert relaxation.solve(node).bound == root(relaxation, size).bound
