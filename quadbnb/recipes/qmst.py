"""The recipe for the quadratic minimum spanning tree problem."""

from bnb.problems.qmst import QMST
from bnb.protocols import Heuristic, Relaxation
from bnb.search.point import Context
from quadbnb.recipes.recipe import PluginEntry, Recipe
from quadbnb.recipes.structured import LEVELLING, combinatorial

_LARGEST_RLT = 100  # vertices: a sweep takes n³ steps an edge, however sparse the graph


def _rlt1(context: Context) -> Relaxation:
    from relaxations.levelling.propagation import under_constraints
    from relaxations.qmst.rlt1 import TreeRLT

    return under_constraints(TreeRLT(context.problem), context)


def _greedy(problem: QMST) -> Heuristic:
    from heuristics.qmst.exchange import Greedy

    return Greedy()


def _exchange(problem: QMST) -> Heuristic:
    from heuristics.qmst.exchange import Exchange

    return Exchange(problem)


def _initial_bound(problem: QMST) -> float:
    from relaxations.qmst.levelled import closed_form_bound

    return closed_form_bound(problem)


def _preference(problem: QMST) -> tuple[str, ...]:
    return ("rlt1", *LEVELLING) if problem.vertices <= _LARGEST_RLT else tuple(LEVELLING)


RECIPE = Recipe(
    summary="quadratic minimum spanning tree",
    problem_type=QMST,
    relaxations={"rlt1": combinatorial("dual ascent on the level-1 RLT", _rlt1), **LEVELLING},
    heuristics={
        "greedy": PluginEntry("add the cheapest edge, given those before it", _greedy),
        "exchange": PluginEntry("tabu search over exchanges of one edge", _exchange),
    },
    preference=_preference,
    initial_bound=_initial_bound,
    infeasibility=QMST.disconnection,
)
