"""The recipe for the quadratic assignment problem."""

from bnb.problems.qap import QAP
from quadbnb.recipes.recipe import Recipe, RelaxationEntry, of_problem, part, sample
from quadbnb.recipes.structured import LEVELLING, search_heuristics, with_rlt

_SMALLEST_MIXED = 16  # below that, rlt1 ends before dnn has bounded the root
_LARGEST_RLT = 200  # its working space takes about 60 n³ bytes
_LARGEST_LP = 30  # it has n⁴ columns


def _preference(problem: QAP) -> tuple[str, ...]:
    if problem.size > _LARGEST_RLT:
        return ("gilmore-lawler",)
    return ("mixed" if problem.size >= _SMALLEST_MIXED else "rlt1", *LEVELLING, "linear")


RECIPE = Recipe(
    summary="quadratic assignment",
    problem_type=QAP,
    relaxations={
        **with_rlt("relaxations.qap.rlt1:AssignmentRLT", "relaxations.qap.dnn:AssignmentDNN"),
        "linear": RelaxationEntry(
            "the level-1 RLT as a linear program, which holds cuts",
            of_problem("relaxations.qap.linear:LinearRLT"),
            is_lp=True,
            unfit=lambda p, _: (
                f"it is for sizes up to {_LARGEST_LP}" if p.size > _LARGEST_LP else None
            ),
        ),
    },
    heuristics=search_heuristics(
        greedy=("place the busiest item first", "heuristics.qap.greedy:Greedy"),
        tabu=("tabu search over exchanges of two items", "heuristics.qap.tabu:Tabu"),
    ),
    preference=_preference,
    initial_bound=part("relaxations.qap.levelled:closed_form_bound"),
    generators={"qap": "quadbnb.generators.qap:generate"},
    tiny=sample("qap", size=4),
    warm_up=[sample("qap", size=8)],
)
