"""The violations of terms and choices that keep a point of the LP from being a solution."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats, Ints
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.terms import OVER, UNDER
from relaxations.spatial.envelopes import term_table

MET = 2e-9
"""A term, a row or a choice that is violated by less is as exact as the LP can make it."""
UNDEFINED = 1e9
"""The violation of a term at a pole."""


class Violations:
    def __init__(self, lifted: Lifted) -> None:
        self._lifted, self._terms = lifted, lifted.terms
        terms, pieces = lifted.terms, lifted.pieces
        used = abs(lifted.matrix[:, terms.out]).sum(axis=1) > 0
        used[len(used) - lifted.implied_rows :] = False
        self._rows = lifted.matrix[used]
        self._sides = lifted.row_lower[used], lifted.row_upper[used]
        self._entries = abs(self._rows[:, terms.out]).T.tocsr()
        costs = np.abs(lifted.cost[lifted.cost != 0])
        self._priced = np.abs(lifted.cost[terms.out]) / (np.median(costs) if len(costs) else 1.0)
        self._priced += np.isin(terms.out, np.r_[pieces.arg, pieces.scale[pieces.scale_slope != 0]])
        place = {column: k for k, column in enumerate(terms.out.tolist())}
        self._nested = [
            (k, row, place[column])
            for k in reversed(range(len(terms.out)))
            for row, column in ((1, terms.first[k]), (2, terms.second[k]))
            if column in place
        ]
        self._least = np.where(terms.sides & OVER, -np.inf, 0.0)
        self._most = np.where(terms.sides & UNDER, np.inf, 0.0)

    def of_terms(self, x: Floats) -> Floats:
        """Each term's error, times what it does to the objective and to the rows that it breaks."""
        out = self._terms.out
        table = term_table(self._terms, x)
        error = table[0] - x[out]
        error[~(np.abs(error) < UNDEFINED * (1 + np.abs(x[out])))] = np.nan
        moved = x.copy()
        moved[out] += error
        activity = self._rows @ moved
        holds = (activity >= self._sides[0] - MET) & (activity <= self._sides[1] + MET)
        weight = self._entries @ ~holds + self._priced
        for k, row, inner in self._nested:
            if weight[k] or error[inner]:
                weight[inner] += max(weight[k], 1e-3) * min(UNDEFINED, abs(table[row, k]))
        size = np.abs(np.minimum(np.maximum(error, self._least), self._most))
        size[size <= MET * (1 + 1e-3 * np.abs(x[out]))] = 0.0
        return np.where(np.isnan(size), UNDEFINED, size * (weight + 1e-9))

    def of_sets(self, x: Floats) -> list[tuple[int, float, Ints]]:
        """The sets that are broken: each one's number, its excess, and the places of nonzeros."""
        choices, broken = self._lifted.choices, []
        sizes = np.abs(x[choices.member])
        if not len(sizes):
            return []
        counts = np.add.reduceat(sizes > MET, choices.start[:-1], dtype=np.int64)
        for k in (counts > 1).nonzero()[0].tolist():
            own, width = sizes[choices.start[k] : choices.start[k + 1]], choices.width[k]
            places = (own > MET).nonzero()[0]
            if places[-1] - places[0] >= width:
                excess = own.sum() - np.convolve(own, np.ones(width)).max()
                broken.append((k, max(float(excess), MET), places))
        return broken

    def of_gaps(self, x: Floats) -> Floats:
        """How deep each gapped column lies in its gap."""
        choices = self._lifted.choices
        values = x[choices.gapped]
        depth = np.minimum(values - choices.gap_lower, choices.gap_upper - values)
        return np.where(
            depth > MET * np.minimum(choices.gap_upper - choices.gap_lower, 1), depth, 0
        )

    def any(self, x: Floats) -> bool:
        return bool(self.of_sets(x) or self.of_gaps(x).any() or self.of_terms(x).any())
