"""The search for good multipliers: stages of subgradient steps, each shorter than the last.

The problem is nearly separable, so each multiplier has a step of its own, in proportion to its
size. Each stage is judged at the mean of its multipliers, which cancels most of their swing, and
the mean of its inner solutions approaches the primal optimum (Larsson, Patriksson and
Strömberg 1999).
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.pairs import near_pairs
from bnb.problems.balanced.rules import SiteRules
from relaxations.balanced.ascent import Walk, evaluate, take_steps
from relaxations.balanced.knapsack import EXACT, Subsets, empty_subsets
from relaxations.balanced.remainder import Remainder, remainder

FIRST_DEPTH = 32
MOST_PAIRS = 10_000_000
"""Lists stop growing here. The bound stays valid, since `far_gain` covers what they leave out."""
LONGEST_STEP = 0.15
UNSETTLED = 0.15
"""A multiplier that drifts one way at this share of its full speed gets longer steps."""
RUNAWAY = 0.05
"""Moves are capped, so steps that are too long sink the multipliers while a few users are taken by
many sites. The sign is a mean subgradient above this, and yet a fall; the stage is then undone."""
LEANING = 5e-4
"""At a larger mean subgradient the root searches along the direction that moves all multipliers
together. The bound is nearly flat that way, and steps that shrink would never arrive."""


@dataclass(frozen=True)
class Schedule:
    """Stages of `count` steps, whose length shrinks from `first` to `last`, or on while it pays."""

    first: float
    last: float
    count: int
    shrink: float
    extra_stages: int
    to_the_end: bool = False
    """Do not stop at the cutoff: the bound itself is wanted."""


COLD = Schedule(0.15, 1e-4, 50, 0.57, 30, to_the_end=True)
RESTART = Schedule(0.05, 1e-4, 50, 0.57, 30, to_the_end=True)
WARM = Schedule(0.01, 1.5e-3, 30, 0.5, 30)
QUICK = Schedule(0.01, 3e-3, 25, 0.5, 3)


class Dual(NamedTuple):
    """The best multipliers found, their bound (inf if infeasible), and the mean inner solution."""

    bound: float
    multipliers: Floats
    left: Remainder
    open: Floats
    pair: Floats


class DualSearch:
    """Maximises the Lagrangian bound. Keeps the lists of near pairs, which grow where needed."""

    def __init__(self, problem: Balanced) -> None:
        self.problem = problem
        self.total = float(problem.capacity.sum())
        self._depth = np.full(len(problem.demand), FIRST_DEPTH)
        self.pairs = near_pairs(problem, self._depth)
        self.top_gain = np.zeros(len(problem.demand))
        np.maximum.at(self.top_gain, self.pairs.user, self.pairs.gain)
        self._typical = float(self.top_gain.mean()) or self.total / len(problem.capacity)
        self._least_size = 0.02 * np.where(self.top_gain > 0, self.top_gain, self._typical)
        self._slice = 1

    def maximise(
        self,
        rules: SiteRules,
        budget: int,
        start: Floats | None,
        schedule: Schedule,
        limits: tuple[float, Deadline],
    ) -> Dual | None:
        """Improve on `start` until the cutoff or deadline in `limits`. None: plainly infeasible."""
        cutoff, deadline = limits
        left = remainder(self.problem, self.pairs, rules, budget)
        if left is None:
            return None
        users, out = len(left.free), empty_subsets(left.pairs)
        at = best_at = self._starting_point(left, start)
        best, at = self.bound_at(left, at, out), at.copy()
        least_size = np.append(self._least_size, np.full(len(left.rhs), 0.2 * self._typical))
        step, boost, extra = schedule.first, np.ones(len(at)), schedule.extra_stages
        longest = LONGEST_STEP
        while True:
            at[:users] = np.minimum(at[:users], self.top_gain)  # no site takes a user above it
            before, size = at.copy(), np.abs(at) + least_size
            size[:users] *= left.free
            steps = np.minimum(step * boost, longest)
            walk, swing_gain, solved = self._stage(left, (at, size, steps), schedule, out, deadline)
            mean_at = self._starting_point(left, walk.sum_at)
            bound = self.bound_at(left, mean_at, out)
            lean = float(size[:users] @ walk.sum_slope[:users] / (size[:users].sum() or 1.0))
            drift = (at - before) * np.sign(walk.sum_slope)
            sank = lean > RUNAWAY and bound < best and at.sum() < before.sum()
            if schedule.to_the_end and abs(lean) > LEANING and step < schedule.first and not sank:
                along = np.where(np.arange(len(at)) < users, lean * schedule.count * step * size, 0)
                bound, shift = self._line_search(left, (mean_at, bound), along, out, deadline)
                mean_at, at = (self._starting_point(left, point + shift) for point in (mean_at, at))
            progress = max(bound - best, 0.0) + max(bound - (self.total - swing_gain), 0.0)
            if bound >= best:
                best, best_at = bound, mean_at
            result = Dual(best, best_at, left, walk.sum_open, walk.sum_pair)
            if best > self.total:
                return result._replace(bound=math.inf)
            if solved or deadline.expired() or (best >= cutoff and not schedule.to_the_end):
                return result
            if sank and step > schedule.last:
                at, step, boost = best_at.copy(), step * schedule.shrink**2, np.ones(len(at))
                longest = 2 * step
                continue
            unsettled = drift > UNSETTLED * schedule.count * size * steps
            boost = np.where(unsettled, np.minimum(3 * boost, 2 * LONGEST_STEP / step), 0.6 * boost)
            boost = np.maximum(boost, 1.0)
            grown = self._lengthen(left, walk, size * steps)
            if grown:
                left = remainder(self.problem, self.pairs, rules, budget)
                if left is None:
                    return None
                out = empty_subsets(left.pairs)
            if step <= schedule.last:
                near_cutoff = 0 < cutoff - best < 8 * progress
                extra -= 1 if grown or near_cutoff else 4
                if extra < 0 or not (grown or near_cutoff or np.abs(walk.sum_slope).max() > 0.3):
                    ray = self._overfull_at(left, best_at, out) if cutoff == math.inf else None
                    if ray is None:
                        return result
                    return result._replace(bound=math.inf, multipliers=ray)
            if not grown or step <= schedule.last:
                step *= schedule.shrink

    def bound_at(self, left: Remainder, multipliers: Floats, out: Subsets) -> float:
        """The Lagrangian bound, less an allowance for rounding."""
        gain = evaluate(left, multipliers, EXACT, out, np.zeros(len(left.may_open), bool))
        return self.total - gain - self.rounding(left, multipliers)

    def rounding(self, left: Remainder, multipliers: Floats) -> float:
        users = len(left.free)
        rows = multipliers[users:] @ (np.abs(left.matrix).sum(axis=1) + np.abs(left.rhs))
        return 1e-13 * float(self.total + np.abs(multipliers[:users]).sum() + rows)

    def _line_search(
        self,
        left: Remainder,
        start: tuple[Floats, float],
        move: Floats,
        out: Subsets,
        deadline: Deadline,
    ) -> tuple[float, Floats]:
        """Double `move` while the bound rises. Returns the bound, and the move that gave it."""
        (at, bound), shift = start, 0 * move
        for _ in range(10):
            further = self.bound_at(left, self._starting_point(left, at + move), out)
            if further <= bound or deadline.expired():
                break
            bound, shift, move = further, move, 2 * move
        return bound, shift

    def _overfull_at(self, left: Remainder, at: Floats, out: Subsets) -> Floats | None:
        """Try two rays along which G falls without end if the users with μ < 0 cannot all fit."""
        burden = np.minimum(at, 0.0)
        if not burden.any():
            return None
        rays = (burden / -burden.min(), np.sign(burden))
        points = (self._starting_point(left, at + 1e3 * self.total * ray) for ray in rays)
        return next((at for at in points if self.bound_at(left, at, out) > self.total), None)

    def _starting_point(self, left: Remainder, start: Floats | None) -> Floats:
        """`start` within the set where G is a bound."""
        users = len(left.free)
        at = np.zeros(users + len(left.rhs))
        start = 0.6 * self.top_gain if start is None else start[: len(at)]
        at[: len(start)] = start
        at[:users] = np.where(left.free, np.maximum(at[:users], left.pairs.far_gain), 0.0)
        return at

    def _stage(
        self,
        left: Remainder,
        state: tuple[Floats, Floats, Floats],
        schedule: Schedule,
        out: Subsets,
        deadline: Deadline,
    ) -> tuple[Walk, float, bool]:
        """One stage, in slices that do not change its course. Returns means in place of sums."""
        at, size, steps = state
        lengths = (len(at), len(at), len(left.may_open), len(left.pairs.site))
        sums = [np.zeros(length) for length in lengths]
        walk = Walk(at, np.zeros(len(at)), size, steps, *sums)
        taken, total, tolerance = 0, 0.0, 1e-3 * float(steps.min())
        while taken < schedule.count and (taken == 0 or not deadline.expired()):
            count, began = min(self._slice, schedule.count - taken), time.perf_counter()
            gain, solved = take_steps(left, walk, count, tolerance, out)
            self._slice = max(1, int(0.05 * count / (time.perf_counter() - began + 1e-6)))
            if solved:
                return walk, gain, True
            taken, total = taken + count, total + gain
        for array in sums:
            array /= taken
        return walk, total / taken, False

    def _lengthen(self, left: Remainder, walk: Walk, move: Floats) -> bool:
        """Double the lists of users that would rather go to a site beyond them."""
        users = len(left.free)
        at_floor = walk.at[:users] <= left.pairs.far_gain + 3 * move[:users]
        wanting = at_floor & (walk.sum_slope[:users] < -0.1)
        if not wanting.any() or len(self.pairs.site) + self._depth[wanting].sum() > MOST_PAIRS:
            return False
        self._depth[wanting] *= 2
        self.pairs = near_pairs(self.problem, self._depth, self.pairs)
        return True
