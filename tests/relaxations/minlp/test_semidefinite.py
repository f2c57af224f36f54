import itertools
from dataclasses import replace

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from relaxations.engines.sdp import enumeration, separation
from relaxations.engines.sdp.certificate import certify
from relaxations.engines.sdp.cone import Cone
from relaxations.engines.sdp.rows import BinaryRows
from relaxations.minlp import semidefinite
from relaxations.minlp.semidefinite import BinaryQuadraticSdp
from tests.support.pmedian import check_dive, random_binary_quadratic

NO_ROWS = (np.zeros(0), np.zeros(0), np.zeros(0))


@pytest.fixture(autouse=True)
def without_enumeration(monkeypatch):
    """It would settle every instance that is small enough to check."""
    monkeypatch.setattr(enumeration, "LARGEST", -10)


def root(relaxation, size, seconds=None):
    return relaxation.solve(Subproblem(np.zeros(size), np.ones(size), Deadline(seconds)))


def lifted_points(size):
    return np.array([(1.0, *x) for x in itertools.product([0.0, 1.0], repeat=size)])


# In the last five, terms cancel only up to rounding.
@pytest.mark.parametrize("seed", [*range(48), 167, 269, 775, 815, 3281])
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
    rows = BinaryRows.from_ranges(np.ones((1, 6)), np.array([3.0 - seed % 2]), np.array([3.0]))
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
        assert len(found.merged([found], 6)) <= len(found)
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


def random_cut(seed, size):
    """A max-cut instance with weights by turns equal, of both signs, and real; and its costs."""
    rng = np.random.default_rng(seed)
    shape = (size, size)
    weight = (rng.random(shape) < 0.7, rng.integers(-1, 2, shape), rng.random(shape))[seed % 3]
    weight = np.triu(weight, 1) * (1.0, 1e-6, 1e9)[seed // 3 % 3]
    weight += weight.T
    points = lifted_points(size)[:, 1:]
    return weight, -weight.sum(axis=1), points, -((points @ weight) * (1 - points)).sum(axis=1)


@pytest.mark.parametrize("steps", [1, 3, 50])
@pytest.mark.parametrize("seed", range(4))
def test_bounds_and_fixings_hold_after_few_steps_and_many(seed, steps, monkeypatch):
    monkeypatch.setattr(semidefinite, "STRENGTH", replace(semidefinite.STRENGTH, steps=steps))
    quadratic, linear, points, costs = random_cut(seed + steps, 12)
    relaxation = BinaryQuadraticSdp(quadratic, linear, 0.0, *NO_ROWS)
    check_dive(relaxation, points, costs, np.random.default_rng(seed))


@pytest.mark.parametrize("order", [5, 7, 9])
def test_larger_inequalities_are_violated_and_valid(order):
    rng = np.random.default_rng(order)
    vectors = rng.normal(size=(11, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    halves = (vectors + vectors[0]) / 2
    lifted, points = halves @ halves.T, lifted_points(10)
    found = separation.odd_cliques(lifted, order, 30, 0)
    assert len(found) > 5
    for weights in np.eye(len(found)):
        found.multiplier[:] = weights
        form = found.weighted_sum(11)
        assert np.vdot(form, lifted) > 0
        assert -1e-8 < ((points @ form) * points).sum(axis=1).max() <= 0


@pytest.mark.parametrize("size", [5, 7])
def test_larger_inequalities_close_the_gap_of_an_odd_clique(size):
    clique = 1.0 - np.eye(size)
    cut = BinaryQuadraticSdp(clique, -clique.sum(axis=1), 0.0, *NO_ROWS)
    least = -(size**2 // 4)  # triangles leave a gap of 1/4
    node = Subproblem(np.zeros(size), np.ones(size), Deadline(), least - 0.01)
    assert node.cutoff <= cut.solve(node).bound <= least


def test_the_factor_follows_the_projection():
    start, change = (m + m.T for m in np.random.default_rng(0).normal(size=(2, 30, 30)))
    cone, exact = Cone(), Cone()
    cone.project(start, False)
    exact.project(start + 0.03 * change, True)
    before = np.linalg.norm(cone.projection - exact.projection)
    for _ in range(5):
        cone.follow(start + 0.03 * change)
    assert np.linalg.norm(cone.projection - exact.projection) < 0.05 * before
    cone.follow(1e4 * change)
    exact.project(1e4 * change, True)
    assert cone.projection == pytest.approx(exact.projection, abs=1.0)


@pytest.mark.parametrize("seed", range(9))
def test_symmetry_keeps_an_optimal_cut(seed):
    quadratic, linear, points, costs = random_cut(seed, 9)
    outcome = root(BinaryQuadraticSdp(quadratic, linear, 0.0, *NO_ROWS, symmetry=True), 9)
    assert outcome.bound <= costs.min()
    kept = (points[:, outcome.fixings.column] == outcome.fixings.lower).all(axis=1)
    assert costs[kept].min() == pytest.approx(costs.min(), rel=1e-12)
    linear[0] += 1e-9 * np.abs(quadratic).max()
    uneven = BinaryQuadraticSdp(quadratic, linear, 0.0, *NO_ROWS, symmetry=True)
    assert root(uneven, 9).fixings is None


@pytest.mark.parametrize("side", [0, 1])
def test_a_lazy_constraint_voids_symmetry(side):
    weight, _, points, costs = random_cut(2, 7)
    wanted = points[costs.argmin()] if side else 1 - points[costs.argmin()]
    model = qb.Model()
    x = model.binary("x", 7)
    model.minimize(sum(weight[i, j] * x[i] * (x[j] - 1) for i in range(7) for j in range(7)))

    class Only:
        def separate(self, point):
            yield from (qb.Cut(x[i] == wanted[i]) for i in range(7) if point.x[i] != wanted[i])

    result = qb.solve(model, relaxation="sdp", heuristics="none", constraints=[Only()])
    assert result.objective == pytest.approx(costs.min())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_certificate_holds_for_a_split_that_is_not_symmetric(sign):
    """Products in single precision leave it so."""
    lagrangian, skew = np.eye(4), sign * np.tri(4, k=-1) / 10
    lagrangian[0, 1:] = lagrangian[1:, 0] = -0.9
    curved = lagrangian + skew - skew.T
    assert certify(lagrangian, curved, np.eye(4), (0, 3)).bound <= 4 - 6 * 0.9
