import numpy as np
import pytest

from bnb.algebra.rows import SparseRows, rows_of
from bnb.search.point import Context, Point
from cuts.pmedian.benders import BendersCuts
from cuts.pmedian.pair_limit import PairLimits
from tests.support.pmedian import all_points, random_pmedian


@pytest.mark.parametrize("family", [BendersCuts, PairLimits])
@pytest.mark.parametrize("seed", [s for s in range(18) if s % 6 != 5])
def test_cuts_remove_the_point_and_no_solution(family, seed):
    problem, rng = random_pmedian(seed), np.random.default_rng(seed)
    points = all_points(problem)[0]
    x = np.ones(problem.variables.size)
    x[: problem.sites] = rng.dirichlet(np.ones(len(points))) @ points
    x[problem.variables.span("service")] = -2 * np.abs(problem.service_cost).max()
    point = Point(Context(problem), x, np.zeros(problem.sites), np.ones(problem.sites))
    rows = SparseRows.of(
        [r for cut in family(problem).separate(point) for r in rows_of(cut.inequality)]
    )
    assert len(rows.lower) > 0
    assert (rows.violations(x) > 0).all()
    for is_open in points:
        assert (rows.violations(problem.vector({"open": np.flatnonzero(is_open)})) < 1e-12).all()
