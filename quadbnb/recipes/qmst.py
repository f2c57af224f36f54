"""The recipe for the quadratic minimum spanning tree problem."""

from bnb.problems.qmst import QMST
from quadbnb.recipes.recipe import Recipe, part, sample
from quadbnb.recipes.structured import LEVELLING, search_heuristics, with_rlt

_SMALLEST_MIXED = 12  # vertices: below that, rlt1 ends as soon as dnn would
_LARGEST_RLT = 100  # vertices: a sweep takes n³ steps an edge, however sparse the graph


def _preference(problem: QMST) -> tuple[str, ...]:
    if problem.vertices > _LARGEST_RLT:
        return tuple(LEVELLING)
    return ("mixed" if problem.vertices >= _SMALLEST_MIXED else "rlt1", *LEVELLING)


RECIPE = Recipe(
    summary="quadratic minimum spanning tree",
    problem_type=QMST,
    relaxations=with_rlt("relaxations.qmst.rlt1:TreeRLT", "relaxations.qmst.dnn:TreeDNN"),
    heuristics=search_heuristics(
        greedy=("add the cheapest edge, given those before it", "heuristics.qmst.exchange:Greedy"),
        exchange=("tabu search over exchanges of one edge", "heuristics.qmst.exchange:Exchange"),
    ),
    preference=_preference,
    initial_bound=part("relaxations.qmst.levelled:closed_form_bound"),
    infeasibility=QMST.disconnection,
    generators={"qmst": "quadbnb.generators.qmst:generate"},
    tiny=sample("qmst", vertices=5),
    warm_up=[sample("qmst", vertices=8)],
)
