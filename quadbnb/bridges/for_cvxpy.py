"""quadbnb behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy import sparse

from bnb.algebra.formula import Formula, total
from bnb.common import Bools, Floats, Ints
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program, Row
from bnb.problems.validation import flag
from bnb.result import Result, Status
from quadbnb.bridges.cone_duals import cone_duals
from quadbnb.bridges.cones import ConeRows, affine_rows
from quadbnb.bridges.shortcuts import exponentiated, remove_go_betweens, unsquared, with_values
from quadbnb.solving import solve
from quadbnb.subsolves.conflicts import with_conflict
from quadbnb.subsolves.starts import NOT_COMPLETED, usable_start

GAP = 1e-6
"""The default here, as CVXPY's users expect the digits that its other solvers give."""
RUNAWAY = 1e15
"""A gain and a variable past this, with no bound, are the signs of an unbounded problem."""
_UNNAMED = re.compile(r"var\d+")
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
    ) -> tuple[Result, Floats | None]:
        model, derived, squared, _ = translate(
            data, {"absolute_gap", "callbacks"}.isdisjoint(solver_opts)
        )
        options = {"gap": GAP, "verbose": verbose} | dict(solver_opts)
        options.pop("use_quad_obj", None)
        with_duals, duals = flag("duals", options.pop("duals", True)), None
        explained = flag("conflict", options.pop("conflict", False))
        model.name_views(views := _views(data, derived))
        if warm_start:
            options.setdefault("start", usable_start(model, _values_so_far(data, model)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOT_COMPLETED)  # CVXPY asks for warm starts unbidden
            result = solve(model, **options)
        left = (options.get("time_limit") or math.inf) - result.seconds
        unbound = result.solution is not None and result.bound is None
        if (
            unbound
            and result.status is Status.UNPROVEN
            and left > 0
            and _has_falling_ray(data, left)
        ):
            result = replace(result, status=Status.UNBOUNDED)
        if explained and result.status is Status.INFEASIBLE:
            result = _with_constraints_in_conflict(data, result)
        for entry in result.alternatives:
            x = model.array(entry["solution"])
            entry["variables"] = {n: model.variables[n].evaluate(x).tolist() for n in views}
        if result.solution is not None:
            for solution in (result.solution, *(e["solution"] for e in result.alternatives)):
                x = model.array(solution)
                solution["values"] |= {f"x{j}": float(f.evaluate(x)) for j, f in derived.items()}
            # The cone program lacks the rows of constraint plugins, and so would its duals.
            whole = result.bound is not None and not result.options["constraints"]
            if with_duals and whole and left > 0 and result.status is not Status.INTERRUPTED:
                x = model.array(result.solution)[: len(data[settings.C])]
                duals = cone_duals(data, _domain(data), x, left)
        return unsquared(result) if squared else result, duals

    def invert(self, answer: tuple[Result, Floats | None], inverse_data: Any) -> Solution:
        result, duals = answer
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
        rows = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        by_id = {} if duals is None else get_dual_values(duals, extract_dual_value, rows)
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, by_id, attributes)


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


def _with_constraints_in_conflict(data: dict[str, Any], result: Result) -> Result:
    """The conflict gains the ids of the `constraints` that its rows and bounds come from."""
    model, _, _, sources = translate(data, False, plain=True)
    result = with_conflict(model, result)
    if (found := result.conflict) is not None:
        members = [*found["rows"]]
        for name, side in found["bounds"].items():
            members += [(int(name[1:]), s) for s in ("lower", "upper") if side in (s, "both")]
        found["constraints"] = sorted({sources[m] for m in members if m in sources})
    return result


class Translation(NamedTuple):
    model: Model
    derived: dict[int, Formula]
    """The values of the columns that were taken out."""
    squared: bool
    """Whether the objective is the square of CVXPY's, which is a norm."""
    sources: dict[str | tuple[int, str], int]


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


def _entries(data: dict[str, Any], cones: ConeRows) -> Iterator[Formula]:
    """Those of `b − Ax`. Taking one tells `cones` whose it is."""
    constraints = data[settings.PARAM_PROB].constraints
    owners = (constraint.id for constraint in constraints for _ in range(constraint.size))
    for owner, entry in zip(owners, affine_rows(-data[settings.A], data[settings.B]), strict=True):
        cones.source = owner
        yield entry


def translate(
    data: dict[str, Any], may_square: bool, rows: Sequence[Row] = (), plain: bool = False
) -> Translation:
    """Minimise `offset + c·x + ½ x'Px` with `b − Ax` in a product of cones, and these rows.

    With `plain`, no row is merged into another.
    """
    cost, cones, sizes = data[settings.C], ConeRows(*_domain(data)), data[ConicSolver.DIMS]
    cones.rows += rows
    entries = _entries(data, cones)
    for entry in islice(entries, sizes.zero):
        cones.zero(entry)
    for entry in islice(entries, sizes.nonneg):
        cones.nonnegative(entry)
    objective = Formula(data[settings.OFFSET], dict(enumerate(cost.tolist())))
    named = {int(j) for name, at in _columns(data) if not _UNNAMED.fullmatch(name) for j in at.flat}
    sole, derived = _sole_cost(data, cones) if may_square else None, {}
    sole = None if sole in named else sole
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
    kept = {*named, *np.flatnonzero(cost).tolist(), *hessian.indices.tolist()}
    derived |= {} if plain else remove_go_betweens(cones, kept)
    names = [f"x{column}" for column in range(len(cones.domain[0]))]
    program = Program.from_formulas(names, cones.domain, cones.rows, objective)
    program = replace(program, hessian=program.hessian + hessian)
    return Translation(Model.from_program(program), derived, squared, cones.sources)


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


def _columns(data: dict[str, Any]) -> Iterator[tuple[str, Ints]]:
    """Each variable's name, and its columns in its shape."""
    problem = data[settings.PARAM_PROB]
    for variable in problem.variables:
        columns = problem.var_id_to_col[variable.id] + np.arange(variable.size)
        yield variable.name(), columns.reshape(variable.shape, order="F")


def _views(data: dict[str, Any], derived: dict[int, Formula]) -> dict[str, Any]:
    """The variables that plugins can find: those with a name of their own, and still in use."""
    uses = Counter(name for name, _ in _columns(data))
    return {
        name: np.char.add("x", columns.astype(str)).astype(object)
        for name, columns in _columns(data)
        if uses[name] == 1 and derived.keys().isdisjoint(columns.flat)
    }


def _values_so_far(data: dict[str, Any], model: Model) -> Floats:
    """The `value` of each variable that has one, from the user or from the last solve."""
    x, problem = np.full(len(model.program.names), np.nan), data[settings.PARAM_PROB]
    for variable in problem.variables:
        if variable.value is not None and not sparse.issparse(variable.value):
            start = problem.var_id_to_col[variable.id]
            x[start : start + variable.size] = np.ravel(variable.value, order="F")
    return x
