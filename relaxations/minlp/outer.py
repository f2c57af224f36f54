"""Single-tree outer approximation (Quesada and Grossmann, 1992).

Every bound comes from the LP. Ipopt only supplies solutions and good places for tangents, so its
failures cost time but never a proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import INTEGRALITY, Floats, InvalidSolution, Solution
from bnb.node import Outcome, Subproblem, Subtree, Verdict
from bnb.protocols import Relaxation
from bnb.search.point import Context
from bnb.search.pseudocosts import Pseudocosts
from relaxations.engines.dense_lp import DenseBasis, DenseLP
from relaxations.engines.highs_lp import Basis
from relaxations.engines.refinement import solve_refined
from relaxations.engines.safe_bound import Box
from relaxations.minlp.approximation import Approximation, interior_point
from relaxations.minlp.rays import has_falling_ray
from relaxations.minlp.restarts import Restarts

if TYPE_CHECKING:
    from relaxations.minlp.continuous import ContinuousSolver
    from relaxations.minlp.subtrees import Subtrees

ROOT_ROUNDS = 100
NODE_ROUNDS = 2
WHOLE_ROUNDS = 300
"""At points whose integer columns are whole; after so many, the driver branches."""
ROUNDS_BEFORE_IPOPT = 2
"""A whole point that a few tangents remove is not worth a nonlinear solve."""
CHEAP_ROUNDS = 25
"""So many rounds cost less than checking their points or calling Ipopt."""
NODE_WORK = 100
PROBE_ITERATIONS = 50
RELIABLE = 2
"""The compiled search probes a column until it has been seen so often."""
GROWN = 150_000
"""A run that ends within so much work would not repay compiling the methods for long ones."""
IDLE_SOLVES = 15
"""A tangent that has had no multiplier for this long may go; it is cheap to find again."""
IDLE_ROUNDS = 8
"""The same, within a long run of rounds at one node."""


class OuterApproximation(Approximation, Relaxation):
    """A `Relaxation`, and the `Subsolver` of cuts and heuristics."""

    def __init__(self, context: Context) -> None:
        super().__init__(context.problem, context.deadline)
        self._context, self._problem = context, context.problem
        self._traits = self._problem.objective_traits()
        self._integers = np.flatnonzero(self.lifted.integer)
        self._completed: set[int] = set()
        self._restarts, self._subtrees = Restarts(), cast("Subtrees | None", None)
        self._plain = False
        """Whether nodes are solved as here, on rows and pieces that presolve may change."""
        self._descended = 0
        """The nodes of the run that the driver did not see."""
        self._exploring = self._stalled = False
        """Whether the last rounds ended at a whole point that neither closes nor is cut off."""

    @cached_property
    def continuous(self) -> ContinuousSolver:
        from relaxations.minlp.continuous import ContinuousSolver

        return ContinuousSolver(self.lifted, self.assumed)

    def solve(self, node: Subproblem) -> Outcome:
        self._plain = self.assumed is None and not self.lifted.as_given
        box = self.box(node.lower, node.upper, keep=not node.probing)
        if box is None:
            return Outcome(Verdict.INFEASIBLE)
        self.choose_engine()
        self.hold(node.rows)
        self.confine(self._context.objective)
        self.lp.restore(node.warm_start, IDLE_SOLVES)
        if node.probing:
            return self.solve_lp(*box, node.cutoff, PROBE_ITERATIONS)
        first = node.depth == 0 and not isinstance(node.warm_start, Basis | DenseBasis)
        outcome = self._refine(*box, node.cutoff, ROOT_ROUNDS if first else NODE_ROUNDS)
        if outcome.x is not None:
            outcome.warm_start = self.basis()
        if self._stalled or (outcome.verdict is Verdict.FAILED and node.retry):
            outcome = self._with_more_digits(node, box, outcome)
        if node.depth == 0 and not self._exploring:
            self._restarts.saw_root(box, outcome)
        return as_seen_from(node, box, outcome)

    @property
    def work(self) -> int:
        return self.lp.work + NODE_WORK * max(self._context.nodes - self._descended, 0)

    @property
    def has_grown(self) -> bool:
        return self.work >= GROWN

    @property
    def solve_work(self) -> int:
        return self.work // max(self.lp.solves, 1)

    def charge(self, work: int) -> None:
        self.lp.work += work

    def explore(self, node: Subproblem) -> Outcome:
        node.rows = self.lp.asked
        self.charge(NODE_WORK)
        self._exploring = True
        try:
            return self.solve(node)
        finally:
            self._exploring = False

    def restart(self, cutoff: float) -> float | None:
        if not (self._plain and self.has_grown):
            return None
        if (narrowed := self._restarts.narrowed(self, self.work, cutoff)) is None:
            return None
        same = np.array_equal(narrowed, (self.lifted.lower, self.lifted.upper))
        self.narrow_to(*narrowed)
        self._subtrees = None
        return math.inf if same else cutoff

    def search_below(
        self, node: Subproblem, pseudocosts: Pseudocosts, most_nodes: int
    ) -> Subtree | None:
        subtree = self.explore_below(node, pseudocosts, most_nodes, RELIABLE)
        self._descended += subtree.nodes if subtree else 0
        return subtree

    def explore_below(
        self, node: Subproblem, pseudocosts: Pseudocosts, most_nodes: int, reliable: int = 1
    ) -> Subtree | None:
        lp = self.lp
        plain = self._plain and not self._local
        if not (plain and isinstance(lp, DenseLP) and self.has_grown and most_nodes):
            return None
        if (box := self.box(node.lower, node.upper)) is None:
            return None
        lp.restore(node.warm_start, IDLE_SOLVES)
        if self._subtrees is None:
            from relaxations.minlp.subtrees import Subtrees

            self._subtrees = Subtrees(self, len(node.lower))
        subtree, integral = self._subtrees.search(
            lp, node, box, pseudocosts, most_nodes, not self._restricted, reliable
        )
        if len(subtree.children) == 1 and not np.size(subtree.children[0].changes.lower):
            return None
        if integral is None:
            return subtree
        return subtree._replace(solutions=self.approximate(*integral, node.cutoff).solutions)

    def approximate(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        self.choose_engine()
        return self._refine(lower, upper, cutoff, 1)

    def is_whole(self, x: Floats) -> bool:
        values = x[self._integers]
        return not np.count_nonzero(np.abs(values - np.rint(values)) > INTEGRALITY)

    def _refine(self, lower: Floats, upper: Floats, cutoff: float, rounds: int) -> Outcome:
        """Solve the LP and add tangents in turn, up to `rounds` times at fractional points."""
        best = Outcome(Verdict.FAILED)
        solutions: list[Solution] = []
        bounds: list[float] = []
        whole_rounds, enough, self._stalled = 0, cutoff, False
        while whole_rounds < WHOLE_ROUNDS:
            outcome = self.solve_lp(lower, upper, cutoff)
            if self.lp.unbounded:
                outcome = self._after_unbounded_lp(lower, upper, cutoff)
            if outcome.verdict is Verdict.FAILED:
                break
            best, x = outcome, outcome.x
            if x is None or outcome.bound >= enough or self._context.deadline.expired():
                break
            if rounds == 1 or len(bounds) + whole_rounds > 3:
                self.lp.purge(IDLE_ROUNDS if rounds > 1 else IDLE_SOLVES)
            if not self.is_whole(x):
                bounds.append(outcome.bound)
                if self._tighten_at_fraction(x, bounds, rounds):
                    continue
                break
            whole_rounds += 1
            cheap = self.prefers_tangents and whole_rounds <= CHEAP_ROUNDS
            if cheap and self.cut_off(x, 2e-9, 1e-10):
                continue
            enough = min(enough, self._keep(self._problem.solution_at(x), solutions))
            if outcome.bound >= enough:
                break
            progress = self.cut_off(x, 2e-9, 1e-10)
            if (whole_rounds > ROUNDS_BEFORE_IPOPT or not progress) and self._is_new(x):
                enough = min(enough, self._keep(self.complete(x), solutions))
            if not progress:
                self._stalled = self._lacks_digits(x, (lower, upper))
                break
        best.solutions = solutions
        return best

    def _lacks_digits(self, x: Floats, box: Box) -> bool:
        """Whether rounding, not branching, is what keeps an integral point from closing a node."""
        settled = (box[0] == box[1])[self._integers].all()
        return bool(settled or not (self._context.constrained or self._only_looks_whole(x)))

    def _with_more_digits(self, node: Subproblem, box: Box, outcome: Outcome) -> Outcome:
        """Refine the LP, on the model's own rows, since probing rounds what it derives."""
        stated, lp = self._problem.lifted, self.lp
        rows = SparseRows.from_csr(stated.matrix, stated.row_lower, stated.row_upper)
        asked, size = np.array([stated.lower, stated.upper]), len(node.lower)
        asked[:, :size] = np.clip(asked[:, :size], node.lower, node.upper)
        lower, upper = np.where(stated.integer | (box[0] == box[1]), box, asked)
        start = np.zeros(len(lower)) if outcome.x is None else outcome.x
        boxes, rows = ((lower, upper), lp.implied), rows.joined(lp.added_rows)
        refined = solve_refined(stated.cost, rows, boxes, start, self._context.deadline)
        refined.bound = max(refined.bound + stated.offset, outcome.bound)
        if refined.verdict is Verdict.FAILED:
            return outcome
        refined.solutions, refined.warm_start = list(outcome.solutions), outcome.warm_start
        if refined.x is not None and self.is_whole(refined.x):
            self._keep(self._problem.solution_at(refined.x), refined.solutions)
        refined.linear = outcome.linear
        return refined

    def _tighten_at_fraction(self, x: Floats, bounds: list[float], rounds: int) -> bool:
        """Add tangents, and say whether to solve again. The last ones are for the children."""
        stalled = len(bounds) > 4 and bounds[-1] - bounds[-4] <= 1e-5 * abs(bounds[-1])
        going = len(bounds) < rounds and not stalled
        at_root = rounds == ROOT_ROUNDS
        return not self.is_linear and self.cut_off(x, 1e-7, 1e-5 if at_root else 1e-4) and going

    def _keep(self, solution: Solution | None, solutions: list[Solution]) -> float:
        """Collect a candidate. Returns the bound that would prove it optimal."""
        if solution is None:
            return math.inf
        self.charge(500 + len(self.lifted.lower))
        enough = self._problem.enough(solution, self._context.gap)
        solutions.append(solution)
        if self.is_linear and enough < math.inf:
            try:
                self._problem.evaluate(solution)
            except InvalidSolution:  # a huge coefficient makes a plain miss look near
                return math.inf
        # The user's constraints may yet reject it.
        return math.inf if self._context.constrained else float(enough)

    def _is_new(self, x: Floats) -> bool:
        """Whether these integer values are yet to be completed, under the present constraints."""
        values = (np.rint(x[self._integers]) + 0.0).tolist()
        key = hash((len(self._context.constraint_rows()), *values))
        new = key not in self._completed and not self._traits.determined
        self._completed.add(key)
        return new

    def _fixed_box(self, x: Floats) -> Box | None:
        size = len(self._problem.program.names)
        integer, values = self.lifted.integer[:size], np.rint(x[:size])
        return self.box(np.where(integer, values, -np.inf), np.where(integer, values, np.inf))

    def completions(self, x: Floats) -> Sequence[Solution]:
        if self.prefers_tangents and (box := self._fixed_box(x)) is not None:
            return self.approximate(*box, self._context.cutoff).solutions
        return [] if (solution := self.complete(x)) is None else [solution]

    def complete(self, x: Floats) -> Solution | None:
        if (box := self._fixed_box(x)) is None:
            return None
        if self.is_linear:
            point = self.solve_lp(*box).x
        elif self._only_looks_whole(x) and self._is_hopeless(box):
            return None
        else:
            start = x if len(x) == len(box[0]) else interior_point(*box)
            rows = self._context.constraint_rows()
            self.charge(15_000 + 50 * len(start))
            point = self.continuous.point(
                *box, Subproblem(*box, self._context.deadline, rows=rows), start
            )
            if np.isfinite(point).all():
                self.touch(point)
        solution: Solution | None = None if point is None else self._problem.solution_at(point)
        return solution

    def _only_looks_whole(self, x: Floats) -> bool:
        """Whether rounding moves a row, as it does one with a big M."""
        move = np.zeros(len(self.lifted.lower))
        move[self._integers] = np.rint(x[self._integers]) - x[self._integers]
        return bool((np.abs(self.lifted.matrix @ move) > 1e-3).any())

    def _is_hopeless(self, box: Box) -> bool:
        cutoff = self._context.cutoff
        outcome = self.solve_lp(*box, cutoff)
        return outcome.verdict is Verdict.INFEASIBLE or outcome.bound >= cutoff

    @cached_property
    def _has_falling_ray(self) -> bool:
        return has_falling_ray(self.lifted, self._context.deadline)

    def _after_unbounded_lp(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        """Add tangents ever further out. If no bound comes of it, look for any solution."""
        centre = np.clip(0.0, lower, upper)
        curved = np.zeros(len(lower), dtype=bool)
        curved[[*self.lifted.pieces.out, *(part.out for part in self.lifted.assumed)]] = True
        for reach in [] if self._has_falling_ray else np.repeat(10.0 ** np.arange(1, 11), 5):
            width = np.where(curved, reach**2, reach)
            x = self.solve_lp(
                np.maximum(lower, centre - width), np.minimum(upper, centre + width)
            ).x
            if x is not None and self.cut_off(x, 1e-9, 1e-9):
                outcome = self.solve_lp(lower, upper, cutoff)
                if not self.lp.unbounded:
                    return outcome
        self.lp.set_cost(np.zeros(len(lower)))
        outcome = self.lp.solve(lower, upper)
        self.lp.set_cost(self.lifted.cost)
        if outcome.x is None:
            return outcome if outcome.verdict is Verdict.INFEASIBLE else Outcome(Verdict.FAILED)
        if self._has_falling_ray and not self._context.constrained:
            found = self._keep(self._problem.solution_at(outcome.x), []) < math.inf
            if found or self._context.incumbent is not None:
                return Outcome(Verdict.UNBOUNDED)
        return Outcome(Verdict.BOUNDED, -math.inf, outcome.x)


def as_seen_from(node: Subproblem, box: Box, outcome: Outcome) -> Outcome:
    """Drop the reduced costs that hold only from the tightened bounds, not from the node's."""
    if outcome.reduced_cost is not None:
        size = len(node.lower)
        same = (box[0][:size] == node.lower) & (box[1][:size] == node.upper)
        outcome.reduced_cost = outcome.reduced_cost[:size] * same
    return outcome
