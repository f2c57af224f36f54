"""One node's semidefinite bound: iterate, certify, fix variables, separate, and stop early."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bnb.certificates import CertificateCallback, SdpCertificate
from bnb.common import Bools, Floats, Ints
from bnb.node import Subproblem
from relaxations.engines.sdp import separation
from relaxations.engines.sdp.admm import Admm, Iterate
from relaxations.engines.sdp.program import Objective
from relaxations.engines.sdp.rows import BinaryRows

SEPARATION = 20
"""The steps of the method between two rounds of inequalities, at least."""
WINDOW, ROOT_WINDOW = 3, 10
"""Progress is measured over this many certificates."""
PATIENCE, ROOT_PATIENCE = 3, 50
"""A node goes on while this many windows, at the present rate, would reach the cutoff."""
RECOVERY = 20
"""The certificates that a node is given to regain its parent's bound."""


@dataclass(frozen=True)
class Strength:
    """What joins the cone and the linear rows."""

    products: bool = True
    """The rows times `x_i` and `1 - x_i`, and `z_ij <= x_i`."""
    triangles: bool = True
    probing: bool = True
    """Raise the bound by trying each variable both ways, and go on after fixing."""
    cliques: tuple[int, ...] = ()
    """The orders of the larger inequalities: 5 for pentagonal, 7 for heptagonal."""
    steps: int = 10
    """Steps of the method between two certificates."""
    stiffness: float = 10.0
    """A limit on the method's penalty. Where inequalities do most of the work, low is best."""


@dataclass(frozen=True)
class WarmStart:
    """The method's state on a box. Its inequalities hold only inside that box."""

    lower: Floats
    upper: Floats
    iterate: Iterate
    multipliers: Floats | None
    conditional: Floats
    """The bound with each variable at zero (row 0) and at one (row 1)."""

    @property
    def free(self) -> Ints:
        return np.flatnonzero(self.lower < self.upper)

    @property
    def nbytes(self) -> int:
        iterate = self.iterate
        parts = (iterate.primal, iterate.dual, iterate.pool, self.multipliers, self.conditional)
        return sum(part.nbytes for part in parts if part is not None)

    def covers(self, lower: Floats, upper: Floats) -> bool:
        return bool((self.lower <= lower).all() and (upper <= self.upper).all())

    def restricted(
        self, lower: Floats, upper: Floats, ranged: Bools
    ) -> tuple[Iterate, Floats | None]:
        """The iterate and the cost's multipliers for a smaller box."""
        kept = (lower < upper)[self.free]
        place = np.where(kept, np.cumsum(kept), lower[self.free] - 1)
        iterate = self.iterate.restricted(np.concatenate([[0], place]).astype(np.int32), ranged)
        if self.multipliers is None or self.multipliers.shape[1] == 1:
            return iterate, self.multipliers
        return iterate, self.multipliers[:, kept]


class NodeSolver:
    """Bounds one node. Afterwards `lower` and `upper` hold the binaries fixed on the way.

    The node's bounds are zeros and ones. A variable takes the multiples of `1 / intervals` between
    them: by default it is binary, and with infinitely many intervals it is continuous.
    """

    certify: CertificateCallback | None = None
    """A proof can hold the rows themselves, and inequalities on three variables at most."""

    def __init__(
        self,
        objective: Objective,
        rows: BinaryRows,
        strength: Strength,
        node: Subproblem,
        intervals: Floats | None = None,
    ) -> None:
        self._objective, self._rows, self._strength, self._node = objective, rows, strength, node
        self.lower, self.upper = node.lower.astype(np.float64), node.upper.astype(np.float64)
        self._intervals = np.ones(len(node.lower)) if intervals is None else intervals
        self.limits = np.array([self.lower, self.upper])
        """The values of each ranged variable outside which the bound has reached the cutoff."""
        self.point = 0.5 * (self.lower + self.upper)
        start = node.warm_start
        usable = start is not None and not node.retry and start.covers(self.lower, self.upper)
        self.warm_start: WarmStart | None = start if usable else None
        self.discarded = math.inf
        """The bound on what fixing took away."""
        self._remaining = -math.inf
        self._conditional = np.full((2, len(self.lower)), -np.inf)
        self._history: list[float] = []
        self._impossible = objective.ceiling + 1e-3 * abs(objective.ceiling) + 1e-9
        self._cutoff = min(node.cutoff, self._impossible)

    def solve(self) -> float:
        """A lower bound on the node; infinite if it holds no feasible point."""
        while self._descend():
            pass
        self.point = np.clip(self.point, self.lower, self.upper)
        bound = min(self._remaining, self.discarded)
        return math.inf if bound >= self._impossible else bound

    def _descend(self) -> bool:
        """Work on the present free variables. True if some were fixed and more is to be gained."""
        if not self._rows.propagate(self.lower, self.upper, self._intervals == 1):
            self._remaining = math.inf
            return False
        free = np.flatnonzero(self.lower < self.upper)
        if len(free) == 0:
            self._remaining = self._objective.value(self.lower)
            return False
        rows = self._rows.restricted(self.lower, free)
        ranged = np.concatenate([[False], self._intervals[free] > 1])
        ones = (0, len(free)) if ranged.any() else rows.ones()
        if ones[0] > ones[1]:
            self._remaining = math.inf
            return False
        rows = rows.counted(*ones)
        admm = self._start(rows, free, ranged)
        while True:
            admm.run(self._strength.steps, self._node.deadline)
            conditional = self._certify(admm, ones, free)
            if self._remaining >= self._cutoff:
                return False
            done = self._node.deadline.expired() or self._stalled(admm.unit)
            fixable = conditional >= self._cutoff
            if done or (self._strength.probing and fixable.sum() > len(free) // 12):
                break
            admm.precise = self._node.retry or self._cutoff - self._remaining < 1e-5 * admm.unit
            admm.balance(self._strength.stiffness)
            if len(self._history) % math.ceil(SEPARATION / self._strength.steps) == 0:
                self._separate(admm, rows, free)
        box = (self.lower.copy(), self.upper.copy())
        self.warm_start = WarmStart(*box, admm.iterate(), admm.cost.multipliers(), conditional)
        fixable[0] &= ~fixable[1]
        self.discarded = min(self.discarded, conditional[fixable].min(initial=math.inf))
        self.lower[free[fixable[0]]] = 1.0
        self.upper[free[fixable[1]]] = 0.0
        return not done

    def _start(self, rows: BinaryRows, free: Ints, ranged: Bools) -> Admm:
        iterate, multipliers = None, None
        if self.warm_start is not None:
            iterate, multipliers = self.warm_start.restricted(self.lower, self.upper, ranged)
        if not self._strength.products:
            rows = BinaryRows(rows.one_sided(), rows.equal[:0])
        cost = self._objective.lift(self.lower, free, multipliers)
        admm = Admm(cost, *rows.bases(), iterate, ranged)
        if len(rows.below):
            admm.add(separation.plain_rows(rows.below, ranged))
        if ranged.any():
            admm.add(separation.secants(ranged))
        return admm

    def _certify(self, admm: Admm, ones: tuple[int, int], free: Ints) -> Floats:
        """Record the present bounds and point. Returns the best conditional bounds so far."""
        certificate = admm.certificate(ones, self._cutoff)
        if not math.isfinite(certificate.bound):
            raise np.linalg.LinAlgError("the multipliers overflowed")
        if self.certify is not None:
            pool = replace(admm.pool, multiplier=admm.pool.multiplier.copy())
            parts = (self.lower.copy(), free, np.array(admm.cost.multipliers()), admm.curved, pool)
            self.certify(
                self._node, SdpCertificate(*parts, certificate.bound, certificate.conditional)
            )
        conditional = np.maximum(self._conditional[:, free], certificate.conditional)
        self._conditional[:, free] = conditional
        self._remaining = max(self._remaining, certificate.bound)
        if self._strength.probing:
            self._remaining = max(self._remaining, float(conditional.min(axis=0).max()))
        if admm.ranged.any():
            self.limits[0, free] = np.maximum(self.limits[0, free], certificate.limits[0])
            self.limits[1, free] = np.minimum(self.limits[1, free], certificate.limits[1])
        self._history.append(certificate.bound)
        self.point[free] = admm.lifted[0, 1:]
        return conditional

    def _separate(self, admm: Admm, rows: BinaryRows, free: Ints) -> None:
        if not self._strength.products:
            return
        lifted, size, ranged = admm.lifted, len(admm.lifted), admm.ranged
        admm.drop_slack()
        found = [separation.products_below_factors(lifted, 10 * size, ranged)]
        if ranged.any():
            found.append(separation.secants(ranged))
            found.append(separation.splits(lifted, self._intervals[free], 3 * size, ranged))
        if len(rows.below) and self.certify is None:
            found.append(separation.row_products(lifted, rows.below, 2 * size, ranged))
        if self._strength.triangles:
            found.append(separation.triangles(lifted, 8 * size, ranged))
        for order in self._strength.cliques if self.certify is None else ():
            found.append(
                separation.odd_cliques(lifted, order, 3 * size, len(self._history), ranged)
            )
        admm.add(*found)

    def _stalled(self, unit: float) -> bool:
        """Whether the bound rises too slowly to reach the cutoff.

        The root is given longer, as its bound is reported and its multipliers start all others.
        """
        history, node = self._history, self._node
        root = node.depth == 0 and not node.probing
        window = ROOT_WINDOW if root else WINDOW if self.warm_start else 2 * WINDOW
        if root and not self._strength.probing:  # the relaxation's own value is what is wanted
            window *= 3
        if len(history) <= window:
            return False
        if node.probing or len(history) >= 50 * window:
            return True
        best = max(history[-window:])
        gain = best - max(history[-2 * window : -window])
        gap, scale = self._cutoff - best, max(abs(best), unit)
        if root:
            return gain < min(
                gap / ROOT_PATIENCE, (1e-3 if self._strength.probing else 3e-5) * scale
            )
        if best < node.bound and len(history) < RECOVERY:
            return False
        return gain < min(gap, 0.1 * scale) / PATIENCE
