"""What the two smoothed RLT ascents share: their schedule, and the loop that slices them."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome, Subproblem
from relaxations.levelling.split import Split, Splitting, bounded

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
            short = plan._replace(sweeps=most, check_every=min(most, plan.check_every))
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
