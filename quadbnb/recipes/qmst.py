"""The recipe for the quadratic minimum spanning tree problem."""

from bnb.problems.qmst import QMST
from quadbnb.recipes.recipe import Recipe, part
from quadbnb.recipes.structured import LEVELLING, search_heuristics, with_rlt

_LARGEST_RLT = 100  # vertices: a sweep takes n³ steps an edge, however sparse the graph

RECIPE = Recipe(
    summary="quadratic minimum spanning tree",
    problem_type=QMST,
    relaxations=with_rlt("relaxations.qmst.rlt1:TreeRLT"),
    heuristics=search_heuristics(
        greedy=("add the cheapest edge, given those before it", "heuristics.qmst.exchange:Greedy"),
        exchange=("tabu search over exchanges of one edge", "heuristics.qmst.exchange:Exchange"),
    ),
    preference=lambda p: ("rlt1", *LEVELLING) if p.vertices <= _LARGEST_RLT else tuple(LEVELLING),
    initial_bound=part("relaxations.qmst.levelled:closed_form_bound"),
    infeasibility=QMST.disconnection,
)
