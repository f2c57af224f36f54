"""The recipe for the quadratic assignment problem."""

from bnb.problems.qap import QAP
from bnb.protocols import Heuristic, Relaxation
from bnb.search.point import Context
from quadbnb.recipes.recipe import PluginEntry, Recipe
from quadbnb.recipes.structured import LEVELLING, combinatorial

_LARGEST_RLT = 200  # its working space takes about 60 n³ bytes


def _rlt1(context: Context) -> Relaxation:
    from relaxations.levelling.propagation import under_constraints
    from relaxations.qap.rlt1 import AssignmentRLT

    return under_constraints(AssignmentRLT(context.problem, not context.constrained), context)


def _greedy(problem: QAP) -> Heuristic:
    from heuristics.qap.greedy import Greedy

    return Greedy()


def _tabu(problem: QAP) -> Heuristic:
    from heuristics.qap.tabu import Tabu

    return Tabu(problem)


def _initial_bound(problem: QAP) -> float:
    from relaxations.qap.levelled import closed_form_bound

    return closed_form_bound(problem)


def _preference(problem: QAP) -> tuple[str, ...]:
    return ("rlt1", *LEVELLING) if problem.size <= _LARGEST_RLT else ("gilmore-lawler",)


RECIPE = Recipe(
    summary="quadratic assignment",
    problem_type=QAP,
    relaxations={"rlt1": combinatorial("dual ascent on the level-1 RLT", _rlt1), **LEVELLING},
    heuristics={
        "greedy": PluginEntry("place the busiest item first", _greedy),
        "tabu": PluginEntry("tabu search over exchanges of two items", _tabu),
    },
    preference=_preference,
    initial_bound=_initial_bound,
)
