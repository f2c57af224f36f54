"""Turning any multipliers, however inexact, into a proven bound.

They leave the form with a small negative eigenvalue λ. With the n variables scaled to [−1, 1], the
form is at least ``λ (1 + n + |t|²)``, which needs no bound on the sides t or on a slack.
"""

import numpy as np

from bnb.common import Floats
from relaxations.sensitivity.standard import StandardForm

ROUNDING = 1e-14
"""The share of the sizes of all terms that is taken off, to cover rounding."""


def repaired(form: StandardForm, lagrangian: Floats, claim: Floats, size: float) -> Floats:
    """A matrix R with ``z' lagrangian z ≥ (1, t)' R (1, t)`` for all t and all u in [−1, 1].

    `claim` is the solver's R, and `size` sums the sizes of the terms of `lagrangian`. With
    ``S = lagrangian − claim`` and its least eigenvalue λ < 0, ``z'Sz ≥ λ (1 + n + |t|²)``. The part
    in t goes into the function itself, so no bound on t or on a slack is needed.
    """
    residue, sides = lagrangian.copy(), form.side_entries
    residue[np.ix_(sides, sides)] -= claim
    spectrum = np.linalg.eigvalsh(residue)
    deficit = max(0.0, -spectrum[0]) + ROUNDING * np.abs(spectrum).max()
    matrix = claim - np.eye(len(sides)) * (deficit + ROUNDING * (size + np.abs(claim).sum()))
    matrix[0, 0] -= deficit * form.variables
    return matrix
