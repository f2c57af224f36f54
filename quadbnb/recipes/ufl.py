"""Uncapacitated facility location."""

import dataclasses

from bnb.problems.location.costs import PowerCosts
from bnb.problems.ufl import UFL
from bnb.protocols import Relaxation
from bnb.regions import Regions
from bnb.search.point import Context
from cuts.policy import CutPolicy
from cuts.ufl.arc_flow import ArcFlow
from cuts.ufl.benders import Benders
from cuts.ufl.customer_cost import SingleCustomerCost, SubsetCustomerCost
from cuts.ufl.vub import StrengthenedVub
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
from relaxations.ufl.closed_form import closed_form_bound

CHEAPEST_FLOWS = "it takes the flows to be the cheapest, which a constraint on `flow` may forbid"
SERVES_ALL = "it takes all demand to be served, and so no unserved_cost"


def _nlp(context: Context) -> Relaxation:
    from relaxations.ufl.nlp import PaperModel

    return PaperModel(context.problem, free_flows="flow" in context.constrained)


def _not_a_power(problem: UFL, constrained: frozenset[str]) -> str | None:
    return None if isinstance(problem.costs, PowerCosts) else "it needs a power of the flow"


def _not_squared(problem: UFL) -> str | None:
    squared = isinstance(problem.costs, PowerCosts) and problem.exponent == 2
    return None if squared else "it needs service_cost with exponent 2"


def _not_linear(problem: UFL) -> str | None:
    linear = isinstance(problem.costs, PowerCosts) and problem.costs.exponent == 1
    return None if linear else "it needs service_cost with exponent 1 or less"


def _linear_unfit(problem: UFL, constrained: frozenset[str]) -> str | None:
    if not isinstance(problem.costs, PowerCosts) or problem.costs.exponent not in (1, 2):
        return "it needs service_cost with exponent 2, or 1 or less"
    return CHEAPEST_FLOWS if "flow" in constrained else None


def _nlp_unfit(problem: UFL, constrained: frozenset[str]) -> str | None:
    if problem.unserved_cost is not None:
        return SERVES_ALL
    concave = problem.exponent < 1 and "flow" in constrained
    return "an exponent below 1 is not convex once flows are constrained" if concave else None


def _alike_sites() -> UFL:
    """Equal opening costs, which call for regions and the longer local searches."""
    return dataclasses.replace(sample("ufl", sites=50, customers=50)(), opening_cost=[8.0] * 50)


_BY_MAX_OPEN = part("relaxations.sensitivity.open_sites:bounds_by_max_open")
RULES = {"regions": lambda: Regions(lambda problem: problem.costs.weights)}
LP_POLICY = CutPolicy(root_rounds=300, node_rounds=10, cuts_per_round=5000, root_tailing=1e-7)
NLP_POLICY = CutPolicy(
    root_rounds=40, root_tailing=1e-4, node_rounds=1, cuts_per_round=400, max_age=4
)

RECIPE = Recipe(
    summary="uncapacitated facility location with convex service costs",
    problem_type=UFL,
    relaxations={
        "dual": RelaxationEntry(
            "the LP bound for linear costs, from prices on the customers, compiled",
            dual,
            certifies=True,
            blocks=("open",),
            branching="native",
            rules=RULES,
            unfit=lambda problem, constrained: _not_linear(problem),
        ),
        "perspective": RelaxationEntry(
            "the perspective bound in `open` alone, compiled",
            part("relaxations.ufl.perspective:Perspective"),
            certifies=True,
            blocks=("open",),
            branching="native",
            rules=RULES,
            unfit=_not_a_power,
        ),
        "benders": RelaxationEntry(
            "HiGHS on `open` and `customer_cost`, with Benders cuts",
            of_problem("relaxations.ufl.lp:BendersMaster"),
            is_lp=True,
            blocks=("open", "customer_cost"),
            required_cuts=("benders",),
            rules=RULES,
            policy=dataclasses.replace(LP_POLICY, node_tailing=1e-4, patience=2),
        ),
        "nlp": RelaxationEntry(
            "the model of Günlük, Lee and Weismantel in Ipopt",
            _nlp,
            holds="convex",
            default_cuts=("benders",),
            branching="reliability",
            rules=RULES,
            policy=NLP_POLICY,
            unfit=_nlp_unfit,
        ),
        "linear": RelaxationEntry(
            "their linear reformulation in HiGHS",
            of_problem("relaxations.ufl.lp:LinearModel"),
            is_lp=True,
            default_cuts=("benders",),
            rules=RULES,
            policy=LP_POLICY,
            unfit=_linear_unfit,
        ),
    },
    cuts={
        "vub": PluginEntry(
            "strengthened variable upper bounds", StrengthenedVub, unfit=_not_squared
        ),
        "customer-cost-single": PluginEntry("least cost of one customer", SingleCustomerCost),
        "customer-cost": PluginEntry("least costs of sets of customers", SubsetCustomerCost),
        "arc-flow": PluginEntry("least flow on an arc", ArcFlow, unfit=_not_squared),
        "benders": PluginEntry("Benders optimality cuts", lambda problem: Benders()),
    },
    heuristics={
        "greedy": PluginEntry(
            "opens the best site in turn", plain("heuristics.location.search:Greedy")
        ),
        "rounding": PluginEntry(
            "rounds each node's point", plain("heuristics.location.search:Rounding")
        ),
        "local-search": PluginEntry(
            "adds, drops and swaps", interchange("local-search", "LocalSearch")
        ),
        "tabu": PluginEntry(
            "the same moves with a tabu list, for linear costs",
            part("heuristics.location.tabu:Tabu"),
            unfit=lambda problem: _not_linear(problem) or needs_matrix(problem),
        ),
        "kernel-search": KERNEL_SEARCH,
    },
    initial_bound=closed_form_bound,
    generators={
        "ufl": "quadbnb.generators.ufl:generate",
        "koerkel-ghosh": "quadbnb.generators.ufl:koerkel_ghosh",
    },
    tiny=sample("ufl", sites=8, customers=6),
    warm_up=(
        *(sample("ufl", sites=12, customers=20, exponent=power) for power in (2, 1.5)),
        sample("koerkel-ghosh", sites=20),
    ),
    warm_up_large=(
        _alike_sites,
        sample("koerkel-ghosh", sites=150),
        *(sample("ufl", sites=800, customers=800, exponent=power) for power in (1, 2)),
    ),
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:ufl"),
        (*COST_KEYS, "exponent", "min_open", "max_open"),
        proofs=part("quadbnb.proofs.support:ServiceProofs"),
        count_bounds=lambda problem: _BY_MAX_OPEN if problem.pairs is None else None,
        count_parts=128,
    ),
)
