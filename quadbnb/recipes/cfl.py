"""Capacitated facility location."""

import dataclasses

from bnb.problems.cfl import CFL
from cuts.cfl.benders import CapacitatedBenders
from cuts.cfl.perspective import PerspectiveCuts
from quadbnb.recipes.recipe import (
    COST_KEYS,
    LocationEntry,
    PluginEntry,
    Recipe,
    RelaxationEntry,
    part,
    plain,
    sample,
)
from quadbnb.recipes.ufl import LP_POLICY, NLP_POLICY, SERVES_ALL
from relaxations.cfl.closed_form import closed_form_bound, shortage

CHEAPEST_FLOWS = "it takes the flows to be the cheapest, which a constraint may forbid"


def _packs(problem: CFL, _constrained: object = None) -> str | None:
    return "it takes neither single_source nor min_load" if problem.packs else None


def _beyond_classical(problem: CFL, _constrained: object = None) -> str | None:
    return _packs(problem) if problem.unserved_cost is None else SERVES_ALL


def _flows_constrained(problem: CFL, constrained: frozenset[str]) -> str | None:
    return CHEAPEST_FLOWS if constrained & problem.free_blocks else _beyond_classical(problem)


def _linear_unfit(problem: CFL, constrained: frozenset[str]) -> str | None:
    if problem.interaction_cost is not None:
        return "it takes no interaction costs"
    return None if problem.exponent == 1 else _flows_constrained(problem, constrained)


def _whole() -> CFL:
    return dataclasses.replace(sample("cfl", sites=12, customers=20)(), single_source=True)


RECIPE = Recipe(
    summary="capacitated facility location with linear or quadratic service costs",
    problem_type=CFL,
    relaxations={
        "lagrangian": RelaxationEntry(
            "prices on the customers and a knapsack over the sites, compiled",
            part("relaxations.cfl.lagrangian:Lagrangian"),
            certifies=True,
            blocks=("open",),
            unfit=_packs,
        ),
        "knapsack": RelaxationEntry(
            "the same with a knapsack at each site, for whole customers and least loads",
            part("relaxations.cfl.knapsacks:Knapsacks"),
            blocks=("open",),
            branching="native",
            unfit=lambda problem, _: (
                None if problem.packs else "it needs single_source or min_load"
            ),
        ),
        "linear": RelaxationEntry(
            "the strong model in HiGHS, with tangents for squared flows",
            part("relaxations.cfl.models:linear"),
            is_lp=True,
            required_cuts=("perspective",),
            policy=LP_POLICY,
            unfit=_linear_unfit,
        ),
        "benders": RelaxationEntry(
            "HiGHS on `open` and `customer_cost`, with Benders cuts",
            part("relaxations.cfl.models:benders"),
            blocks=("open", "customer_cost"),
            is_lp=True,
            required_cuts=("benders",),
            policy=dataclasses.replace(LP_POLICY, node_tailing=1e-4, patience=2),
            unfit=_flows_constrained,
        ),
        "nlp": RelaxationEntry(
            "the model with flows in Ipopt",
            part("relaxations.cfl.models:nlp"),
            holds="convex",
            default_cuts=("benders",),
            branching="reliability",
            policy=NLP_POLICY,
            unfit=_beyond_classical,
        ),
    },
    cuts={
        "benders": PluginEntry(
            "Benders optimality cuts", lambda _: CapacitatedBenders(), unfit=_beyond_classical
        ),
        "perspective": PluginEntry("tangents of each customer's cost", lambda _: PerspectiveCuts()),
    },
    heuristics={
        "greedy": PluginEntry(
            "opens the cheapest site per unit in turn",
            plain("heuristics.cfl.construction:Greedy"),
        ),
        "rounding": PluginEntry(
            "rounds each node's point", plain("heuristics.cfl.construction:Rounding")
        ),
        "local-search": PluginEntry(
            "adds, drops and swaps", plain("heuristics.cfl.local_search:LocalSearch")
        ),
        "assignment": PluginEntry(
            "shifts and swaps whole customers",
            plain("heuristics.cfl.assignment:Assignment"),
            unfit=lambda problem: None if problem.single_source else "it needs single_source",
        ),
    },
    repair=part("heuristics.cfl.assignment:repair"),
    initial_bound=closed_form_bound,
    infeasibility=shortage,
    generators={"cfl": "quadbnb.generators.cfl:generate"},
    tiny=sample("cfl", sites=6, customers=6, ratio=2.5),
    warm_up=[sample("cfl", sites=12, customers=20, exponent=power) for power in (1, 2)] + [_whole],
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:cfl"),
        (*COST_KEYS, "exponent", "min_open", "max_open", "capacity", "single_source", "min_load"),
        proofs=part("quadbnb.proofs.support:CapacitatedProofs"),
    ),
)
