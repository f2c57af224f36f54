"""What the two smoothed RLT ascents share: their schedule, and the loop that follows it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline, OutOfTime
from bnb.node import Outcome, Subproblem, Verdict
from relaxations.levelling.split import NO_SPLIT, Split, Splitting, bounded

COLDEST = 1e-25
"""The least temperature, on data scaled to at most one."""

_SLICE = 100_000_000  # pair terms between looks at the clock


class Schedule(NamedTuple):
    """How one ascent cools and when it stops. Temperatures are in units of gap / K²."""

    sweeps: int
    check_every: int
    start: float
    floor: float
    cooling: float
    momentum: float
    patience: float
    """Give up when this many times the last check's gain would not close the gap."""
    heat: float = 0.0
    """What cooling may yet gain, in units of T·K²."""
    warm_up: int = 0
    """Do not give up within so many sweeps."""
    lead: float = 0.0
    """If not zero, a warm start is swept before its first check, from this temperature."""


class Multipliers(NamedTuple):
    """Where an ascent ended. `free` says what was free then, which indexes `values`."""

    values: np.ndarray
    free: np.ndarray


Heat = tuple[float, float, float, float]
"""The temperature, the least that it falls to, its factor after each sweep, and the momentum."""


def check_time(deadline: Deadline) -> None:
    if deadline.expired():
        raise OutOfTime


class Ascent(ABC):
    """One node's multipliers. A pass over them goes through `rows`, in slices if it is long."""

    ones: int
    """K: how many of the free elements a solution has."""
    rows: int
    terms: int
    """The number of pair terms in a pass."""
    linear: bool
    """Whether the first bound is exact already."""
    deadline: Deadline

    def slices(self) -> Iterable[tuple[int, int]]:
        return ((0, self.rows),) if self.terms <= _SLICE else self._watched_slices()

    def _watched_slices(self) -> Iterator[tuple[int, int]]:
        step = max(1, self.rows * _SLICE // self.terms)
        for first in range(0, self.rows, step):
            check_time(self.deadline)
            yield first, min(first + step, self.rows)

    @abstractmethod
    def check(self) -> tuple[float, float, float]:
        """The multipliers' bound, what rounding may have added to it, and its solution's value."""

    @abstractmethod
    def sweep(self, first: int, last: int, done: int, count: int, heat: Heat) -> None:
        """`count` sweeps after `done` others, or with a slice of the rows that part of one."""

    @abstractmethod
    def point(self, whole: bool) -> Floats:
        """The smoothed x, or with `whole` the solution of the last check."""

    @abstractmethod
    def split(self, bound: float, best: float, cutoff: float) -> tuple[Multipliers, Split]:
        """The warm start and children, given the last and best bounds and the unscaled cutoff."""


def power_of_two_above(size: float) -> float:
    """A scale that can be divided out without rounding."""
    return float(2.0 ** np.frexp(size)[1]) if size > 0 else 1.0


class CoolingRelaxation(Splitting):
    """Alternates sweeps, at a temperature that follows the gap, with checks of their bound."""

    root: Schedule
    """Runs close to the limit: the root's bound is reported, and all others start from it."""
    inner: Schedule
    """Runs only while the node may yet be pruned."""
    unit: float
    """The ascent's costs are in this unit."""

    @abstractmethod
    def begin(self, node: Subproblem, warm: Multipliers | None) -> Ascent | Outcome:
        """The node's ascent, or its outcome if nothing is free."""

    def plan(self, node: Subproblem) -> Schedule:
        return self.root if node.depth == 0 and not node.probing else self.inner

    def solve(self, node: Subproblem) -> Outcome:
        ascent = self.begin(node, None if node.retry else node.warm_start)
        return ascent if isinstance(ascent, Outcome) else self.follow(ascent, node, self.plan(node))

    def follow(self, ascent: Ascent, node: Subproblem, plan: Schedule) -> Outcome:
        unit, scale, cutoff = self.unit, ascent.ones**2, node.cutoff
        best, last, known, T, sweeps = -math.inf, -math.inf, cutoff / unit, 0.0, 0
        try:
            if plan.lead and node.warm_start is not None and 0 < cutoff - node.bound < math.inf:
                gap = (cutoff - node.bound) / unit / scale
                T, floor = plan.lead * gap + COLDEST, plan.floor * gap + COLDEST
                sweeps = _sweep(ascent, plan, 0, T, floor)
                T = max(T * plan.cooling**sweeps, floor)
            while True:
                bound, slack, value = ascent.check()
                if not -math.inf < bound < math.inf:
                    return Outcome(Verdict.INFEASIBLE if bound == math.inf else Verdict.FAILED)
                bound -= slack
                best, known = bound if bound > best else best, value if value < known else known
                if best * unit >= cutoff:
                    return Outcome(Verdict.BOUNDED, best * unit)
                if plan.patience and sweeps > plan.warm_up:
                    hope = max(bound - last, 0.0) * plan.patience + plan.heat * T * scale
                    if hope < known - bound:
                        break
                tight = value - best <= 1e-12 * abs(value) or known - best <= 2 * slack
                if tight or ascent.linear or sweeps >= plan.sweeps:
                    break
                if node.deadline.expired():
                    break
                gap, last = (known - best) / scale, bound
                T = T if sweeps else plan.start * gap + COLDEST
                floor = T if plan.floor * gap > T else plan.floor * gap + COLDEST
                count = _sweep(ascent, plan, sweeps, T, floor)
                T, sweeps = max(T * plan.cooling**count, floor), sweeps + count
            x = ascent.point(sweeps == 0 or value * unit < cutoff)
            return bounded(best * unit, x, *ascent.split(bound, best, cutoff))
        except OutOfTime:
            return bounded(best * unit, None, None, NO_SPLIT)


def _sweep(ascent: Ascent, plan: Schedule, done: int, T: float, floor: float) -> int:
    """Run the sweeps up to the next check, and count them."""
    count = plan.check_every
    if count * ascent.terms <= _SLICE:
        ascent.sweep(0, ascent.rows, done, count, (T, floor, plan.cooling, plan.momentum))
        return count
    count = min(count, max(4, 4 * _SLICE // ascent.terms))
    for number in range(count):
        heat = max(T * plan.cooling**number, floor), floor, plan.cooling, plan.momentum
        for first, last in ascent.slices():
            ascent.sweep(first, last, done + number, 1, heat)
    return count
