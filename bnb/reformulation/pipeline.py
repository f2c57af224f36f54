"""What happens to a general model before the search: recognition, and the test of convexity."""

from __future__ import annotations

from dataclasses import dataclass, replace

from bnb.common import InputError, Solution
from bnb.problems.model.model import Model
from bnb.reformulation.definitions import settle, without_objective_variable
from bnb.reformulation.location import as_location
from bnb.reformulation.prepared import Prepared
from bnb.reformulation.recognition import find_location


@dataclass(frozen=True)
class Wishes:
    """What a run's options mean for its model."""

    watched: bool
    """The user's code will see the problem, and so needs its variables as they are."""
    recognise: bool
    assume_convex: bool
    cuts: tuple[str, ...] | None


def prepare(model: Model, wishes: Wishes) -> Prepared:
    if not wishes.watched:
        plain, definitions = without_objective_variable(model.program)
        inner = Model.from_program(plain, model.blocks())
        prepared = None
        if wishes.recognise and (location := find_location(plain)):
            prepared = as_location(inner, location)
        elif definitions and plain.is_binary_quadratic:
            prepared = _as_convex(inner, wishes)
        if prepared is not None:

            def forward(solution: Solution) -> Solution:
                x = model.array(solution)
                x[[definition.column for definition in definitions]] = 0.0
                return prepared.forward({"values": x})

            def back(solution: Solution) -> Solution:
                x = model.array(prepared.back(solution))
                settle(definitions, x)
                return {"values": x}

            return replace(prepared, forward=forward, back=back)
    return _as_convex(model, wishes)


def _as_convex(model: Model, wishes: Wishes) -> Prepared:
    from bnb.reformulation.lifted.problem import ConvexModel

    try:
        problem = ConvexModel(model, wishes.assume_convex, wishes.cuts)
    except RecursionError:
        raise InputError("an expression of the model is nested too deeply") from None
    if not problem.lifted.assumptions:
        return Prepared(problem)
    first, more = problem.lifted.assumptions[:5], len(problem.lifted.assumptions) - 5
    where = ", ".join(first) + (f" and {more} more rows" if more > 0 else "")
    return Prepared(
        problem, (f"convexity was assumed, not proven, for {where}",), assumed_convex=True
    )
