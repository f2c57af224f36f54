"""When multiplying out `(x − c)²` would lose the objective's value among its own terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Floats

LARGEST_FORM = 1000
"""Squares are multiplied out into a dense form of at most so many variables."""
CANCELLATION = 1e-6
"""A sum of squares cancels if its least value is below this share of its constant."""
SWAMPING = 1e8
"""A constant so many times an integer's step blurs the difference between neighbouring points."""


def cancels(hessian: sparse.sparray, pull: Floats, constant: float) -> bool:
    """Whether `constant + pull·x + ½ x'·hessian·x` can come very near zero, as in a close fit."""
    bend = hessian.diagonal()
    used = np.flatnonzero(bend > 0)
    if constant <= 0 or len(used) > LARGEST_FORM:
        return bool(constant > 0)
    size = np.sqrt(bend[used])
    form = sparse.csr_array(hessian)[used][:, used].toarray() / np.outer(size, size)
    gain = pull[used] / size @ np.linalg.lstsq(form, pull[used] / size, rcond=1e-13)[0] / 2
    return bool(abs(constant - gain) < CANCELLATION * constant)


def swamps(program: Any, hessian: sparse.sparray, constant: float) -> bool:
    """Whether the constant dwarfs what one step of some integer variable does to the objective.

    `hessian` is that of the squares, and the `Program` has the rest of the objective. A step acts
    through its own cost or square, or through a squared variable with which it shares a row.
    The whole range of a continuous variable counts as a step too. With no step to go by, it may.
    """
    bend, entries = np.abs(hessian.diagonal()) / 2, abs(program.matrix).tocoo()
    if program.binary[bend > 0].all():
        return False  # binaries cannot lie far from zero
    stepping = program.integer & (program.lower < program.upper)
    own = stepping[entries.col] & (entries.data > 0)
    least = np.full(entries.shape[0], np.inf)
    np.minimum.at(least, entries.row[own], entries.data[own])
    moved = ~program.integer[entries.col] & (entries.data > 0) & (bend[entries.col] > 0)
    shared = bend[entries.col[moved]] * (least[entries.row[moved]] / entries.data[moved]) ** 2
    curved = ~program.integer & (bend > 0)
    across = bend[curved] * (program.upper - program.lower)[curved] ** 2
    steps = np.r_[np.maximum(bend, np.abs(program.cost))[stepping], shared, across]
    steps = steps[(steps > 0) & np.isfinite(steps)]
    return not len(steps) or bool(constant > SWAMPING * steps.min())
