"""Directions of steady gain from a solution, within the choices that the solution has made."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.limits import Deadline
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.terms import PRODUCT
from relaxations.minlp.rays import has_falling_ray
from relaxations.spatial.envelopes import Box


def falls_within(lifted: Lifted, box: Box, deadline: Deadline) -> bool:
    """For a box that settles every set. Of all terms only products with a fixed factor move."""
    (lower, upper), terms = box, lifted.terms
    fixed = lower == upper
    linear = (terms.kind == PRODUCT) & (fixed[terms.first] | fixed[terms.second])
    pairs = np.array([terms.first, terms.second])[:, linear]
    factor, other = np.where(fixed[pairs[0]], pairs, pairs[::-1])
    count = len(other)
    entries = np.r_[terms.weight[linear] * lower[factor], -np.ones(count)]
    places = np.tile(np.arange(count), 2), np.r_[other, terms.out[linear]]
    products = sparse.csr_array((entries, places), shape=(count, len(lower)))
    products.eliminate_zeros()
    still = np.array([terms.out, terms.first, terms.second])[:, ~linear]
    within = replace(
        lifted,
        lower=lower,
        upper=upper,
        matrix=sparse.vstack([lifted.matrix, products], format="csr"),
        row_lower=np.r_[lifted.row_lower, np.zeros(count)],
        row_upper=np.r_[lifted.row_upper, np.zeros(count)],
        unwatched=(*lifted.unwatched, *still.ravel().tolist()),
    )
    return has_falling_ray(within, deadline)
