"""The p-median quadratic problem."""

import numpy as np

from bnb.common import Floats
from bnb.limits import Deadline
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.pmedian import PMedian
from bnb.regions import Regions
from cuts.pmedian.benders import BendersCuts
from cuts.pmedian.pair_limit import PairLimits
from cuts.policy import CutPolicy
from quadbnb.recipes.location import KERNEL_SEARCH, dual, interchange, needs_matrix
from quadbnb.recipes.recipe import (
    COST_KEYS,
    LocationEntry,
    PluginEntry,
    Recipe,
    RelaxationEntry,
    of_problem,
    part,
    plain,
    sample,
)
from relaxations.pmedian.closed_form import closed_form_bound


def _on_points() -> PMedian:
    points = np.random.default_rng(0).uniform(0, 1000, (1200, 2))
    return PMedian(10, np.zeros(len(points)), Pairs.from_points(points, points))


def _preference(problem: PMedian) -> tuple[str, ...]:
    fastest = ("sdp", "rlt") if problem.has_interaction else ("dual", "rlt", "sdp")
    return (*fastest, "sdp-subgradient", "sdp-weak")


def _interacts(problem: PMedian, _constrained: object = None) -> str | None:
    return "it takes no interaction costs" if problem.has_interaction else None


def _bounds_by_p(problem: PMedian, deadline: Deadline) -> Floats:
    from relaxations.pmedian.subgradient import bounds_by_p

    return bounds_by_p(problem, range(problem.sites + 1), deadline)


_RULES = {"regions": lambda: Regions(lambda problem: problem.costs.weights)}
_FEW_ROUNDS = CutPolicy(root_rounds=20, node_rounds=2)

RECIPE = Recipe(
    summary="Open p sites, with opening, service and pairwise interaction costs",
    problem_type=PMedian,
    relaxations={
        "sdp": RelaxationEntry(
            "Pereira and Cunha's SDP with row-wise Benders cuts and triangle inequalities, by ADMM",
            of_problem("relaxations.pmedian.semidefinite:StrongSdp"),
            certifies=True,
            blocks=("open",),
            branching="native",
            rules=_RULES,
            policy=_FEW_ROUNDS,
        ),
        "sdp-subgradient": RelaxationEntry(
            "Pereira and Cunha's SDP by their Lagrangian method",
            of_problem("relaxations.pmedian.subgradient:SubgradientRelaxation"),
            blocks=("open",),
            branching="most-fractional",
            rules=_RULES,
            policy=_FEW_ROUNDS,
        ),
        "sdp-weak": RelaxationEntry(
            "The earlier SDP of Yang et al., for comparison",
            of_problem("relaxations.pmedian.semidefinite:weak_sdp"),
            blocks=("open",),
            branching="native",
            rules=_RULES,
            policy=_FEW_ROUNDS,
        ),
        "dual": RelaxationEntry(
            "The LP bound without interaction costs, from prices on the customers, compiled",
            dual,
            certifies=True,
            blocks=("open",),
            branching="native",
            rules=_RULES,
            unfit=_interacts,
        ),
        "rlt": RelaxationEntry(
            "The first-level RLT as an LP, with Benders cuts in place of assignments",
            of_problem("relaxations.pmedian.rlt:RltRelaxation"),
            is_lp=True,
            required_cuts=("benders", "pair-limit"),
            rules=_RULES,
            policy=CutPolicy(root_tailing=1e-8, node_rounds=20, node_tailing=1e-4),
        ),
    },
    cuts={
        "benders": PluginEntry("Optimality cuts on each customer's service cost", BendersCuts),
        "pair-limit": PluginEntry("A pair is open no more than either site", PairLimits),
    },
    heuristics={
        "greedy": PluginEntry(
            "Open the cheapest site, p times", plain("heuristics.location.search:Greedy")
        ),
        "swap": PluginEntry(
            "Exchange an open site for a closed one, with restarts",
            interchange("swap", "SwapSearch"),
        ),
        "rounding": PluginEntry(
            "Open the p sites of largest relaxed value",
            lambda problem: part("heuristics.location.search:Rounding")(problem.pairs is None),
        ),
        "tabu": PluginEntry(
            "Swaps with a tabu list, without interaction costs",
            part("heuristics.location.tabu:Tabu"),
            unfit=lambda problem: _interacts(problem) or needs_matrix(problem),
        ),
        "kernel-search": KERNEL_SEARCH,
    },
    preference=_preference,
    initial_bound=closed_form_bound,
    generators={"pmedian": "quadbnb.generators.pmedian:generate"},
    tiny=sample("pmedian", sites=8, p=3),
    warm_up=[sample("pmedian", sites=16, p=4, interaction=share) for share in (1, 0)],
    warm_up_large=[_on_points],
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:pmedian"),
        ("p", *COST_KEYS, "interaction_cost_per_km", "capacity", "min_load", "single_source"),
        proofs=part("quadbnb.proofs.support:MedianProofs"),
        count_bounds=lambda problem: _bounds_by_p if problem.pairs is None else None,
    ),
)
