"""A quadratic function whose Hessian is formed a row at a time, when the row is first needed."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, Ints
from bnb.problems.model.objective import Squares

CACHED_ENTRIES = 3e7
DENSE_SHARE = 0.05
"""A factor with more nonzeros than this is stored densely, where BLAS multiplies it."""


class Quadratic:
    """`constant + cost·(x, z) + ½ x'Qx`, with `Q = hessian + diag(ridge) + factor·factor'`.

    `hessian` is zero in the rows that would have only a diagonal entry. The `size` of a number is
    the sum of the magnitudes that it was added up from.
    """

    def __init__(
        self,
        constant: float,
        constant_size: float,
        cost: Floats,
        cost_size: Floats,
        hessian: sparse.csr_array,
        squares: Squares,
    ) -> None:
        members, (weights, matrix, offsets) = hessian.shape[0], squares
        lengths, roots = np.diff(matrix.indptr), np.sqrt(2 * weights)
        made = float(weights @ offsets**2)
        self.constant, self.constant_size = constant + made, constant_size + made
        self.cost, self.cost_size = cost, cost_size
        self.cost[:members] += (2 * weights * offsets) @ matrix
        self.cost_size[:members] += np.abs(2 * weights * offsets) @ abs(matrix)
        alone = np.diff(hessian.indptr) == (hessian.diagonal() != 0)
        self.ridge: Floats = hessian.diagonal() * alone
        self.hessian = sparse.csr_array(hessian - sparse.diags_array(self.ridge))
        self.ridge += (2 * weights[lengths == 1]) @ matrix[lengths == 1].power(2)
        factor = matrix[lengths > 1]
        factor.data = factor.data * np.repeat(roots[lengths > 1], lengths[lengths > 1])
        self.coupled: Bools = ~alone | (np.bincount(factor.indices, minlength=members) > 0)
        """Whether a member's row of Q has more than its diagonal entry."""
        self.diagonal: Floats = self.ridge + self.hessian.diagonal()
        self.diagonal += np.bincount(factor.indices, factor.data**2, members)
        dense = factor.nnz >= DENSE_SHARE * factor.shape[0] * members
        self.factor: Any = factor.T.toarray(order="C") if dense else sparse.csr_array(factor.T)
        self.slot: Ints = np.full(members, -1)
        """Where in `rows` each member's row of Q is, if anywhere."""
        self._filled = 0

    @cached_property
    def rows(self) -> Floats:
        members = len(self.slot)
        return np.empty((min(int(self.coupled.sum()), int(CACHED_ENTRIES / members)), members))

    def plus(self, constant: float, cost: Floats, factor: Floats) -> Quadratic:
        """With `constant + cost·x + ½ |x·factor|²` added."""
        total, size = copy.copy(self), len(cost)
        total.constant, total.cost = self.constant + constant, self.cost.copy()
        total.constant_size, total.cost_size = (
            self.constant_size + abs(constant),
            self.cost_size.copy(),
        )
        total.cost[:size] += cost
        total.cost_size[:size] += np.abs(cost)
        bends = np.einsum("jk,jk->j", factor, factor)
        total.diagonal, total.coupled = self.diagonal + bends, self.coupled | (bends > 0)
        own = self.factor.toarray() if sparse.issparse(self.factor) else self.factor
        total.factor = np.concatenate((own, factor), axis=1)
        total.slot, total._filled = np.full(size, -1), 0
        total.rows = np.empty((min(size, int(CACHED_ENTRIES / size)), size))
        return total

    def computed(self, members: Ints) -> Floats:
        """These rows of Q."""
        rows = self.hessian[members].toarray() if self.hessian.nnz else None
        if self.factor.shape[1]:
            gram = self.factor[members] @ self.factor.T
            gram = gram.toarray() if sparse.issparse(gram) else gram
            rows = gram if rows is None else rows + gram
        if rows is None:
            rows = np.zeros((len(members), len(self.slot)))
        rows[np.arange(len(members)), members] = self.diagonal[members]
        return rows

    def hold(self, members: Ints) -> bool:
        """Put the rows of these coupled members into `rows`. False if they are too many."""
        missing = members[self.slot[members] < 0]
        if self._filled + len(missing) > len(self.rows):
            if len(members) > len(self.rows):
                return False
            self.slot[:], self._filled, missing = -1, 0, members
        if len(missing):
            first, self._filled = self._filled, self._filled + len(missing)
            self.rows[first : self._filled] = self.computed(missing)
            self.slot[missing] = np.arange(first, self._filled)
        return True

    def rows_of(self, members: Ints) -> Floats:
        """These rows of Q, from the cache."""
        coupled = self.coupled[members]
        if not self.hold(members[coupled]):
            return self.computed(members)
        if coupled.all():
            return self.rows[self.slot[members]]
        rows = np.zeros((len(members), len(self.slot)))
        rows[coupled] = self.rows[self.slot[members[coupled]]]
        rows[np.arange(len(members)), members] = self.diagonal[members]
        return rows

    def block(self, members: Ints) -> Floats:
        """Q on these members. It forms no more rows than are there already."""
        slots = self.slot[members]
        if (slots >= 0).all():
            return self.rows[slots[:, None], members]
        if self.hessian.nnz or sparse.issparse(self.factor):
            return self.rows_of(members)[:, members]
        block = self.factor[members] @ self.factor[members].T
        np.fill_diagonal(block, self.diagonal[members])
        return block
