"""A general model on its way to the search: presolve, recognise, scale, prove convex and lift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.common import Floats, InputError
from bnb.problems.model.model import Model
from bnb.problems.model.tolerances import Tolerances
from bnb.reformulation.far_bounds import without_far_bounds
from bnb.reformulation.jumps import Jumps, without_jumps
from bnb.reformulation.linear.reductions import reduce
from bnb.reformulation.location import as_location
from bnb.reformulation.origin import move_origin
from bnb.reformulation.periods import within_one_period
from bnb.reformulation.permutation import permute
from bnb.reformulation.postsolve import Presolved
from bnb.reformulation.prepared import Prepared
from bnb.reformulation.presolve import centre, eliminate, presolve
from bnb.reformulation.recognition import find_location
from bnb.reformulation.scaling import scale


@dataclass(frozen=True)
class PresolveOptions:
    """What a run's options mean for its model."""

    watched: bool
    """The user's code will see the problem, and so needs all its variables."""
    recognise: bool
    assume_convex: bool
    cuts: tuple[str, ...] | None
    presolve: bool = True
    seed: int = 0
    """Any but zero permutes the rows and columns."""
    any_optimum: bool = False
    """Whether reductions may remove optimal solutions, as long as one is left."""


def prepare(model: Model, options: PresolveOptions) -> Prepared:
    jumps = without_jumps(without_far_bounds(model.program, model.no_limit))
    program = jumps.program if options.watched else within_one_period(jumps.program)
    rule = model.tolerances if program is model.program else Tolerances(program)
    program, shift, units = move_origin(program, rule)
    plain = Presolved(program, (ColumnMap.of(shift, np.ones(len(shift))),))
    plain = presolve(plain) if options.presolve else plain
    reduced = eliminate(plain)
    options = replace(options, watched=options.watched or not options.presolve)
    if not options.watched:
        if options.recognise and not jumps.tape and (location := find_location(reduced.program)):
            return as_location(model, reduced, location)
        reduced = centre(reduce(reduced) if options.any_optimum else reduced)
    try:
        return _as_lifted(model, jumps, plain, reduced, units, options)
    except RecursionError:
        raise InputError("an expression of the model is nested too deeply") from None


def _as_lifted(
    model: Model,
    jumps: Jumps,
    plain: Presolved,
    reduced: Presolved,
    units: Floats,
    options: PresolveOptions,
) -> Prepared:
    from bnb.reformulation.convexity.lift import lift
    from bnb.reformulation.lifted.problem import PresolvedModel
    from bnb.reformulation.nonconvex.indicators import with_big_m
    from bnb.reformulation.translation import ModelTranslation

    presolved = plain if options.watched else reduced
    scaled = scale(presolved, units, options.presolve)
    scaled = permute(scaled, options.seed) if options.seed else scaled
    scaled = replace(scaled, program=with_big_m(scaled.program))
    lifted = replace(lift(scaled.program, options.assume_convex), as_given=not options.presolve)
    if lifted.as_given and len(lifted.lower) == len(scaled.program.lower):
        lifted = replace(lifted, lower=scaled.program.lower, upper=scaled.program.upper)
    problem = PresolvedModel(model, scaled, lifted, reduced, units)
    problem.jumps = jumps
    problem.named_cuts = frozenset(options.cuts or ())
    problem.perspective = options.cuts is None or "perspective" in options.cuts
    nonconvex = lifted.nonconvex
    if "the objective" in nonconvex:  # which may have taken in the rows that define it
        before, left = plain.program, set(presolved.program.row_names)
        names = (before.row_names[row] for row in before.nonlinear_rows)
        nonconvex += tuple(f"row {name}" for name in names if name not in left)
    findings = {
        "convexity was assumed, not proven, for": lifted.assumptions,
        "non-convex or not proven convex, which can be slow:": nonconvex,
    }
    notes = tuple(f"{text} {_listed(rows)}" for text, rows in findings.items() if rows)
    assumed, translation = bool(lifted.assumptions), partial(ModelTranslation, model)
    return Prepared(problem, notes, assumed_convex=assumed, translation=translation)


def _listed(rows: tuple[str, ...]) -> str:
    return ", ".join(rows[:5]) + (f" and {len(rows) - 5} more rows" if len(rows) > 5 else "")
