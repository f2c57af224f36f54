import numpy as np
import pytest

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.rows import Row


def random_map(rng, size=6):
    factor = 2.0 ** rng.integers(-9, 9, size) * (rng.random(size) < 0.8)
    return ColumnMap(rng.permutation(size), factor, rng.normal(size=size), np.zeros(size))


@pytest.mark.parametrize("seed", range(20))
def test_points_and_rows_mean_the_same_after_two_changes_and_back(seed):
    rng = np.random.default_rng(seed)
    first, second = random_map(rng), random_map(rng)
    both = first.then(second)
    new = rng.normal(size=6) * (both.inverse.factor != 0)
    old = both.inverse.vector(new)
    assert old == pytest.approx(first.inverse.vector(second.inverse.vector(new)))
    assert both.vector(old) == pytest.approx(new, abs=1e-9)
    for columns, here, there in ((both, old, new), (both.inverse, new, old)):
        row = Row(np.array([0, 2, 3, 5]), rng.normal(size=4), -np.inf, 1.0)
        image = columns.row(row)
        assert (np.diff(image.index) > 0).all() and columns.inverse.row(image) is row
        slack = row.upper - row.activity(here)[0]
        assert image.upper - image.activity(there)[0] == pytest.approx(slack, abs=1e-7)
