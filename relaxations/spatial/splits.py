"""The ways to split a box so that both halves leave out a point of the LP."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bnb.algebra.formula import DEEP
from bnb.common import Floats
from bnb.node import Changes, Unprovable
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.terms import PRODUCT
from relaxations.spatial.envelopes import Box
from relaxations.spatial.violations import Violations

NARROWEST = 1e-9
"""A range narrower than this share of its values, or of a unit, is not split."""
NARROWEST_BLIND = 1e-5
"""The same, where the LP gives no point to go by."""
WIDEST = 1e7
"""An extra column with a wider range is left for the variables behind it."""
PULL = 0.4
"""A split lies this share of the way from the LP's point to the middle of the range."""
FARTHEST = 1e6
MOST_ENDLESS = 2000
"""An endless range is split so many units out at most, and a run meets so many at most."""
MOST_CANDIDATES = 12


class Split(NamedTuple):
    key: int
    """The column, or for set k the number of columns plus k."""
    urgency: float
    reach: float
    """The share of its first range that the column still has."""
    halves: tuple[Changes, Changes]
    """The more promising first."""


class Splits:
    def __init__(self, lifted: Lifted, names: Sequence[str]) -> None:
        self._lifted, self._names = lifted, names
        self.violations = Violations(lifted)
        self._behind: dict[int, frozenset[int]] = {}
        self._deep = any(meaning.depth > DEEP for _, meaning in lifted.meanings)
        """Then ranges are overestimated level by level, and only splits of variables help."""
        for column, meaning in lifted.meanings:
            inner = (self._behind.get(j, frozenset({j})) for j in meaning.columns)
            self._behind[column] = frozenset().union(*inner)
        terms = lifted.terms
        poles = terms.power < 0
        self._poles = dict(zip(terms.first[poles].tolist(), poles.nonzero()[0], strict=True))
        self._endless_nodes = 0

    def at(self, box: Box, x: Floats, hopeful: bool) -> list[Split]:
        """The most urgent first. While `hopeful` of an incumbent, it is slower to give up."""
        inside = np.clip(x, *box)
        splits = [*self._of_sets(box, inside), *self._of_gaps(box, inside)]
        if not splits:
            splits = self._of_terms(box, inside, self.violations.of_terms(x), NARROWEST, hopeful)
        splits = splits or list(self._of_sets(box, np.sign(inside)))  # however small the leak
        return sorted(splits, key=lambda split: -split.urgency)[:MOST_CANDIDATES]

    def blind(self, box: Box) -> list[Split]:
        """One split, for a box whose LP is unbounded or has failed."""
        (lower, upper), terms = box, self._lifted.terms
        free = np.where(lower < upper, 1.0, lower)
        if splits := list(self._of_sets(box, free)):
            return splits[:1]
        x = np.clip(0.0, lower, upper)
        bounded = np.isfinite(upper - lower)
        x[bounded] = (lower[bounded] + upper[bounded]) / 2
        unsettled = (lower < upper)[terms.first] & (lower < upper)[terms.second]
        endless = ~(bounded[terms.out] & bounded[terms.first] & bounded[terms.second])
        suspects = unsettled & endless if (unsettled & endless).any() else unsettled
        splits = self._of_terms(box, x, suspects.astype(float), NARROWEST_BLIND, False)
        splits = splits or list(self._of_gaps(box, x))
        return [max(splits, key=lambda split: split.reach)] if splits else []

    def settle_sets(self, box: Box, x: Floats) -> None:
        """Clear all but the largest neighbours of x in each set, in place."""
        (lower, upper), choices = box, self._lifted.choices
        for k, width in enumerate(choices.width.tolist()):
            members = choices.member[choices.start[k] : choices.start[k + 1]]
            first = int(np.convolve(np.abs(x[members]), np.ones(width), "valid").argmax())
            others = np.r_[members[:first], members[first + width :]]
            _, lower[others], upper[others] = _cleared(box, others)

    def settle_gaps(self, box: Box, x: Floats) -> None:
        """Keep each gapped column on the side that is nearer to x, in place."""
        (lower, upper), choices = box, self._lifted.choices
        for j, low, high in zip(choices.gapped.tolist(), *choices[-2:], strict=True):
            if self._lifted.integer[j]:
                low, high = np.floor(low + 1e-9), np.ceil(high - 1e-9)
            _, lower[j], upper[j] = halves(box, j, low, high, x[j])[0]

    def _of_sets(self, box: Box, x: Floats) -> Iterator[Split]:
        choices = self._lifted.choices
        for k, excess, places in self.violations.of_sets(x):
            members = choices.member[choices.start[k] : choices.start[k + 1]]
            sizes, width = np.abs(x[members]), int(choices.width[k])
            centre = sizes @ np.arange(len(sizes)) / sizes.sum()
            last = min(max(int(centre + (width - 1) / 2), places[0] + width - 1), places[-1] - 1)
            one, other = sorted(
                (members[last + 1 :], members[: last + 2 - width]),
                key=lambda cleared: np.abs(x[cleared]).sum(),
            )
            yield Split(len(x) + k, excess, 1.0, (_cleared(box, one), _cleared(box, other)))

    def _of_gaps(self, box: Box, x: Floats) -> Iterator[Split]:
        choices, depths = self._lifted.choices, self.violations.of_gaps(x)
        for k in depths.nonzero()[0].tolist():
            j, low, high = int(choices.gapped[k]), choices.gap_lower[k], choices.gap_upper[k]
            if self._lifted.integer[j]:
                low, high = np.floor(low + 1e-9), np.ceil(high - 1e-9)
            yield Split(j, depths[k], 1.0, halves(box, j, low, high, x[j]))

    def watch(self, box: Box, x: Floats, hopeful: bool) -> None:
        """Count a node whose terms are missed on an endless range, and give up after many."""
        terms, width = self._lifted.terms, box[1] - box[0]
        if np.isinf(width[terms.first] + width[terms.second]).any():
            blame = self._blame(width, self.violations.of_terms(x))
            if endless := [j for j in blame if width[j] == math.inf]:
                self._direction(box, x, endless, hopeful)

    def _blame(self, width: Floats, violations: Floats) -> dict[int, float]:
        """The columns that might be split, each with the violations of its terms."""
        terms, integer = self._lifted.terms, self._lifted.integer
        blame: dict[int, float] = {}
        for k in violations.nonzero()[0].tolist():
            columns = {terms.first.item(k), terms.second.item(k)}
            if terms.kind[k] == PRODUCT and any(width[j] > WIDEST for j in columns):
                # Once this factor is fixed, the other needs no bound.
                few = {j for j in columns if width[j] < (1e3 if integer[j] else NARROWEST)}
                columns = few or columns
            for column in columns:
                wide = width[column] > WIDEST
                behind = self._behind.get(column, (column,))
                if self._deep and not wide:
                    wide = NARROWEST_BLIND < max((width[j] for j in behind), default=0) < math.inf
                for j in behind if wide else (column,):
                    blame[j] = blame.get(j, 0.0) + violations.item(k)
        return blame

    def _of_terms(
        self, box: Box, x: Floats, violations: Floats, narrowest: float, hopeful: bool
    ) -> list[Split]:
        integer, width = self._lifted.integer, box[1] - box[0]
        blame = self._blame(width, violations)
        if endless := [j for j in blame if width[j] == math.inf]:
            return [self._of_endless(box, x, *self._direction(box, x, endless, hopeful))]
        first = self._lifted.upper - self._lifted.lower
        splits = []
        for j, violation in blame.items():
            if width[j] > narrowest * max(1.0, abs(x[j])) or (integer[j] and width[j]):
                reach = width[j] / (
                    first[j] if first[j] < math.inf else max(width[j], abs(x[j]), 1.0)
                )
                splits.append(Split(j, violation * reach, reach, self._of_range(box, j, x.item(j))))
        return splits

    def _of_range(self, box: Box, j: int, value: float) -> tuple[Changes, Changes]:
        low, high = box[0].item(j), box[1].item(j)
        at = value + PULL * ((low + high) / 2 - value)
        if j in self._poles:
            terms, k = self._lifted.terms, self._poles[j]
            pole, margin = -terms.shift[k] / terms.slope[k], 1e-12 * (high - low)
            at = pole if low + margin < pole < high - margin else at
        if not self._lifted.integer[j]:
            return halves(box, j, at, at, value)
        below = min(max(float(math.floor(at)), low), high - 1)
        return halves(box, j, below, below + 1, value)

    def _direction(
        self, box: Box, x: Floats, columns: list[int], hopeful: bool
    ) -> tuple[int, bool]:
        """The endless range that starts farthest out, and whether it is endless upwards.

        The search ends when such ranges will not go away.
        """
        near = np.clip(0.0, *box)
        j = max(columns, key=lambda column: abs(near[column]))
        rising = bool(box[1][j] == math.inf and (box[0][j] > -math.inf or x[j] <= 0))
        self._endless_nodes += 1
        unit = max(1.0, abs(np.clip(0.0, self._lifted.lower[j], self._lifted.upper[j])))
        if abs(near[j]) > FARTHEST * unit or self._endless_nodes > MOST_ENDLESS * (1 + hopeful):
            name, bound = self._names[j], "an upper" if rising else "a lower"
            raise Unprovable(
                f"{name} is in a term that is non-convex, or not provably convex, and neither the "
                f"rows nor a solution bound it: give {name} {bound} bound (or, if you know that "
                "the model is convex, pass --assume-convex)"
            )
        return j, rising

    def _of_endless(self, box: Box, x: Floats, j: int, rising: bool) -> Split:
        """Cut off a finite part."""
        near = np.clip(0.0, *box)
        step = 10 * max(1.0, abs(near[j]), min(abs(x[j]), 1e3))
        at = float(np.rint(near[j] + (step if rising else -step)))
        return Split(j, 1.0, 1.0, halves(box, j, at, at + self._lifted.integer[j], near[j]))


def halves(box: Box, j: int, low: float, high: float, value: float) -> tuple[Changes, Changes]:
    """Up to `low`, and from `high` on."""
    least, most = box[0].item(j), box[1].item(j)
    down, up = Changes(j, least, min(float(low), most)), Changes(j, max(float(high), least), most)
    return (down, up) if 2 * value <= low + high else (up, down)


def _cleared(box: Box, columns: np.ndarray) -> Changes:
    return Changes(columns, np.maximum(box[0][columns], 0.0), np.minimum(box[1][columns], 0.0))
