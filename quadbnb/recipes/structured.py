"""The recipe for a user's structure, and the levelling entries that its named members share."""

from typing import Any

from bnb.problems.structured import StructuredProblem
from bnb.protocols import Heuristic, Relaxation
from bnb.search.point import Context
from quadbnb.recipes.recipe import PluginEntry, Recipe, RelaxationEntry


def _levelling(context: Context, level: bool = True) -> Relaxation:
    from relaxations.levelling.algorithm import LevellingRelaxation
    from relaxations.levelling.history import restrictions
    from relaxations.levelling.propagation import under_constraints

    restrict = restrictions(context.problem, symmetric=not context.constrained)
    relaxation = LevellingRelaxation(restrict, context.problem.negative_mass, level)
    return under_constraints(relaxation, context)


def _gilmore_lawler(context: Context) -> Relaxation:
    return _levelling(context, level=False)


def combinatorial(summary: str, build: Any) -> RelaxationEntry:
    """A bound that holds no rows and makes its own children."""
    return RelaxationEntry(summary, build, holds="nothing", branching="native")


LEVELLING = {
    "levelling": combinatorial("Assad and Xu's levelling of the Gilmore-Lawler bound", _levelling),
    "gilmore-lawler": combinatorial("one linear problem for each variable", _gilmore_lawler),
}


def _greedy(problem: StructuredProblem) -> Heuristic:
    from heuristics.structured.oracle import Greedy

    return Greedy()


def _exchange(problem: StructuredProblem) -> Heuristic:
    from heuristics.structured.oracle import Exchange

    return Exchange(problem)


def _initial_bound(problem: StructuredProblem) -> float:
    from relaxations.levelling.oracle import closed_form_bound

    return closed_form_bound(problem)


def _infeasibility(problem: StructuredProblem) -> str | None:
    empty = problem.some_member is None
    return f"{type(problem.structure).__name__} has no member" if empty else None


RECIPE = Recipe(
    summary="a quadratic 0-1 program over your own structure, from Python",
    problem_type=StructuredProblem,
    relaxations=LEVELLING,
    heuristics={
        "greedy": PluginEntry("settle one element at a time", _greedy),
        "exchange": PluginEntry("bring in one element at a time, through the oracle", _exchange),
    },
    initial_bound=_initial_bound,
    infeasibility=_infeasibility,
)
