"""A convex program in Ipopt that follows a node's bounds and rows, with safe dual bounds."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cyipopt
import numpy as np
from scipy import sparse

from bnb.algebra.rows import Row
from bnb.common import Floats
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict
from relaxations.duality import ROUNDING, box_step, usable_multipliers
from relaxations.smooth import ModelWithRows, SmoothModel

SOLVED = (0, 1)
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
    "mu_oracle": "loqo",
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "fixed_variable_treatment": "make_parameter",
    "expect_infeasible_problem": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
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


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """cyipopt loses exceptions from some callbacks: keep the first, and stop Ipopt."""

    @functools.wraps(method)
    def call(self: "_Callbacks", *arguments: Any) -> Any:
        try:
            if self.error is None:
                return method(self, *arguments)
        except BaseException as error:
            self.error = error
        raise cyipopt.CyIpoptEvaluationError

    return call


class _Callbacks:
    """The model as Ipopt sees it: scaled, and without the rows whose columns are all fixed."""

    def __init__(self, program: "NonlinearProgram", box: tuple[Floats, Floats], x: Floats) -> None:
        self._model = model = program.model
        self._box = box
        self._scale, self._unit = program.column_scale, program.objective_scale
        self.deadline = Deadline()
        self.error: BaseException | None = None
        row, column = model.jacobian_structure
        count = len(model.row_lower)
        self.live = np.bincount(row, (box[0] < box[1])[column], count) > 0
        self.row_scale = np.ones(count)
        if program.scales_rows:
            largest = np.zeros(count)
            np.fmax.at(largest, row, np.abs(model.jacobian(x)) * self._scale[column])
            usable = (largest > 0) & np.isfinite(largest)
            self.row_scale[usable] = 1 / largest[usable]
        self._entries = self.live[row]
        row, column = row[self._entries], column[self._entries]
        self._structure = (np.cumsum(self.live)[row] - 1, column)
        self._jacobian_scale = self.row_scale[row] * self._scale[column]
        self._hessian_scale = np.prod([self._scale[i] for i in model.hessian_structure], axis=0)

    def point(self, scaled: Floats) -> Floats:
        return np.minimum(np.maximum(scaled * self._scale, self._box[0]), self._box[1])

    def multipliers(self, scaled: Floats) -> Floats:
        multipliers = np.zeros(len(self.live))
        multipliers[self.live] = scaled
        return multipliers * self.row_scale

    @staticmethod
    def _finite(values: Any) -> Any:
        """Ipopt checks function values itself, but a derivative that is not finite crashes MUMPS."""
        return np.nan_to_num(values, nan=0.0, posinf=1e20, neginf=-1e20)

    @_guarded
    def objective(self, x: Floats) -> float:
        return self._model.objective(self.point(x)) / self._unit

    @_guarded
    def gradient(self, x: Floats) -> Floats:
        return self._finite(self._model.gradient(self.point(x)) * self._scale / self._unit)

    @_guarded
    def constraints(self, x: Floats) -> Floats:
        return (self._model.constraints(self.point(x)) * self.row_scale)[self.live]

    @_guarded
    def jacobian(self, x: Floats) -> Floats:
        values = self._model.jacobian(self.point(x))[self._entries]
        return self._finite(values * self._jacobian_scale)

    @_guarded
    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        # A multiplier of the wrong sign, in mid-solve, would hide the convexity from Ipopt.
        model = self._model
        signed = -usable_multipliers(-self.multipliers(multipliers), *_sides(model))[0]
        values = model.hessian(self.point(x), signed, factor / self._unit)
        return self._finite(values * self._hessian_scale)

    def jacobianstructure(self) -> Any:
        return self._structure

    def hessianstructure(self) -> Any:
        return self._model.hessian_structure

    def intermediate(self, *_progress: Any) -> bool:
        return self.error is None and not self.deadline.expired()


def _sides(model: ModelWithRows) -> tuple[Floats, Floats]:
    return model.row_lower, model.row_upper


class NonlinearProgram:
    """Solves a SmoothModel. With `column_scale`, rows are scaled to unit gradients too."""

    def __init__(
        self, model: SmoothModel, column_scale: Floats | None = None, objective_scale: float = 1.0
    ) -> None:
        self._base = model
        self._column_scale = column_scale
        self.scales_rows = column_scale is not None
        self.objective_scale = objective_scale
        self.options: dict[str, Any] = {}
        """Ipopt options that take the place of ours."""
        self.last_point: Floats | None = None
        """Where the last solve ended, whatever its verdict."""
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
            if bound > -np.inf and (solved or bound >= node.cutoff or node.deadline.expired()):
                warm = Iterate(x, multipliers, slope, node.rows)
                return Outcome(Verdict.BOUNDED, bound, x if solved else None, warm, slope)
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
        calls = _Callbacks(self, (lower, upper), start)
        calls.deadline, self._live = node.deadline, calls.live
        if (lower == upper).all() or not self._holds_at(start):
            return 0, start, np.zeros(len(calls.live))
        sides = ((side * calls.row_scale)[calls.live] for side in _sides(model))
        problem = cyipopt.Problem(
            len(lower), int(calls.live.sum()), calls, lower / scale, upper / scale, *sides
        )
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
            x, report = problem.solve(start / scale, **{k: list(v) for k, v in guess.items()})
        except cyipopt.CyIpoptEvaluationError:
            if calls.error is None:
                raise
        finally:
            problem.close()
        if calls.error is not None:
            raise calls.error
        return report["status"], calls.point(x), calls.multipliers(report["mult_g"]) * unit

    def _dual_bound(
        self, x: Floats, multipliers: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats]:
        """``L(x, λ) + min over the box of ∇L·(x' − x)``, and ``∇L``."""
        model = self.model
        dual, side = usable_multipliers(-multipliers, *_sides(model))
        row, column = model.jacobian_structure
        gradient, value = model.gradient(x), model.objective(x)
        activity = np.where(dual != 0, model.constraints(x), 0.0)
        terms = np.where(dual[row] != 0, dual[row] * model.jacobian(x), 0.0)
        slope = gradient - np.bincount(column, terms, len(x))
        size = np.abs(gradient) + np.bincount(column, np.abs(terms), len(x))
        fixed = lower == upper
        slope[fixed] = size[fixed] = 0.0
        margin = ROUNDING * (abs(value) + np.abs(dual) @ np.abs(side) + size @ np.abs(x))
        endless = np.isinf(lower) | np.isinf(upper)
        size += endless * (self.objective_scale / 10) / self.column_scale  # Ipopt's own tolerance
        bound = value + dual @ (side - activity) - margin + box_step(slope, size, x, lower, upper)
        return (float(bound) if np.isfinite(bound) else -np.inf), slope

    def _certified_infeasible(
        self, x: Floats, lower: Floats, upper: Floats, deadline: Deadline
    ) -> bool:
        """Ipopt's "locally infeasible" is no proof; an infeasible LP of tangents is."""
        from relaxations.highs import LinearProgram

        model = self.model
        shape = (len(model.row_lower), len(x))
        blocks, lowers, uppers = [], [], []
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
