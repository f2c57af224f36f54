"""quadbnb behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from bnb.algebra.formula import Formula, total
from bnb.common import Bools, Floats
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program, Row
from bnb.result import Result, Status
from quadbnb.bridges.cones import ConeRows, affine_rows
from quadbnb.bridges.shortcuts import exponentiated, remove_go_betweens, unsquared, with_values
from quadbnb.solving import solve
from quadbnb.subsolves.starts import NOT_COMPLETED, usable_start

GAP = 1e-6
"""The default here, as CVXPY's users expect the digits that its other solvers give."""
RUNAWAY = 1e15
"""A gain and a variable past this, with no bound, are the signs of an unbounded problem."""
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.UNPROVEN: settings.OPTIMAL_INACCURATE,
}


class Solver(ConicSolver):
    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone, PowCone3D]
    EXP_CONE_ORDER = [0, 1, 2]

    def name(self) -> str:
        return "QUADBNB"

    def import_solver(self) -> None:
        """It is here already."""

    def cite(self, data: Any) -> str:
        return "@misc{quadbnb, title = {quadbnb}}"

    def supports_quad_obj(self) -> bool:
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        return data | {settings.OFFSET: float(inverse[settings.OFFSET])}, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        model, derived, squared = translate(
            data, {"absolute_gap", "callbacks"}.isdisjoint(solver_opts)
        )
        options = {"gap": GAP, "verbose": verbose} | dict(solver_opts)
        options.pop("use_quad_obj", None)
        if warm_start:
            options.setdefault("start", usable_start(model, _values_so_far(data, model)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOT_COMPLETED)  # CVXPY asks for warm starts unbidden
            result = solve(model, **options)
        if result.solution is not None and result.bound is None:
            left = (options.get("time_limit") or math.inf) - result.seconds
            if result.status is Status.UNPROVEN and left > 0 and _has_falling_ray(data, left):
                result = replace(result, status=Status.UNBOUNDED)
        if result.solution is not None:
            values, x = result.solution["values"], model.array(result.solution)
            values |= {f"x{column}": float(value.evaluate(x)) for column, value in derived.items()}
        return unsquared(result) if squared else result

    def invert(self, result: Result, inverse_data: Any) -> Solution:
        status = _STATUSES.get(result.status, settings.USER_LIMIT)
        attributes = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.nodes,
            settings.EXTRA_STATS: result,
        }
        x = np.array(list(result.solution["values"].values() if result.solution else ()), float)
        ran_away = (result.objective or 0) < -RUNAWAY and np.abs(x).max() > RUNAWAY
        if ran_away and result.bound is None and status != settings.UNBOUNDED:
            status = settings.UNBOUNDED_INACCURATE
        if status in settings.INF_OR_UNB:
            return failure_solution(status, attributes)
        if result.solution is None or result.objective is None:
            raise SolverError(f"quadbnb ended with the status {result.status} and no solution")
        value = _Value(result.objective, attributes)
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, {}, attributes)


class _Value(float):
    """An objective value that takes the result's bounds along when CVXPY changes it.

    CVXPY hands solvers a minimisation, of the logarithm if `gp=True`. On the way back it negates
    and exponentiates this value alone, and that is the only sign of either.
    """

    attributes: dict[str, Any]

    def __new__(cls, value: float, attributes: dict[str, Any]) -> _Value:
        self = super().__new__(cls, value)
        self.attributes = attributes
        return self

    def __reduce__(self) -> tuple[type[float], tuple[float]]:
        return float, (float(self),)

    def __neg__(self) -> _Value:
        result = with_values(self.attributes[settings.EXTRA_STATS], lambda value: 0.0 - value)
        self.attributes[settings.EXTRA_STATS] = replace(result, sense="maximise")
        return _Value(-float(self), self.attributes)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if function is np.exp:
            self.attributes[settings.EXTRA_STATS] = exponentiated(
                self.attributes[settings.EXTRA_STATS]
            )
        plain = (float(self) if each is self else each for each in inputs)
        return getattr(function, method)(*plain, **keywords)


def _has_falling_ray(data: dict[str, Any], seconds: float) -> bool:
    """Search for a direction d of steady gain: `−Ad` in the cones, `Pd = 0`, `c·d ≤ −max|c|`.

    It is integral where x is, and at most 1000 long, so that tolerances cannot fake one.
    """
    cost, (lower, upper, _) = data[settings.C], _domain(data)
    rays = data | {
        settings.B: np.where(np.isinf(data[settings.B]), data[settings.B], 0.0),
        settings.LOWER_BOUNDS: -1e3 * np.isinf(lower),
        settings.UPPER_BOUNDS: 1e3 * np.isinf(upper),
        settings.C: 0 * cost,
        settings.P: None,
    }
    gain = Formula(0.0, dict(enumerate((cost / (np.abs(cost).max() or 1)).tolist())))
    flat = affine_rows(_hessian(data, len(cost)), 0 * cost)
    rows = [Row("gain", gain, -math.inf, -1.0)]
    rows += [Row(f"flat{j}", body, 0.0, 0.0) for j, body in enumerate(flat) if body.linear]
    model = translate(rays, False, rows).model
    limit = seconds if seconds < math.inf else None
    return solve(model, time_limit=limit, node_limit=100).solution is not None


class Translation(NamedTuple):
    model: Model
    derived: dict[int, Formula]
    """The values of the columns that were taken out."""
    squared: bool
    """Whether the objective is the square of CVXPY's, which is a norm."""


def _domain(data: dict[str, Any]) -> tuple[Floats, Floats, Bools]:
    cost, stacked = data[settings.C], data[settings.PARAM_PROB].x
    lower, upper = (
        np.full(len(cost), endless) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, endless in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
    )
    binary = [int(place[0]) for place in stacked.boolean_idx]
    integer = np.zeros(len(cost), dtype=bool)
    integer[binary + [int(place[0]) for place in stacked.integer_idx]] = True
    lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)
    return lower, upper, integer


def translate(data: dict[str, Any], may_square: bool, rows: Sequence[Row] = ()) -> Translation:
    """Minimise `offset + c·x + ½ x'Px` with `b − Ax` in a product of cones, and these rows."""
    cost, cones, sizes = data[settings.C], ConeRows(*_domain(data)), data[ConicSolver.DIMS]
    cones.rows += rows
    entries = iter(affine_rows(-data[settings.A], data[settings.B]))
    for entry in islice(entries, sizes.zero):
        cones.zero(entry)
    for entry in islice(entries, sizes.nonneg):
        cones.nonnegative(entry)
    objective = Formula(data[settings.OFFSET], dict(enumerate(cost.tolist())))
    sole, derived = _sole_cost(data, cones) if may_square else None, {}
    for size in sizes.soc:
        top, *within = islice(entries, size)
        if sole is not None and top.columns == {sole} and top.linear[sole] > 0 == top.constant:
            objective = total(cones.named(entry) ** 2 for entry in within)
            derived[sole] = objective**0.5 * (1 / top.linear[sole])
            objective *= float(cost[sole] / top.linear[sole]) ** 2
            cones.domain[0][sole] = cones.domain[1][sole] = 0.0
        else:
            cones.second_order(top, within)
    for _ in range(sizes.exp):
        cones.exponential(*islice(entries, 3))
    for share in sizes.p3d:
        cones.power(share, *islice(entries, 3))

    squared, hessian = bool(derived), _hessian(data, len(cones.domain[0]))
    derived |= remove_go_betweens(
        cones, {*np.flatnonzero(cost).tolist(), *hessian.indices.tolist()}
    )
    names = [f"x{column}" for column in range(len(cones.domain[0]))]
    program = Program.from_formulas(names, cones.domain, cones.rows, objective)
    program = replace(program, hessian=program.hessian + hessian)
    return Translation(Model.from_program(program), derived, squared)


def _hessian(data: dict[str, Any], size: int) -> sparse.csr_array:
    if data.get(settings.P) is None:
        return sparse.csr_array((size, size))
    hessian = sparse.csr_array(data[settings.P] + data[settings.P].T) / 2
    hessian.resize((size, size))
    hessian.eliminate_zeros()
    return hessian


def _sole_cost(data: dict[str, Any], cones: ConeRows) -> int | None:
    """The column that is the whole objective, if no more than one entry of a cone limits it."""
    cost = data[settings.C]
    if np.count_nonzero(cost) != 1 or data[settings.OFFSET] or _hessian(data, len(cost)).nnz:
        return None
    column = int(cost.argmax())
    lower, upper, integer = (side[column] for side in cones.domain)
    uses = sparse.csc_array(data[settings.A])[:, [column]].count_nonzero()
    free = lower <= 0 and upper == np.inf and not integer
    return column if cost[column] > 0 and uses == 1 and free else None


def _values_so_far(data: dict[str, Any], model: Model) -> Floats:
    """The `value` of each variable that has one, from the user or from the last solve."""
    x, problem = np.full(len(model.program.names), np.nan), data[settings.PARAM_PROB]
    for variable in problem.variables:
        if variable.value is not None and not sparse.issparse(variable.value):
            start = problem.var_id_to_col[variable.id]
            x[start : start + variable.size] = np.ravel(variable.value, order="F")
    return x
