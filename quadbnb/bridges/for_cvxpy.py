"""quadbnb behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import warnings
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
from bnb.common import Floats
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.result import Result, Status
from quadbnb.bridges.cones import ConeRows, affine_rows
from quadbnb.bridges.shortcuts import remove_go_betweens, unsquared, with_values
from quadbnb.solving import solve
from quadbnb.subsolves.starts import NOT_COMPLETED, usable_start

GAP = 1e-6
"""The default here, as CVXPY's users expect the digits that its other solvers give."""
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
        if status in settings.INF_OR_UNB:
            return failure_solution(status, attributes)
        if result.solution is None or result.objective is None:
            raise SolverError(f"quadbnb ended with the status {result.status} and no solution")
        x = np.array(list(result.solution["values"].values()), dtype=float)
        value = _Value(result.objective)
        value.attributes = attributes
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, {}, attributes)


class _Value(float):
    """CVXPY hands solvers a minimisation, and negates this value alone on the way back.

    That is the only sign of a maximisation, so it turns the result's bounds round too.
    """

    attributes: dict[str, Any]

    def __neg__(self) -> float:
        result = self.attributes[settings.EXTRA_STATS]
        turned = replace(with_values(result, _negated), sense="maximise")
        self.attributes[settings.EXTRA_STATS] = turned
        return -float(self)


def _negated(value: float | None) -> Any:
    return None if value is None else 0.0 - value


class Translation(NamedTuple):
    model: Model
    derived: dict[int, Formula]
    """The values of the columns that were taken out."""
    squared: bool
    """Whether the objective is the square of CVXPY's, which is a norm."""


def translate(data: dict[str, Any], may_square: bool) -> Translation:
    """Minimise `offset + c·x + ½ x'Px` with `b − Ax` in a product of cones."""
    cost, stacked = data[settings.C], data[settings.PARAM_PROB].x
    lower, upper = (
        np.full(len(cost), endless) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, endless in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
    )
    binary = [int(place[0]) for place in stacked.boolean_idx]
    integer = np.zeros(len(cost), dtype=bool)
    integer[binary + [int(place[0]) for place in stacked.integer_idx]] = True
    lower[binary], upper[binary] = lower[binary].clip(min=0), upper[binary].clip(max=1)

    cones, sizes = ConeRows(lower, upper, integer), data[ConicSolver.DIMS]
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
