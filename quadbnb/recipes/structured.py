"""The recipe for a user's structure, and the levelling entries that its named members share."""

from collections.abc import Callable
from typing import Any

from bnb.problems.structured import StructuredProblem
from bnb.protocols import Relaxation
from bnb.search.point import Context
from quadbnb.recipes.recipe import PluginEntry, Recipe, RelaxationEntry, part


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


def with_rlt(ascent: str, mixing: str) -> dict[str, RelaxationEntry]:
    """The relaxations of a problem that has a `CoolingRelaxation` and a `Mixing` of its own."""

    def entry(summary: str, build: Callable[[Context], Relaxation]) -> RelaxationEntry:
        guard = part("relaxations.levelling.propagation:under_constraints")
        return combinatorial(summary, lambda context: guard(build(context), context))

    return {
        "mixed": entry("dnn where it pays, and rlt1 elsewhere", lambda c: part(mixing)(c, True)),
        "dnn": entry("the doubly nonnegative bound", lambda c: part(mixing)(c, False)),
        "rlt1": entry(
            "dual ascent on the level-1 RLT", lambda c: part(ascent)(c.problem, not c.constrained)
        ),
        **LEVELLING,
    }


def search_heuristics(greedy: tuple[str, str], **others: tuple[str, str]) -> dict[str, PluginEntry]:
    """Each is a summary and a class. All but `greedy` are built from the problem."""
    entries = {name: PluginEntry(text, part(home)) for name, (text, home) in others.items()}
    return {"greedy": PluginEntry(greedy[0], lambda _: part(greedy[1])()), **entries}


def _infeasibility(problem: StructuredProblem) -> str | None:
    empty = problem.some_member is None
    return f"{type(problem.structure).__name__} has no member" if empty else None


RECIPE = Recipe(
    summary="a quadratic 0-1 program over your own structure, from Python",
    problem_type=StructuredProblem,
    relaxations=LEVELLING,
    heuristics=search_heuristics(
        greedy=("settle one element at a time", "heuristics.structured.oracle:Greedy"),
        exchange=(
            "bring in one element at a time, through the oracle",
            "heuristics.structured.oracle:Exchange",
        ),
    ),
    initial_bound=part("relaxations.levelling.oracle:closed_form_bound"),
    infeasibility=_infeasibility,
)
