"""What the doubly nonnegative bounds share at one node: warm starts, and when to stop."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline, OutOfTime
from relaxations.engines.sdp.factored import FactoredAdmm, Iterate
from relaxations.levelling.cooling import check_time


class Effort(NamedTuple):
    """When the iteration stops."""

    steps: int
    patience: float
    """Give up when so many more steps, at the pace of the last ones, would not close the gap."""
    check_every: int = 10


class Resumption(NamedTuple):
    """An iterate, and the columns and equations that its indices and normals stand for."""

    iterate: Iterate
    columns: Ints
    lines: Ints


class Proof(NamedTuple):
    """A bound, the true value of the solution that gave it, and the terms that it came from."""

    bound: float
    value: float
    terms: Any


class Lifting(ABC):
    """A node's problem in the form of `FactoredAdmm`. Index 0 is the constant."""

    cost: Floats
    normals: Floats
    columns: Ints
    """The problem's column for each other index, in order."""
    lines: Ints
    """A number for each normal that it has at every node, in order."""
    width: int
    """The most columns that the factor may have."""

    @abstractmethod
    def first_factor(self, cost: Floats) -> Floats:
        """A factor of the convex part of the costs on the face."""

    @abstractmethod
    def taken(self, columns: Ints) -> Bools:
        """Which of these columns are one at this node."""

    @abstractmethod
    def balanced(self, share: Floats) -> Floats:
        """Positive values for the columns, scaled to about satisfy the equations."""

    @abstractmethod
    def prove(self, lagrangian: Floats, error: float) -> Proof:
        """Bound `y'Ly`, where rounding may have added `error` to each entry of L."""

    def ascend(
        self, warm: Resumption | None, effort: Effort, cutoff: float, deadline: Deadline
    ) -> tuple[FactoredAdmm, Proof | None]:
        """Iterate while that may reach the cutoff. The proof is the best one, if any."""
        if warm is not None and not np.isin(self.columns, warm.columns, kind="table").all():
            warm = None
        check_time(deadline)
        start = self._first_iterate() if warm is None else self._inherited(warm)
        check_time(deadline)
        method = FactoredAdmm(self.cost, self.normals, start, self.width)
        best, known, bounds = None, cutoff, [-np.inf] * 2
        settling, renewal = (40, 20) if warm is None else (0, 50)
        for steps in range(effort.check_every, effort.steps + 1, effort.check_every):
            method.run(effort.check_every, deadline)
            if deadline.expired():
                break
            lagrangian, error = method.lagrangian()
            if not error < np.inf:
                raise FloatingPointError("the multipliers have overflowed")
            try:
                proof = self.prove(lagrangian, error)
            except OutOfTime:
                break
            if best is None or proof.bound > best.bound:
                best = proof
            known = min(known, proof.value)
            if best.bound >= cutoff or (known < cutoff and best.bound >= known - 1e-6 * abs(known)):
                break
            bounds.append(best.bound)
            span = 1 if steps <= 3 * effort.check_every else 2
            pace = (bounds[-1] - bounds[-1 - span]) / (span * effort.check_every)
            if steps >= settling and pace * effort.patience <= known - best.bound:
                break
            if steps >= renewal and not deadline.expired():
                method = FactoredAdmm(self.cost, self.normals, method.iterate(), self.width)
                renewal = steps + min(steps, 100)
        return method, best

    def resumption(self, method: FactoredAdmm) -> Resumption:
        return Resumption(method.iterate(), self.columns, self.lines)

    def _first_iterate(self) -> Iterate:
        """Even shares, and multipliers that take away all the costs that lie off the face."""
        possible = self.cost < np.inf
        cost = np.where(possible, self.cost, 0.0)
        inverse = np.linalg.pinv(self.normals, 1e-8).T
        outside = cost @ inverse
        multipliers = 0.5 * self.normals @ (inverse.T @ outside) - outside
        x = np.concatenate(([1.0], self.balanced(np.ones(len(self.columns))))).astype(np.float32)
        primal = np.outer(x, x) * possible
        np.fill_diagonal(primal, x)
        return Iterate(primal, self.first_factor(cost), multipliers)

    def _inherited(self, warm: Resumption) -> Iterate:
        """An ancestor's iterate, leaning to what its Y has beside the columns taken since."""
        ones = 1 + np.flatnonzero(self.taken(warm.columns))
        kept = np.concatenate(([0], 1 + np.searchsorted(warm.columns, self.columns)))
        start = warm.iterate.restricted(kept, ones, np.searchsorted(warm.lines, self.lines))
        x = start.primal.diagonal()[1:].clip(0)
        x = x + (0.1 * x.mean() + 1e-4)
        beside = warm.iterate.primal[ones][:, kept[1:]].clip(0).astype(float)
        leaning = 0.5 * np.log(beside / x + 0.01).sum(axis=0)
        share = self.balanced(x * np.exp((leaning - leaning.max()).clip(-20)))
        primal, ratio = start.primal, (share / x).astype(np.float32)
        primal[1:, 1:] *= ratio * ratio[:, None]
        primal[0] = primal[:, 0] = np.concatenate(([1.0], share))
        np.clip(primal, 0.0, np.minimum(primal[0], primal[0, :, None]), out=primal)
        np.fill_diagonal(primal, primal[0])
        return start
