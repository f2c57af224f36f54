"""Random quadratic assignment problems."""

import math

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.qap import QAP
from bnb.problems.validation import real_number, whole_number
from quadbnb.formats.text import check_items


def symmetric_integers(rng: np.random.Generator, size: int, largest: int) -> Floats:
    """Whole numbers from 1 to `largest`, mirrored about a zero diagonal."""
    above = np.triu(rng.integers(1, largest + 1, (size, size)), 1)
    return (above + above.T).astype(float)


def fraction(name: str, value: float) -> float:
    """A share of all pairs."""
    if real_number(name, value, 0) > 1:
        raise InputError(f"{name} is {value}: it is a fraction from 0 to 1, so 33% is 0.33")
    return float(value)


def generate(*, size: int = 12, layout: str = "grid", density: float = 0.7, seed: int = 0) -> QAP:
    """Flows of 1 to 10 between a share of the pairs; distances on a grid, or uniform in 1 to 99."""
    size = whole_number("size", size, 1)
    check_items(size * size, "each matrix")
    if layout not in ("grid", "uniform"):
        raise InputError(f"layout is {layout!r}; choose from: grid, uniform")
    rng = np.random.default_rng(whole_number("seed", seed))
    present = np.triu(rng.random((size, size)) < fraction("density", density), 1)
    flow = symmetric_integers(rng, size, 10) * (present | present.T)
    if layout == "uniform":
        return QAP(flow, symmetric_integers(rng, size, 99))
    row, column = np.divmod(np.arange(size), math.ceil(math.sqrt(size)))
    return QAP(flow, np.abs(row[:, None] - row) + np.abs(column[:, None] - column))
