"""The p-median quadratic problem."""

from bnb.common import Solution
from bnb.problems.pmedian import PMedian
from bnb.protocols import Heuristic, Relaxation
from bnb.search.point import Context
from cuts.pmedian.benders import BendersCuts
from cuts.pmedian.pair_limit import PairLimits
from cuts.policy import CutPolicy
from heuristics.pmedian.greedy import Greedy
from quadbnb.recipes.recipe import PluginEntry, Recipe, RelaxationEntry
from relaxations.pmedian.closed_form import closed_form_bound


def _sdp(context: Context) -> Relaxation:
    from relaxations.pmedian.semidefinite import strong_sdp

    return strong_sdp(context.problem)


def _sdp_weak(context: Context) -> Relaxation:
    from relaxations.pmedian.semidefinite import weak_sdp

    return weak_sdp(context.problem)


def _subgradient(context: Context) -> Relaxation:
    from relaxations.pmedian.subgradient import SubgradientRelaxation

    return SubgradientRelaxation(context.problem)


def _rlt(context: Context) -> Relaxation:
    from relaxations.pmedian.rlt import RltRelaxation

    return RltRelaxation(context.problem)


def _swap(_problem: PMedian) -> Heuristic:
    from heuristics.pmedian.swap import SwapSearch

    return SwapSearch()


def _rounding(_problem: PMedian) -> Heuristic:
    from heuristics.pmedian.rounding import Rounding

    return Rounding()


def _preference(problem: PMedian) -> tuple[str, ...]:
    fastest = ("sdp", "rlt") if problem.has_interaction else ("rlt", "sdp")
    return (*fastest, "sdp-subgradient", "sdp-weak")


def _report(problem: PMedian, solution: Solution) -> dict[str, str]:
    return {f"{part} cost": f"{cost:.10g}" for part, cost in problem.cost_parts(solution).items()}


_FEW_ROUNDS = CutPolicy(root_rounds=20, node_rounds=2)

RECIPE = Recipe(
    summary="Open p sites, with opening, service and pairwise interaction costs",
    problem_type=PMedian,
    relaxations={
        "sdp": RelaxationEntry(
            "Pereira and Cunha's SDP with row-wise Benders cuts and triangle inequalities, by ADMM",
            _sdp,
            blocks=("open",),
            branching="native",
            policy=_FEW_ROUNDS,
        ),
        "sdp-subgradient": RelaxationEntry(
            "Pereira and Cunha's SDP by their Lagrangian method",
            _subgradient,
            blocks=("open",),
            branching="most-fractional",
            policy=_FEW_ROUNDS,
        ),
        "sdp-weak": RelaxationEntry(
            "The earlier SDP of Yang et al., for comparison",
            _sdp_weak,
            blocks=("open",),
            branching="native",
            policy=_FEW_ROUNDS,
        ),
        "rlt": RelaxationEntry(
            "The first-level RLT as an LP, with Benders cuts in place of assignments",
            _rlt,
            required_cuts=("benders", "pair-limit"),
            policy=CutPolicy(root_tailing=1e-8, node_rounds=20, node_tailing=1e-4),
        ),
    },
    cuts={
        "benders": PluginEntry("Optimality cuts on each customer's service cost", BendersCuts),
        "pair-limit": PluginEntry("A pair is open no more than either site", PairLimits),
    },
    heuristics={
        "greedy": PluginEntry("Open the cheapest site, p times", lambda _problem: Greedy()),
        "swap": PluginEntry("Exchange an open site for a closed one, with restarts", _swap),
        "rounding": PluginEntry("Open the p sites of largest relaxed value", _rounding),
    },
    preference=_preference,
    initial_bound=closed_form_bound,
    report=_report,
)
