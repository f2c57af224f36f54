"""The analysis of a user's own mixed binary quadratic model."""

import difflib
from collections.abc import Sequence

import numpy as np

from bnb.common import Floats, InputError, Solution
from bnb.limits import Deadline
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.problems.model.tolerances import Tolerances
from bnb.reformulation.elimination import without_objective_variables
from quadbnb.options import Options
from quadbnb.recipes import recipe_for
from quadbnb.sensitivities.findings import Findings, infeasible, progress_line, solve_point
from quadbnb.sensitivities.options import AnalysisOptions
from quadbnb.sensitivities.ranges import Question
from relaxations.sensitivity.aiming import Aiming, check_size
from relaxations.sensitivity.envelope import Box
from relaxations.sensitivity.parametric import Parametric, Side, with_sides
from relaxations.sensitivity.semidefinite import Effort

PARTS = 8
NEIGHBOURS = 6
"""The solutions of so many nearest points are tried as a start."""


def sides_of(program: Program) -> dict[str, Side]:
    """What can vary, by name. A row with two different sides has ROW.lower and ROW.upper."""
    sides: dict[str, Side] = {}
    ends = zip(program.row_names, program.row_lower, program.row_upper, strict=True)
    for row, (name, lower, upper) in enumerate(ends):
        if lower == upper:
            sides[name] = Side(row, "both")
        elif np.isfinite(lower) and np.isfinite(upper):
            sides.setdefault(f"{name}.lower", Side(row, "lower"))
            sides.setdefault(f"{name}.upper", Side(row, "upper"))
        elif np.isfinite(lower) or np.isfinite(upper):
            sides[name] = Side(row, "lower" if np.isfinite(lower) else "upper")
    return sides


def _chosen(program: Program, rows: Sequence[str]) -> list[Side]:
    sides = sides_of(program)
    for row in rows:
        if row in sides:
            continue
        if f"{row}.upper" in sides:
            raise InputError(f"the row {row} has two sides: vary {row}.lower or {row}.upper")
        if not sides:
            raise InputError("the model has no row with a right-hand side to vary")
        names = list(sides)
        near = difflib.get_close_matches(row, names[:10_000], 8) or names[:8]
        more = f" and {len(sides) - len(near):,} more" if len(sides) > len(near) else ""
        raise InputError(f"no row {row!r:.40} can vary; the model has: {', '.join(near)}{more}")
    return [sides[row] for row in rows]


def _quadratic(program: Program) -> Program:
    plain = without_objective_variables(program)[0].multiplied_out()
    if not plain.is_quadratic:
        where = [f"the row {plain.row_names[row]} is not linear" for row in plain.nonlinear_rows]
        raise InputError(
            "sensitivity needs linear rows and a linear or quadratic objective, but "
            + (where[0] if where else "the objective is neither")
        )
    return plain


def analyse_model(
    model: Model, question: Question, options: AnalysisOptions, deadline: Deadline
) -> Findings:
    program = _quadratic(model.program)
    parametric = Parametric(program, _chosen(program, question.rows))
    if options.method != "continuous":
        check_size(parametric)
    if options.exact:  # so that a model that `solve` refuses is refused before the work
        recipe_for(model.kind).prepare(model, Options())
    effort = Effort(options.tolerance, options.iterations, deadline)
    aiming = Aiming(parametric, Box(*question.ends), question.aims, effort)
    for done, (name, task) in enumerate(aiming.tasks(options.method, options.parts or PARTS)):
        if done > 1 and deadline.expired():  # the first bounding function is always made
            break
        task()
        options.report(f"{name}: done at {deadline.elapsed():.1f} s")
    aiming.envelope.integral = options.method == "best" and program.has_integral_objective()
    findings = Findings(aiming.envelope, aiming.notes)
    if options.exact:
        _solve_each(model, question, findings, options, deadline)
    return findings


def _solve_each(
    model: Model,
    question: Question,
    findings: Findings,
    options: AnalysisOptions,
    deadline: Deadline,
) -> None:
    """From the tightest point to the loosest, since a solution then stays feasible."""
    sides, points = _chosen(model.program, question.rows), question.points
    rising = points * [-1 if side.which == "lower" else 1 for side in sides]
    scaled = points / np.maximum(np.ptp(points, axis=0), 1e-300)
    bounds, found = findings.function(points), dict[int, Floats]()
    for done, index in enumerate(np.lexsort(rising.T[::-1]).tolist()):
        if bounds[index] == np.inf:
            findings.results[index] = infeasible(model)
        elif not deadline.expired():
            program = with_sides(model.program, sides, points[index])
            known = np.fromiter(found, np.int64)
            nearest = known[np.argsort(np.abs(scaled[known] - scaled[index]).sum(axis=1))]
            start = _start(program, [found[other] for other in nearest[:NEIGHBOURS]])
            changed, share = Model.from_program(program, model.blocks()), 1 / (len(points) - done)
            result = solve_point(changed, options, deadline, share, start=start)
            findings.results[index] = result
            if result.solution is not None:
                found[index] = model.array(result.solution)
            options.report(progress_line(question.rows, points[index], result))


def _start(program: Program, neighbours: list[Floats]) -> Solution | None:
    """The best feasible one of these solutions, each as it is or with one integer moved by one."""
    candidates = [*neighbours, *(y for x in neighbours for y in _one_step(program, x))]
    tolerances = Tolerances(program)
    feasible = [x for x in candidates if tolerances.violation(x) is None]
    if not feasible:
        return None
    return {"values": min(feasible, key=lambda x: program.sign * program.objective_value(x))}


def _one_step(program: Program, x: Floats) -> list[Floats]:
    """The best step up and the best step down that leave the linear rows met."""
    entries, activity = program.matrix.tocoo(), program.matrix @ x
    lower, upper = program.row_lower - 1e-9, program.row_upper + 1e-9
    broken = (activity < lower) | (activity > upper)
    gradient, moved = program.cost + program.hessian @ x, []
    for step in (1.0, -1.0):
        after = activity[entries.row] + step * entries.data
        breaks = (after < lower[entries.row]) | (after > upper[entries.row])
        left = broken.sum() + np.bincount(entries.col, 1.0 * breaks - broken[entries.row], len(x))
        inside = (x + step >= program.lower) & (x + step <= program.upper)
        if len(columns := np.flatnonzero(program.integer & inside & (left == 0))):
            change = program.sign * (step * gradient + program.hessian.diagonal() / 2)
            moved.append(x + step * (np.arange(len(x)) == columns[change[columns].argmin()]))
    return moved
