"""A search for two points between which a function rises above its chord."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bnb.algebra.formula import Formula

SAMPLES = 600


def bulges(formula: Formula, lower: Sequence[float], upper: Sequence[float]) -> bool:
    """Whether sampling shows that the formula is not convex on the box. False proves nothing."""
    random = np.random.default_rng(0)
    reach = 10.0 ** random.uniform(-1, 3, SAMPLES)
    length = 10.0 ** random.uniform(-2, 0, SAMPLES)
    share_moved = random.choice([1.0, 0.5, 2 / (1 + len(formula.columns))], SAMPLES)
    points = {}
    for column in sorted(formula.columns):
        centre = min(max(0.0, lower[column]), upper[column])
        bounded = np.isfinite(upper[column] - lower[column]) & (np.arange(SAMPLES) % 2 == 0)
        low = np.where(bounded, lower[column], np.maximum(lower[column], centre - reach))
        high = np.where(bounded, upper[column], np.minimum(upper[column], centre + reach))
        start, target = low + (high - low) * random.random((2, SAMPLES))
        step = (target - start) * length * (random.random(SAMPLES) < share_moved)
        points[column] = np.array([start, start + step / 2, start + step])
    with np.errstate(all="ignore"):
        terms = np.array([weight * atom.evaluate(points) for atom, weight in formula.atoms.items()])
        first, middle, last = terms.sum(axis=0)
        noise = 1e-7 * np.abs(terms).sum(axis=(0, 1)) + 1e-12
        return bool((middle - (first + last) / 2 > noise).any())
