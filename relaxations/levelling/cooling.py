"""What the two smoothed RLT ascents share: their schedule, and the loop that slices them."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bnb.common import Floats
from bnb.node import Outcome, Subproblem
from relaxations.levelling.split import Split, Splitting, bounded, no_split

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


class Progress(NamedTuple):
    """What a compiled slice returns. `x` and `warm_start` are empty where nobody needs them."""

    bound: float
    x: Floats
    warm_start: Any
    split: Split
    finished: bool


class Multipliers(NamedTuple):
    """Where an ascent ended. `free` lists what was free then, which indexes `values`."""

    values: np.ndarray
    free: np.ndarray
    temperature: float


COLD = Multipliers(np.zeros(0, np.float32), np.zeros(0, np.int64), 0.0)


class Course(NamedTuple):
    """How far an ascent has come: its best and last bounds, and the best value that it knows."""

    best: float
    last: float
    known: float
    temperature: float
    sweeps: int


@register_jitable
def settled(bound: float, x: Floats) -> Progress:
    """The answer for a node that needs no children and no warm start."""
    nothing = Multipliers(np.zeros(0, np.float32), np.zeros(0, np.int64), 0.0)
    return Progress(bound, x, nothing, no_split(), True)


@register_jitable
def review(
    course: Course, plan: Schedule, bound: float, value: float, ones: int, resume: bool
) -> tuple[Course, bool]:
    """Take in a check's bound and solution value. True if more sweeps would be in vain."""
    best, known, T = max(course.best, bound), min(course.known, value), course.temperature
    hope = max(bound - course.last, 0.0) * plan.patience + plan.heat * T * ones * ones
    hopeless = plan.patience > 0 and hope < known - bound and course.sweeps > plan.warm_up
    done = hopeless or value - best <= 1e-12 * abs(value)
    if course.sweeps == 0 and not resume:
        T = plan.start * (known - best) / ones**2 if ones else T
    return Course(best, bound, known, T, course.sweeps), done


@register_jitable
def cool(course: Course, plan: Schedule, ones: int) -> tuple[Course, float, float]:
    """The course after one more sweep, and that sweep's temperature and momentum."""
    best, last, known, T, sweeps = course
    T = max(T, COLDEST)
    cooler = max(T * plan.cooling, min(T, plan.floor * (known - best) / ones**2))
    return Course(best, last, known, cooler, sweeps + 1), T, plan.momentum if sweeps > 1 else 0.0


def power_of_two_above(size: float) -> float:
    """A scale that can be divided out without rounding."""
    return float(2.0 ** np.frexp(size)[1]) if size > 0 else 1.0


class CoolingRelaxation(Splitting):
    """Runs a compiled ascent in slices, each from the multipliers of the last."""

    root: Schedule
    """Runs close to the limit: the root's bound is reported, and all others start from it."""
    inner: Schedule
    """Runs only while the node may yet be pruned."""
    terms: int
    """The number of pair terms in a sweep at the root."""

    @abstractmethod
    def ascend(self, node: Subproblem, warm: Multipliers, plan: Schedule, resume: bool) -> Progress:
        """At most `plan.sweeps` sweeps. With `resume`, go on at the warm start's temperature."""

    def solve(self, node: Subproblem) -> Outcome:
        plan = self.root if node.depth == 0 and not node.probing else self.inner
        warm = COLD if node.warm_start is None or node.retry else node.warm_start
        most = max(1, _SLICE // self.terms)
        if most >= plan.sweeps:
            progress = self.ascend(node, warm, plan, False)
            bound = progress.bound
        else:
            every = min(most, plan.check_every)
            short = plan._replace(sweeps=most, check_every=every, warm_up=min(every, plan.warm_up))
            bound = -np.inf
            for done in range(0, plan.sweeps, most):
                progress = self.ascend(node, warm, short, done > 0)
                warm = progress.warm_start
                bound = max(bound, progress.bound) if len(progress.x) else progress.bound
                if progress.finished or node.deadline.expired():
                    break
        x = progress.x if len(progress.x) == len(node.lower) else None
        warm = progress.warm_start
        return bounded(bound, x, warm if len(warm.free) else None, progress.split)
