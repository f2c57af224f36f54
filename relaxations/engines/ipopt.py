"""A convex program in Ipopt that follows a node's bounds and rows, with safe dual bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cyipopt
import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row
from bnb.common import Bools, Floats
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict
from relaxations.engines.ipopt_callbacks import Callbacks
from relaxations.engines.safe_bound import ROUNDING, Box, box_minimum
from relaxations.engines.smooth import ModelWithRows, SmoothModel

SOLVED = (0, 1)
STOPPED = 5
ROUGH = 3e-3
ROUGH_BOUND = 0.05
"""A node that will branch anyway is left once its scaled rows hold to ROUGH, and its bound can
gain no more than this share of the way to the cutoff."""
OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "linear_solver": "mumps",
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 300,
    "mu_strategy": "adaptive",
    # Not "loqo": it steers by a sum whose last digits, in OpenBLAS, depend on the vector's address,
    # so the same seed would give different trees.
    "mu_oracle": "quality-function",
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "fixed_variable_treatment": "make_parameter",
    "expect_infeasible_problem": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 200,
}
WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}
CAUTIOUS = {
    "mu_strategy": "monotone",
    "max_iter": 1500,
    "bound_relax_factor": 1e-8,
    "expect_infeasible_problem": "no",
    "min_refinement_steps": 1,
    "mumps_permuting_scaling": 7,
    "mumps_scaling": 77,
    "mumps_pivot_order": 7,
}


@dataclass(frozen=True, slots=True)
class Iterate:
    """A solve's last point and multipliers, in unscaled units."""

    x: Floats
    multipliers: Floats
    """Positive on an upper side; the model's rows come first."""
    reduced_cost: Floats
    rows: tuple[Row, ...]

    @property
    def nbytes(self) -> int:
        return self.x.nbytes + self.multipliers.nbytes + self.reduced_cost.nbytes


def _sides(model: ModelWithRows) -> tuple[Floats, Floats]:
    return model.row_lower, model.row_upper


class NonlinearProgram:
    """Solves a SmoothModel. With `column_scale`, rows are scaled to unit gradients too."""

    def __init__(
        self, model: SmoothModel, column_scale: Floats | None = None, objective_scale: float = 1.0
    ) -> None:
        self._base = model
        self._column_scale = column_scale
        self.objective_scale = objective_scale
        self.options: dict[str, Any] = {}
        """Ipopt options that take the place of ours."""
        self.last_point: Floats | None = None
        """Where the last solve ended, whatever its verdict."""
        self.will_branch: Callable[[Floats], bool] = lambda x: False
        """Below the root, a point that passes this test need not be solved to full accuracy."""
        self.implied_rows: Bools | None = None
        """Rows of the model that the next solve's bounds make redundant."""
        self.implied: Box | None = None
        """Bounds that hold for every solution that matters, for columns that have none."""
        self._model: ModelWithRows | None = None

    @property
    def model(self) -> ModelWithRows:
        assert self._model is not None
        return self._model

    def solve(self, lower: Floats, upper: Floats, node: Subproblem, start: Floats) -> Outcome:
        """Solve within these bounds, from the node's warm start if it has one, else `start`."""
        if (lower > upper).any():
            return Outcome(Verdict.INFEASIBLE)
        if self._model is None or self._model.rows is not node.rows:
            self._model = ModelWithRows(self._base, node.rows, len(lower))
        given = self._column_scale
        self.column_scale = np.ones(len(lower)) if given is None else given
        with np.errstate(all="ignore"):
            status, x, multipliers = self._run(lower, upper, node, np.clip(start, lower, upper))
            self.last_point = x
            bound, slope = self._dual_bound(x, multipliers, lower, upper)
            solved = status in SOLVED and self._holds_at(x)
            stopped = bound > -np.inf and (bound >= node.cutoff or node.deadline.expired())
            if stopped or (solved and np.isfinite(slope).all()):
                warm = Iterate(x, multipliers, slope, node.rows)
                prices = slope if bound > -np.inf else None
                return Outcome(Verdict.BOUNDED, bound, x if solved else None, warm, prices)
            if not solved and self._certified_infeasible(x, lower, upper, node.deadline):
                return Outcome(Verdict.INFEASIBLE)
        return Outcome(Verdict.FAILED)

    def _holds_at(self, x: Floats) -> bool:
        """Ipopt's word does not cover the rows that it never saw."""
        model, dead = self.model, ~self._live
        values = model.constraints(x)[dead]
        miss = np.maximum(model.row_lower[dead] - values, values - model.row_upper[dead])
        return bool((miss <= 1e-9 * (1 + np.abs(values))).all())

    def _run(
        self, lower: Floats, upper: Floats, node: Subproblem, start: Floats
    ) -> tuple[int, Floats, Floats]:
        model, scale, unit = self.model, self.column_scale, self.objective_scale
        row, column = model.jacobian_structure
        live = self._live = np.bincount(row, (lower < upper)[column], len(model.row_lower)) > 0
        if self.implied_rows is not None:
            live[: model.base] &= ~self.implied_rows
        if (lower == upper).all() or not self._holds_at(start):
            return 0, start, np.zeros(len(live))
        calls = Callbacks(model, (lower, upper), scale, unit)
        calls.choose_rows(live, None if self._column_scale is None else start)
        sides = ((side * calls.row_scale)[calls.live] for side in _sides(model))
        problem = cyipopt.Problem(
            len(lower), int(calls.live.sum()), calls, lower / scale, upper / scale, *sides
        )
        early: list[tuple[int, Floats, Floats]] = []

        def stop(value: float, miss: float) -> bool:
            rough = miss < 10 * ROUGH if node.probing else node.depth > 0 and miss < ROUGH
            if value >= node.cutoff or rough:
                iterate = problem.get_current_iterate()
                x, multipliers = calls.point(iterate["x"]), calls.multipliers(iterate["mult_g"])
                rough = rough and (node.probing or self.will_branch(x))
                worth = rough or value >= node.cutoff
                bound = self._dual_bound(x, multipliers, lower, upper)[0] if worth else -np.inf
                share = ROUGH_BOUND * (5 if node.probing else 1)
                room = share * min(node.cutoff - value, abs(value) / 10)
                if bound >= node.cutoff:
                    early.append((STOPPED, x, multipliers))
                elif rough and value - bound < room:
                    early.append((SOLVED[0], x, multipliers))
            return bool(early) or node.deadline.expired()

        calls.stop = stop
        options = OPTIONS | (CAUTIOUS if node.retry else {})
        guess: dict[str, Floats] = {}
        if isinstance(warm := node.warm_start, Iterate):
            options |= WARM
            start = np.clip(warm.x, lower, upper)
            known = dict(zip(warm.rows, warm.multipliers[model.base :], strict=True))
            added = [known.get(row, 0.0) for row in model.rows]
            multipliers = np.concatenate((warm.multipliers[: model.base], added))
            pull = np.nan_to_num(warm.reduced_cost * scale / unit)
            guess = {"zl": np.maximum(pull, 0), "zu": np.maximum(-pull, 0)}
            guess["lagrange"] = (multipliers / calls.row_scale / unit)[calls.live]
        for name, value in (options | self.options).items():
            problem.add_option(name, value)
        try:
            x, report = problem.solve(start / scale, **{k: v.tolist() for k, v in guess.items()})
        except cyipopt.CyIpoptEvaluationError:
            if calls.error is None:
                raise
        finally:
            problem.close()
        if calls.error is not None:
            raise calls.error
        if early:
            return early[0]
        return report["status"], calls.point(x), calls.multipliers(report["mult_g"])

    def _dual_bound(
        self, x: Floats, multipliers: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats]:
        """``L(x, λ) + min over the box of ∇L·(x' − x)``, and ``∇L``."""
        model = self.model
        side = np.where(multipliers < 0, *_sides(model))
        usable = np.isfinite(side * multipliers)
        dual, side = np.where(usable, -multipliers, 0.0), np.where(usable, side, 0.0)
        row, column = model.jacobian_structure
        gradient, value = model.gradient(x), model.objective(x)
        activity = np.where(dual != 0, model.constraints(x), 0.0)
        terms = np.where(dual[row] != 0, dual[row] * model.jacobian(x), 0.0)
        slope = gradient - np.bincount(column, terms, len(x))
        size: Any = np.abs(gradient) + np.bincount(column, np.abs(terms), len(x))
        fixed = lower == upper
        slope[fixed] = size[fixed] = 0.0
        margin = 5 * ROUNDING * (abs(value) + np.abs(dual) @ np.abs(side) + size @ np.abs(x))
        boxes = (lower, upper), self.implied or (lower, upper)
        box, implied = ((low - x, high - x) for low, high in boxes)
        step = box_minimum(slope, size, np.zeros(len(x)), box, implied)
        bound = value + dual @ (side - activity) - margin + step
        return (float(bound) if np.isfinite(bound) else -np.inf), slope

    def _certified_infeasible(
        self, x: Floats, lower: Floats, upper: Floats, deadline: Deadline
    ) -> bool:
        """Ipopt's "locally infeasible" is no proof; an infeasible LP of tangents is."""
        from relaxations.engines.lp import LinearProgram

        model = self.model
        shape = (len(model.row_lower), len(x))
        blocks: list[Any] = []
        lowers, uppers = [], []
        for _ in range(12):
            jacobian = sparse.csr_array((model.jacobian(x), model.jacobian_structure), shape=shape)
            values = model.constraints(x)
            shift = jacobian @ x - values
            usable = np.isfinite(shift)
            if blocks:
                usable &= (values < model.row_lower) | (values > model.row_upper)
            if not usable.any() or deadline.expired():
                return False
            slack = 1e-12 * (abs(jacobian) @ np.abs(x) + np.abs(values))
            blocks.append(jacobian[usable])
            lowers.append((model.row_lower + shift - slack)[usable])
            uppers.append((model.row_upper + shift + slack)[usable])
            sides = np.concatenate(lowers), np.concatenate(uppers)
            program = LinearProgram(
                np.zeros(len(x)), sparse.vstack(blocks), *sides, column_scale=self.column_scale
            )
            outcome = program.solve(lower, upper, Subproblem(lower, upper, deadline))
            if outcome.x is None:
                return outcome.verdict is Verdict.INFEASIBLE
            x = outcome.x
        return False
