"""The best point with a given set of blocks switched on."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.reformulation.onoff.form import Coupling, OnOffForm

DenseSolver = Callable[
    [Floats, Floats, tuple[Floats, Floats], tuple[Floats, Floats, Floats], Floats],
    tuple[Floats, Floats],
]
"""From a Hessian, costs, ranges, rows and a start to a convex QP's point and multipliers."""
MOST_STEPS = 25


class Fit(NamedTuple):
    on: Bools
    """By block."""
    members: Ints
    x: Floats
    """Of those members."""
    multipliers: Floats
    """Of the mixed rows."""
    value: float
    misses: tuple[float, float]
    """By how much the rows on switches alone are missed, and by how much the others."""

    @property
    def is_feasible(self) -> bool:
        return self.misses == (0.0, 0.0)

    def beats(self, other: Fit) -> bool:
        for mine, theirs in zip(self.misses, other.misses, strict=True):
            if abs(mine - theirs) > 1e-6 * max(mine, theirs):
                return mine < theirs
        return self.value < other.value - 1e-10 * abs(self.value)


def excess(activity: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """By how much rows are missed; zero if by no more than rounding."""
    miss = np.maximum(lower - activity, activity - upper)
    return np.where(miss > 1e-9 * (1 + np.abs(activity)), miss, 0.0)


class Fitter:
    """A quadratic objective takes one QP. With a smooth loss, each Newton step takes one."""

    def __init__(self, form: OnOffForm, rows: Coupling, solve: DenseSolver):
        self.form, self._loss, self._solve = form, form.loss, solve
        mixed = rows.matrix[:, : form.members].any(axis=1)
        self.mixed = Coupling(*(part[mixed] for part in rows))
        counts = Coupling(*(part[~mixed] for part in rows))
        self.counts = counts._replace(matrix=counts.matrix[:, form.members :])
        """The rows on switches alone."""
        self.fits = 0

    def fit(self, on: Bools, near: Floats) -> Fit:
        """`near` is a guess at all members."""
        form, quadratic, mixed, counts = self.form, self.form.quadratic, self.mixed, self.counts
        self.fits += 1
        members, switches = on[form.owner].nonzero()[0], form.members + on.nonzero()[0]
        ranges = form.blocks.low[members], form.blocks.high[members]
        taken = mixed.matrix[:, switches].sum(axis=1)
        rows = mixed.matrix[:, members], mixed.lower - taken, mixed.upper - taken
        hessian, cost = quadratic.block(members), quadratic.cost[members]
        x = np.minimum(np.maximum(near[members], ranges[0]), ranges[1])
        if self._loss is None:
            x, multipliers = self._solve(hessian, cost, ranges, rows, x)
            value = float(x @ (cost + hessian @ x / 2))
        else:
            x, multipliers, value = self._newton(hessian, cost, ranges, rows, x, members)
        value += quadratic.constant + quadratic.cost[switches].sum()
        misses = excess(counts.matrix @ on, *counts[1:3]), excess(rows[0] @ x, *rows[1:])
        if not np.isfinite(value):
            return Fit(on, members, np.zeros(len(x)), 0 * taken, np.inf, (misses[0].sum(), 1e100))
        return Fit(on, members, x, multipliers, value, (misses[0].sum(), misses[1].sum()))

    def _newton(
        self,
        hessian: Floats,
        cost: Floats,
        ranges: tuple[Floats, Floats],
        rows: tuple[Floats, Floats, Floats],
        x: Floats,
        members: Ints,
    ) -> tuple[Floats, Floats, float]:
        """Steps are halved until they descend, except one that has to reach the rows."""
        loss = self._loss
        assert loss is not None
        design, multipliers = loss.design[members], np.zeros(len(rows[1]))

        def evaluate(x: Floats) -> tuple[Floats, float]:
            jets = loss.at(loss.offsets + x @ design)
            value = jets[0].sum() + x @ (cost + hessian @ x / 2)
            return jets, float(value) if np.isfinite(jets).all() else np.inf

        (jets, value), outside = evaluate(x), bool(excess(rows[0] @ x, *rows[1:]).any())
        for _ in range(MOST_STEPS if value < np.inf else 0):
            bent = (design * jets[2].clip(min=0)) @ design.T
            slope = cost + design @ jets[1] - bent @ x
            target, multipliers = self._solve(hessian + bent, slope, ranges, rows, x)
            for _ in range(20):
                there, reached = evaluate(target)
                if reached <= value or (outside and reached < np.inf):
                    break
                target = (x + target) / 2
            else:
                break
            done = not outside and value - reached <= 1e-6 * abs(value)
            x, jets, value, outside = target, there, reached, False
            if done:
                break
        return x, multipliers, value

    def expansion(self, fit: Fit) -> tuple[Floats, Floats, Floats]:
        """At a fit: the gradient, the Hessian's rows for its members, and that one's diagonal."""
        quadratic, loss = self.form.quadratic, self._loss
        rows, diagonal = quadratic.rows_of(fit.members), quadratic.diagonal
        gradient = quadratic.cost[: len(diagonal)] + fit.x @ rows
        if loss is not None:
            design = loss.design[fit.members]
            _, slopes, bends = np.nan_to_num(
                loss.at(loss.offsets + fit.x @ design), posinf=0, neginf=0
            )
            bends = bends.clip(min=0)
            gradient, rows = (
                gradient + loss.design @ slopes,
                rows + (design * bends) @ loss.design.T,
            )
            diagonal = diagonal + np.einsum("jk,jk,k->j", loss.design, loss.design, bends)
        return gradient, rows, diagonal
