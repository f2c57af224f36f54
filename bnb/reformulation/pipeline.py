"""A general model on its way to the search: presolve, recognise, scale, prove convex and lift."""

from __future__ import annotations

from dataclasses import dataclass

from bnb.common import Floats, InputError
from bnb.problems.model.model import Model
from bnb.problems.model.tolerances import Tolerances
from bnb.reformulation.location import as_location
from bnb.reformulation.origin import move_origin
from bnb.reformulation.prepared import Prepared
from bnb.reformulation.presolve import Presolved, centre, eliminate, presolve
from bnb.reformulation.recognition import find_location
from bnb.reformulation.scaling import scale


@dataclass(frozen=True)
class Wishes:
    """What a run's options mean for its model."""

    watched: bool
    """The user's code will see the problem, and so needs all its variables."""
    recognise: bool
    assume_convex: bool
    cuts: tuple[str, ...] | None


def prepare(model: Model, wishes: Wishes) -> Prepared:
    try:
        moved = move_origin(model.program, model.tolerances)
        plain = presolve(moved.program, moved.shift)
        reduced = eliminate(plain)
        if wishes.recognise and not wishes.watched and (location := find_location(reduced.program)):
            return as_location(model, reduced, location)
        reduced = reduced if wishes.watched else centre(reduced)
        return _as_lifted(model, plain, reduced, moved.units, wishes)
    except RecursionError:
        raise InputError("an expression of the model is nested too deeply") from None


def _as_lifted(
    model: Model, plain: Presolved, reduced: Presolved, units: Floats, wishes: Wishes
) -> Prepared:
    from bnb.reformulation.convexity.lift import lift
    from bnb.reformulation.lifted.problem import ConvexModel
    from bnb.reformulation.nonconvex.indicators import with_big_m
    from bnb.reformulation.reformulated import ReformulatedModel

    presolved = plain if wishes.watched else reduced
    scaled = scale(presolved.program, units)
    scaled = scaled._replace(program=with_big_m(scaled.program))
    lifted = lift(scaled.program, wishes.assume_convex)
    inner = ConvexModel(model, presolved, scaled, lifted, Tolerances(reduced.program, units))
    inner.named_cuts = frozenset(wishes.cuts or ())
    inner.perspective = wishes.cuts is None or "perspective" in wishes.cuts
    nonconvex = lifted.nonconvex
    if "the objective" in nonconvex:  # which may have taken in the rows that define it
        nonconvex += tuple(f"row {plain.program.row_names[d.row]}" for d in presolved.definitions)
    findings = {
        "convexity was assumed, not proven, for": lifted.assumptions,
        "non-convex or not proven convex, which can be slow:": nonconvex,
    }
    notes = tuple(f"{text} {_listed(rows)}" for text, rows in findings.items() if rows)
    assumed = bool(lifted.assumptions)
    return Prepared(ReformulatedModel(inner), notes, assumed_convex=assumed, translated=True)


def _listed(rows: tuple[str, ...]) -> str:
    return ", ".join(rows[:5]) + (f" and {len(rows) - 5} more rows" if len(rows) > 5 else "")
