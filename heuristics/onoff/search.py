"""Forward selection, rounding to the largest weights, and swaps, over sets of on/off variables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.reformulation.onoff.form import embed, on_off_form
from bnb.reformulation.onoff.switches import NO_SWITCH
from bnb.search.point import Context, Point
from heuristics.onoff.fitting import DenseSolver, Fit, Fitter, excess
from heuristics.onoff.moves import NOTHING, promising_moves

MOST_ROWS = 100
MOST_ON = 300
"""Members. Each fit factors a dense matrix of this order."""
TRIALS = 6
"""The moves that are tried before a fit counts as a local optimum."""
KICKS, MOST_KICKED = 12, 40
"""The start ends after so many kicks in vain; one with more members gets none."""
FIRST_FITS = 20
FITS_PER_NODE = 0.05


def objection(program: Program) -> str | None:
    """Why the search cannot apply, if so."""
    form = on_off_form(program)
    if form is None or form.integer.any():
        return "it needs on/off variables, no other integers, and otherwise linear rows"
    if form.row_count > MOST_ROWS or (form.blocks.switch == NO_SWITCH).sum() > MOST_ON:
        return "it works on dense matrices, and this model is too large"
    if form.rest.atoms and form.loss is None:
        return "it needs an objective of quadratic terms and functions of one affine term each"
    return None


class SubsetSearch:
    """Each start is improved by adding, dropping and swapping blocks until none of that helps."""

    name = "subset-search"

    def __init__(self, model: Model, solve: DenseSolver) -> None:
        form = on_off_form(model.program)
        assert form is not None
        self._form, self._solve = form, solve
        self._rows: tuple[Row, ...] = ()
        self._fitter = Fitter(form, form.coupling, solve)
        self._switched = form.blocks.switch != NO_SWITCH
        crossed = np.bincount(form.owner, form.blocks.low > form.blocks.high, form.count)
        self._usable = self._switched & (crossed == 0)
        self._seen: set[bytes] = set()
        self._spent = self._tries = self._successes = 0

    def construct(self, context: Context[Model]) -> Iterator[Solution]:
        """Forward selection, then kicks. Past the deadline it goes on to a first solution."""
        self._hold(context)
        fit = self._fitter.fit(~self._switched, np.zeros(self._form.members))
        fit = self._descend(fit, context, np.zeros_like(self._switched))
        yield from self._offer(fit, context)
        best, failures = self._descend(fit, context, self._switched), 0
        while failures < KICKS and best.is_feasible and not context.deadline.expired():
            on = np.flatnonzero(best.on & self._switched)
            if not 1 < len(best.members) <= MOST_KICKED or not len(on):
                break
            failures += 1
            trial = self._without(best, context.rng.permutation(on)[: 2 + failures % 3], context)
            if trial.beats(best):
                best, failures = trial, 0
        if best is not fit:
            yield from self._offer(best, context)

    def _without(self, fit: Fit, blocks: Ints, context: Context[Model]) -> Fit:
        """A kick: drop these blocks, fill their places with others, and descend."""
        on, near, others = fit.on.copy(), np.zeros(self._form.members), self._usable.copy()
        on[blocks], near[fit.members], others[blocks] = False, fit.x, False
        fit = self._descend(self._fitter.fit(on, near), context, np.zeros_like(on), others)
        return self._descend(fit, context, self._switched)

    def propose(self, point: Point[Model]) -> Iterator[Solution] | None:
        """Switch on the blocks of largest weight in a relaxed point."""
        context = point.context
        share = FITS_PER_NODE * min(1.0, (4 + 4 * self._successes) / (1 + self._tries))
        if self._spent > FIRST_FITS + share * context.nodes:
            return None
        return self._round(point.x, context)

    def improve(self, solution: Solution, context: Context[Model]) -> Iterator[Solution]:
        self._hold(context)
        x, z = self._form.read(context.problem.array(solution))
        fit = self._fitter.fit(z > 0.5, x)
        return self._offer(self._descend(fit, context, self._switched), context)

    def _round(self, values: Floats, context: Context[Model]) -> Iterator[Solution]:
        self._hold(context)
        form, fitter, (x, z) = self._form, self._fitter, self._form.read(values)
        weight = np.bincount(form.owner, x * x * form.quadratic.diagonal, form.count)
        candidates = np.flatnonzero(self._usable & (z > 1e-9))
        order = candidates[np.lexsort((-weight[candidates], -z[candidates].round(6)))]
        on, counts, wanted = ~self._switched, fitter.counts, round(float(z[candidates].sum()))
        activity = counts.matrix @ on
        for block in order.tolist():
            if wanted <= 0:
                break
            further = activity + counts.matrix[:, block]
            if excess(further, *counts[1:3]).sum() <= excess(activity, *counts[1:3]).sum():
                on[block], activity, wanted = True, further, wanted - 1
        self._spent += 1
        if not self._is_new(on) or on[form.owner].sum() > MOST_ON:
            return
        before, fits = context.objective, fitter.fits
        yield from self._offer(self._descend(fitter.fit(on, x), context, self._switched), context)
        self._spent += fitter.fits - fits
        self._tries, self._successes = (
            self._tries + 1,
            self._successes + (context.objective < before),
        )

    def _hold(self, context: Context[Model]) -> None:
        rows = tuple(row for row in context.constraint_rows() if row.function is None)[:MOST_ROWS]
        if rows != self._rows:
            coupling = self._form.with_rows(rows)
            self._rows, self._fitter = rows, Fitter(self._form, coupling, self._solve)
            self._seen.clear()

    def _is_new(self, on: Bools) -> bool:
        known = len(self._seen)
        self._seen.add(on.nonzero()[0].tobytes())
        return len(self._seen) > known

    def _descend(
        self, fit: Fit, context: Context[Model], may_drop: Bools, may_add: Bools | None = None
    ) -> Fit:
        """Take the first of the promising moves that helps, until none does."""
        near, may_add = np.zeros(self._form.members), self._usable if may_add is None else may_add
        while len(fit.members) <= MOST_ON:
            if context.deadline.expired() and (fit.is_feasible or context.incumbent is not None):
                break
            near[fit.members] = fit.x
            for move in promising_moves(self._fitter, fit, may_drop, may_add, TRIALS):
                on = fit.on.copy()
                on[[block for block in move if block != NOTHING]] ^= True
                if (trial := self._fitter.fit(on, near)).beats(fit):
                    break
            else:
                break
            fit = trial
        return fit

    def _offer(self, fit: Fit, context: Context[Model]) -> Iterator[Solution]:
        if not fit.is_feasible or fit.value >= context.objective:
            return
        form = self._form
        point, x = np.zeros(form.members + form.count), np.empty(len(form.embedding.origin))
        point[fit.members], point[form.members :] = fit.x, fit.on
        embed(form.embedding, point, x)
        if (solution := context.problem.solution_at(x)) is not None:
            yield solution
