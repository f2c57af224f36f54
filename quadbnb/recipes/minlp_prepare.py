"""What happens to a general model before the search: recognition, and the test of convexity."""

from __future__ import annotations

from dataclasses import replace

from bnb.common import InputError, Solution
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.reformulation.definitions import settle, without_objective_variable
from bnb.reformulation.recognition import find_location
from bnb.search.plugins import name_of
from quadbnb.extras import require
from quadbnb.options import Options
from quadbnb.recipes.minlp_location import as_location
from quadbnb.recipes.recipe import Prepared

OWN_RELAXATIONS = ("outer", "nlp", "sdp")


def is_binary_quadratic(program: Program) -> bool:
    return program.is_quadratic and bool(program.binary.all())


def prepare(model: Model, options: Options) -> Prepared:
    if not _has_own_plugins(options):
        plain, definitions = without_objective_variable(model.program)
        named = options.cuts or options.heuristics
        general = options.relaxation in OWN_RELAXATIONS or (named and not options.relaxation)
        inner = Model.from_program(plain, model.blocks())
        prepared = None
        if options.recognise and not general and (location := find_location(plain)):
            prepared = as_location(inner, location)
        elif definitions and is_binary_quadratic(plain):
            prepared = _as_convex(inner, options)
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
    return _as_convex(model, options)


def _has_own_plugins(options: Options) -> bool:
    """Whether the user's code will see the problem, and so needs its variables as they are."""
    given = [*(options.cuts or ()), *(options.heuristics or ()), options.branching]
    objects = any(item is not None and not isinstance(item, str) for item in given)
    return objects or bool(options.constraints or options.plugins)


def _as_convex(model: Model, options: Options) -> Prepared:
    from bnb.reformulation.lifted.problem import ConvexModel

    cuts = None if options.cuts is None else [name_of(family) for family in options.cuts]
    try:
        problem = ConvexModel(model, options.assume_convex, cuts)
    except RecursionError:
        raise InputError("an expression of the model is nested too deeply") from None
    if not problem.lifted.assumptions:
        return Prepared(problem)
    if problem.lifted.assumed:
        require("casadi", "nl")
    first, more = problem.lifted.assumptions[:5], len(problem.lifted.assumptions) - 5
    where = ", ".join(first) + (f" and {more} more rows" if more > 0 else "")
    return Prepared(
        problem, (f"convexity was assumed, not proven, for {where}",), assumed_convex=True
    )
