import itertools

import numpy as np
import pytest

import quadbnb as qb


@pytest.mark.parametrize("seed", range(6))
def test_a_cubic_trend_on_years_has_the_optimum_of_the_centred_fit(seed):
    rng, model, years = np.random.default_rng(seed), qb.Model(), np.arange(1990.0, 2002.0)
    effects, target = rng.integers(0, 4, (12, 2)), rng.integers(0, 20, 12)
    trend, n = model.continuous("trend", 4, None, None), model.integer("n", 2, -2, 2)
    model.add(n.sum() >= 1)
    model.minimise(((np.vander(years, 4) @ trend + effects @ n - target) ** 2).sum() + n.sum())
    optimum = min(
        np.linalg.lstsq(np.vander(years - 1996, 4), target - effects @ point)[1].item() + sum(point)
        for point in itertools.product(range(-2, 3), repeat=2)
        if sum(point) >= 1
    )
    result = qb.solve(model, relaxation="qp", heuristics="none")
    assert result.status == "optimal" and result.bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("kind, status", [("integer", "optimal"), ("continuous", "unproven")])
def test_a_faint_negative_eigenvalue_is_charged_over_the_ranges(kind, status):
    """In continuous columns, factorising terms of 4e14 may err by 0.08, which is twice the gap."""
    model = qb.Model()
    x, y = getattr(model, kind)("x", 2, -1e7, 1e7)
    model.minimise(x**2 + y**2 - 2.000000000004 * x * y + 1)
    result = qb.solve(model, node_limit=200)
    assert result.status == status
    assert result.bound <= -398.9 and result.objective == pytest.approx(-398.99115, rel=1e-4)
