from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.limits import Deadline
from relaxations.engines.refinement import solve_refined
from relaxations.engines.safe_bound import NO_TAIL, dual_bound


def rows_of(matrix, lower, upper):
    return SparseRows.from_csr(sparse.csr_array(np.array(matrix, float)), *np.array([lower, upper]))


@pytest.mark.parametrize(("far", "expected"), [(1e12, -1.0), (np.inf, -np.inf)])
def test_a_small_reduced_cost_is_charged_over_its_range(far, expected):
    rows, box = rows_of([[1, -1]], [0.0], [np.inf]), (np.zeros(2), np.full(2, far))
    cost = np.array([1.0, -1.0 - 1e-12])
    bound = dual_bound(rows, cost, np.ones(1), NO_TAIL, np.zeros(2), box, box)
    assert bound <= expected and bound == pytest.approx(expected, rel=0.02)


def test_the_bound_is_below_its_value_in_exact_arithmetic():
    rng, exact = np.random.default_rng(0), np.vectorize(Fraction)
    for _ in range(100):
        matrix = rng.normal(size=(3, 4)) * 10.0 ** rng.integers(-6, 10, (3, 4))
        dual, side, reach = rng.random(3), 1e6 * rng.normal(size=3), 10.0 ** rng.integers(0, 9, 4)
        cost = dual @ matrix * (1 + rng.choice([0, 1e-15, 1e-9], 4))
        value = exact(dual) @ exact(side)
        value -= abs(exact(cost) - exact(dual) @ exact(matrix)) @ exact(reach)
        rows, box = rows_of(matrix, side, np.full(3, np.inf)), (-reach, reach)
        x = rng.choice([-1, 1], 4) * reach
        assert dual_bound(rows, cost, dual, NO_TAIL, x, box, box) <= value


def test_refinement_sees_a_unit_beside_a_fixed_big_m():
    rows = rows_of([[1, 1e14]], [1e14 + 3], [np.inf])
    box = np.array([0.0, 1.0]), np.array([10.0, 1.0])
    outcome = solve_refined(np.array([1.0, 0.0]), rows, (box, box), np.zeros(2), Deadline())
    assert 3 - 1e-9 <= outcome.bound <= 3 and outcome.x[0] == pytest.approx(3)
