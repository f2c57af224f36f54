"""quadbnb behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from bnb.algebra.formula import Formula
from bnb.common import Floats
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.result import Result, Status
from quadbnb.bridges.cones import ConeRows, affine_rows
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
        model = model_of(data)
        options = {"gap": GAP, "verbose": verbose} | dict(solver_opts)
        options.pop("use_quad_obj", None)
        if warm_start:
            options.setdefault("start", usable_start(model, _values_so_far(data, model)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOT_COMPLETED)  # CVXPY asks for warm starts unbidden
            return solve(model, **options)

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
        names = ("objective", "bound", "root_bound", "initial_bound", "initial_objective")
        turned = {name: _negated(getattr(result, name)) for name in names}
        history = tuple(
            step._replace(bound=_negated(step.bound), objective=_negated(step.objective))
            for step in result.history
        )
        self.attributes[settings.EXTRA_STATS] = replace(
            result, sense="maximise", history=history, **turned
        )
        return -float(self)


def _negated(value: float | None) -> Any:
    return None if value is None else 0.0 - value


def model_of(data: dict[str, Any]) -> Model:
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
    for size in sizes.soc:
        cones.second_order(next(entries), list(islice(entries, size - 1)))
    for _ in range(sizes.exp):
        cones.exponential(*islice(entries, 3))
    for share in sizes.p3d:
        cones.power(share, *islice(entries, 3))

    names = [f"x{column}" for column in range(len(cones.domain[0]))]
    objective = Formula(data[settings.OFFSET], dict(enumerate(cost.tolist())))
    program = Program.from_formulas(names, cones.domain, cones.rows, objective)
    if data.get(settings.P) is not None:
        hessian = sparse.csr_array(data[settings.P] + data[settings.P].T) / 2
        hessian.resize(program.hessian.shape)
        hessian.eliminate_zeros()
        program = replace(program, hessian=hessian)
    return Model.from_program(program)


def _values_so_far(data: dict[str, Any], model: Model) -> Floats:
    """The `value` of each variable that has one, from the user or from the last solve."""
    x, problem = np.full(len(model.program.names), np.nan), data[settings.PARAM_PROB]
    for variable in problem.variables:
        if variable.value is not None and not sparse.issparse(variable.value):
            start = problem.var_id_to_col[variable.id]
            x[start : start + variable.size] = np.ravel(variable.value, order="F")
    return x
