"""Balanced facility location."""

from typing import Any

from bnb.common import Solution
from bnb.problems.balanced import Balanced
from bnb.regions import Regions
from heuristics.balanced.greedy import BalancedGreedy
from quadbnb.recipes.recipe import (
    LocationEntry,
    PluginEntry,
    Recipe,
    RelaxationEntry,
    of_problem,
    part,
    sample,
)
from relaxations.balanced.analytical import analytical_bound, counted_infeasibility

MOST_NLP_PAIRS = 250_000


_lagrangian = part("relaxations.balanced.lagrangian:Lagrangian")


def _too_large_for_nlp(problem: Balanced, _constrained: frozenset[str]) -> str | None:
    if problem.preference.size <= MOST_NLP_PAIRS:
        return None
    return f"it has a variable for every user and site, and takes {MOST_NLP_PAIRS:,} at most"


def _dive(problem: Balanced) -> Any:
    from heuristics.balanced.diving import Diving

    return Diving(problem, _lagrangian)


def _report(_problem: Any, solution: Solution) -> dict[str, str]:
    used = [solution["utilisation"][site] for site in solution["open"]]
    return {
        "utilisation": f"{min(used):.1%} to {max(used):.1%}",
        "overall access": f"{solution['overall_access']:.1%}",
        "weighted CV": f"{solution['coefficient_of_variation']:.1%}",
    }


RECIPE = Recipe(
    summary="balanced facility location: high and even use of capacitated sites",
    problem_type=Balanced,
    relaxations={
        "lagrangian": RelaxationEntry(
            "prices each user's assignment and solves each site exactly",
            lambda context: _lagrangian(context.problem),
            certifies=True,
            blocks=("open", "assignment"),
            branching="native",
            rules={"regions": lambda: Regions(lambda problem: problem.preference.T)},
        ),
        "nlp": RelaxationEntry(
            "the continuous model through Ipopt, for small cases",
            of_problem("relaxations.balanced.nlp:ContinuousModel"),
            holds="convex",
            branching="native",
            unfit=_too_large_for_nlp,
        ),
    },
    heuristics={
        "greedy": PluginEntry("Schmitt and Singh's Algorithm 1", lambda problem: BalancedGreedy()),
        "local-search": PluginEntry(
            "shifts, exchanges and site swaps", part("heuristics.balanced.local_search:LocalSearch")
        ),
        "rounding": PluginEntry(
            "rounds the relaxed point, repairs it and searches on",
            part("heuristics.balanced.rounding:Rounding"),
        ),
        "dive": PluginEntry("dives on the multipliers, mixed with the incumbent", _dive),
    },
    initial_bound=analytical_bound,
    infeasibility=counted_infeasibility,
    report=_report,
    generators={"balanced": "quadbnb.generators.balanced:generate"},
    tiny=sample("balanced", sites=3, customers=5),
    warm_up=[sample("balanced", sites=12, customers=30)],
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:balanced"),
        ("budget", "preference"),
        aim=lambda _: " and send each customer to one, so that their use is high and even.",
        objective_name="Imbalance",
        csv_columns=("capacity", "load", "utilisation", "site", "demand", "preference"),
        proofs=part("quadbnb.proofs.support:BalancedProofs"),
        count_bounds=part("relaxations.balanced.budgets:BudgetBounds"),
    ),
)
