"""The semidefinite certificate holds for any matrix that the method hands it."""

import numpy as np

from relaxations.engines.sdp.certificate import certify


def test_a_curved_matrix_that_is_not_symmetric_gives_a_valid_bound():
    rng = np.random.default_rng(0)
    points = np.array([(1, *x) for x in np.ndindex(2, 2, 2, 2)], dtype=float)
    for _ in range(50):
        factor, skew = rng.normal(size=(2, 5, 5))
        form = factor @ factor.T
        values = ((points @ form) * points).sum(axis=1)
        found = certify(form, form + skew - skew.T, np.eye(5), (0, 4))
        assert found.bound <= values.min()
        for t, i in np.ndindex(2, 4):
            assert found.conditional[t, i] <= values[points[:, i + 1] == t].min()
