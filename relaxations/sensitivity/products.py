"""The rows of the semidefinite programs. Each is the product of two affine functions of z."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.common import Floats, Ints
from relaxations.sensitivity.standard import Affine, StandardForm

MOST_EQUALITY_ENTRIES = 400_000
"""Past this, an equation is only squared, not multiplied by each entry of z: the same SDP."""
MOST_STEPS = 32
"""An integer with so many steps or fewer is kept from lying between them."""
ROUND_ENTRIES = 150_000
"""The most matrix entries that one round of products adds."""


class Strength(NamedTuple):
    """Which rows an SDP has."""

    products: bool
    """All products of bounds and slacks, and the squared rows. Without them it is `shor1`."""
    local: bool = False
    """Also the products with the ends of the range, and those that whole steps give."""


def _pairs(first: Ints | int, second: Ints | int) -> Ints:
    return np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2)


class Products:
    """A row is a pair of indices into `functions`, whose first ones are the entries of z."""

    def __init__(self, form: StandardForm, strength: Strength) -> None:
        self._parts: list[Affine] = []
        entries = self._add(Affine.of(sparse.eye_array(form.order, format="csr")))
        variables, sides = entries[1 : 1 + form.variables], form.side_entries
        above = self._add(form.shifted(variables, 1.0, 1.0))
        below = self._add(form.shifted(variables, -1.0, 1.0))
        slacks, equalities = self._add(form.slacks), self._add(form.equalities)
        first, second = np.triu_indices(len(sides))
        paired = (first == 0) | (strength.products & ((first == second) | strength.local))
        self.moment_places = first[paired], second[paired]
        self.moments = _pairs(sides[first[paired]], sides[second[paired]])
        """The products of 1 and t whose means are given."""
        binary = form.steps == 1
        zero = [_pairs(above[binary], below[binary])]
        if not strength.products:
            zero.append(_pairs(equalities, 0))
        elif form.equalities.matrix.nnz * form.order <= MOST_EQUALITY_ENTRIES:
            zero.append(_pairs(equalities[:, None], entries))
        else:
            zero += [_pairs(equalities, 0), _pairs(equalities, equalities)]
        self.zero = np.concatenate(zero)
        """The products that vanish at every solution."""
        always = [_pairs(above[~binary], below[~binary]), _pairs(slacks, 0)]
        self._factors = np.r_[above, below, slacks] if strength.products else above
        if strength.local:
            # The ends are moved out a little, since the scaling of t rounds.
            ends = [self._add(form.shifted(sides[1:], sign, 1 + 1e-6)) for sign in (1.0, -1.0)]
            self._factors = np.concatenate([self._factors, *ends])
            always += self._between_steps(form)
        self.always = np.concatenate(always)
        """Nonnegative products that every program holds. Others join when they are violated."""
        self.functions = Affine.stacked(*self._parts)

    def _add(self, functions: Affine) -> Ints:
        start = sum(part.count for part in self._parts)
        self._parts.append(functions)
        return np.arange(start, start + functions.count)

    def _between_steps(self, form: StandardForm) -> list[Ints]:
        """``(x − k)(x − k − 1) ≥ 0`` for whole x."""
        pairs = []
        for variable in np.flatnonzero((form.steps > 1) & (form.steps <= MOST_STEPS)):
            levels = np.linspace(-1, 1, int(form.steps[variable]) + 1)
            offsets = self._add(form.shifted(np.full(len(levels), variable + 1), 1.0, -levels))
            pairs.append(_pairs(offsets[:-1], offsets[1:]))
        return pairs

    def violated(self, moments: Floats, held: Ints, threshold: float) -> Ints:
        """The nonnegative products, other than `held`, that this matrix of moments misses most."""
        factors, count = self.functions.matrix[self._factors], self.functions.count
        values = factors @ (factors @ moments).T
        first, second = np.nonzero(np.triu(values < -threshold, 1))
        pairs = _pairs(self._factors[first], self._factors[second])
        pairs = pairs[np.argsort(values[first, second], kind="stable")]
        pairs = pairs[~np.isin(pairs @ (count, 1), held @ (count, 1))][: 500 + 15 * len(moments)]
        entries = np.diff(self.functions.matrix.indptr)[pairs].prod(axis=1)
        return pairs[np.cumsum(entries) - entries < ROUND_ENTRIES]

    def as_rows(self, pairs: Ints, column: Ints, weight: Floats) -> sparse.csr_array:
        """Each product as a linear function of the moments, where ``z_i z_j`` is given by
        ``weight[i, j]`` times the variable ``column[i, j]``."""
        matrix = self.functions.matrix
        lengths, starts = np.diff(matrix.indptr)[pairs], matrix.indptr[pairs]
        entries = lengths.prod(axis=1)
        row = np.repeat(np.arange(len(pairs)), entries)
        place = np.arange(len(row)) - (np.cumsum(entries) - entries)[row]
        left, right = np.divmod(place, lengths[row, 1])
        left, right = left + starts[row, 0], right + starts[row, 1]
        i, j = matrix.indices[left], matrix.indices[right]
        values = matrix.data[left] * matrix.data[right] * weight[i, j]
        return sparse.csr_array((values, (row, column[i, j])), shape=(len(pairs), column.max() + 1))

    def combined(self, pairs: Ints, multipliers: Floats) -> tuple[Floats, float]:
        """The symmetric matrix of ``Σ multiplier · product``, and the summed size of its terms."""
        left, right = (self.functions.take(pairs[:, end]) for end in (0, 1))
        matrix = (left.matrix.T @ sparse.diags_array(multipliers) @ right.matrix).toarray()
        size = left.size * abs(right.matrix).sum(axis=1) + right.size * abs(left.matrix).sum(axis=1)
        return (matrix + matrix.T) / 2, float(np.abs(multipliers) @ size)
