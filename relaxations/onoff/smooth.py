"""The perspective relaxation under a smooth convex loss, such as a logistic regression's.

Each proximal Newton step (Lee, Sun and Saunders 2014) solves the relaxation with the loss replaced
by its second-order model. The bound comes from the loss's tangent alone, so it holds at any step.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.node import Subproblem
from bnb.problems.model.program import Program
from bnb.protocols import Relaxation
from bnb.reformulation.onoff.curvature import Quadratic
from bnb.reformulation.onoff.form import on_off_form
from relaxations.onoff import newton, pricing
from relaxations.onoff.certificate import certify
from relaxations.onoff.relaxation import PerspectiveRelaxation, Start, split_of

MOST_STEPS = 40
MOST_LEVELLINGS = 4
MODEL_SHARE = 0.1
"""The model is solved without a cutoff, and so to this part of the usual share."""
ROUNDING = 1e-13
"""The share of the tangent's terms that is taken off the bound."""
FEW_MEMBERS = 64
"""With no more, all rows of the model's Hessian are formed at once."""


class SmoothRelaxation(PerspectiveRelaxation):
    def __init__(
        self, program: Program, deadline: Deadline, fallback: Callable[[], Relaxation]
    ) -> None:
        form = on_off_form(program)
        assert form is not None and form.loss is not None
        self._loss, self._sizes = form.loss, np.abs(form.loss.design)
        column, rest = form.blocks.column, form.blocks.rest
        self._box = program.lower[column] - rest, program.upper[column] - rest
        """Where the loss is proven convex."""
        super().__init__(program, deadline, fallback)

    def _iterate(self, node: Subproblem, share: float) -> int:
        form, state, control, loss = self._form, self._state, self._state.control, self._loss
        warm = isinstance(node.warm_start, Start)
        self._unpack(node, np.zeros(form.members, np.int64))
        w = state.tangent.clip(*self._box)
        jets = loss.at(loss.offsets + w @ loss.design)
        for _ in range(MOST_STEPS):
            if not np.isfinite(jets).all():
                break
            model = self._model(w, jets)
            held = model.coupled & ((state.tangent != 0) | (form.members <= FEW_MEMBERS))
            if not model.hold(np.flatnonzero(held)):
                break
            split = split_of(model, self._split.diagonal)
            ending = self._price(model, split, node.deadline, math.inf, MODEL_SHARE * share, warm)
            if ending in (pricing.INFEASIBLE, pricing.NEEDS_ROWS):
                return ending
            w, jets, length = self._step(w, jets, state.tangent.clip(*self._box))
            bound = control[pricing.BOUND] = self._certified(w, jets, model)
            if bound >= node.cutoff:
                return pricing.PRUNED
            if node.deadline.expired():
                return pricing.PAUSED
            tolerance = 3 * control[newton.TOLERANCE] + 1e-8 * abs(control[newton.VALUE])
            if length == 1 and abs(control[newton.VALUE] - bound) <= tolerance:
                return pricing.SOLVED
            warm = True
        control[pricing.BOUND] = -math.inf
        return pricing.STALLED

    def _model(self, w: Floats, jets: Floats) -> Quadratic:
        design, (values, slopes, bends) = self._loss.design, jets
        at, bends = w @ design, bends.clip(min=0)
        constant = values.sum() - at @ (slopes - bends * at / 2)
        cost = design @ (slopes - bends * at)
        return self._form.quadratic.plus(constant, cost, design * np.sqrt(bends))

    def _step(self, w: Floats, jets: Floats, target: Floats) -> tuple[Floats, Floats, float]:
        """Halve the step until the loss stays close enough to its tangent to ensure descent."""
        loss, length, move = self._loss, 1.0, (target - w) @ self._loss.design
        rise = jets[1] @ move + 0.9 * jets[2].clip(min=0) @ move**2
        most = jets[0].sum() + ROUNDING * np.abs(jets[0]).sum()
        while True:
            there = loss.at(loss.offsets + target @ loss.design)
            if there[0].sum() <= most + length * rise or length < 1e-6:
                return target, there, length
            target, length = (w + target) / 2, length / 2

    def _certified(self, w: Floats, jets: Floats, model: Quadratic) -> float:
        """The bound at w, after Newton steps on the members that are pulled to an infinite end."""
        loss, state, size = self._loss, self._state, len(w)
        bound = self._by_tangent(w, jets)
        if bound > -math.inf:
            return bound
        low, high, live = state.low[:size], state.high[:size], state.high[size + self._form.owner]
        flat = (self._split.diagonal == 0) & model.coupled & (live > 0) & np.isinf(high - low)
        free = np.flatnonzero(flat & (low < w) & (w < high))
        inverse, w = np.linalg.pinv(model.block(free), hermitian=True), w.copy()
        for _ in range(MOST_LEVELLINGS):
            if bound > -math.inf or not np.isfinite(state.pull[free]).all():
                break
            w[free] += inverse @ state.pull[free]
            w = w.clip(*self._box)
            bound = self._by_tangent(w, loss.at(loss.offsets + w @ loss.design))
        return bound

    def _by_tangent(self, w: Floats, jets: Floats) -> float:
        loss, split, quadratic = self._loss, self._split, self._form.quadratic
        (values, slopes, _), tangent, size = jets, w * quadratic.coupled, len(w)
        if not np.isfinite(jets).all() or not quadratic.hold(np.flatnonzero(tangent)):
            return -math.inf
        cost, cost_size, steepness = split.cost.copy(), split.cost_size.copy(), np.abs(slopes)
        slope, slope_size = loss.design @ slopes, self._sizes @ steepness
        cost[:size] += slope
        cost_size[:size] += slope_size
        terms = np.abs(values).sum() + steepness @ np.abs(loss.offsets) + slope_size @ np.abs(w)
        split = split._replace(
            constant=split.constant + values.sum() - slope @ w,
            constant_size=split.constant_size + terms,
            rounding=max(split.rounding, ROUNDING),
            cost=cost,
            cost_size=cost_size,
        )
        state = self._state._replace(tangent=tangent)
        return certify(split, self._form.blocks.start, self._coupling, state, 1.0)
