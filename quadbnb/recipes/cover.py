"""Covering."""

from typing import Any

import numpy as np

from bnb.problems.cover import Cover
from bnb.regions import Regions
from quadbnb.recipes.location import KERNEL_SEARCH, dual, interchange, needs_matrix
from quadbnb.recipes.recipe import (
    LocationEntry,
    PluginEntry,
    Recipe,
    RelaxationEntry,
    part,
    plain,
    sample,
)

_RULES = {"regions": lambda: Regions(lambda problem: problem.costs.weights)}


def _partial(problem: Cover, _constrained: object = None) -> str | None:
    return "it takes p, or a share of 1" if problem.partial else None


def _without_p(problem: Cover) -> str | None:
    return "it needs p" if problem.p is None else None


def _allowed(problem: Cover) -> Any:
    return np.setdiff1d(np.arange(problem.sites), problem.forbidden)


def _first_bound(problem: Cover) -> float:
    """The demand that no site covers, or the cheapest site."""
    if problem.p is None:
        return float(problem.site_cost.min())
    return float(problem.left_out_by(_allowed(problem)) @ problem.customer_weights) * (1 - 1e-14)


def _shortfall(problem: Cover) -> str | None:
    called = "the sites outside forbid" if len(problem.forbidden) else "all the sites"
    return problem.shortfall(_allowed(problem), called)


def _aim(problem: Cover) -> str:
    within = f"within {part('quadbnb.planning.wording:length')(problem, problem.within)} of one."
    if problem.p is not None:
        return f", so that the most demand is {within}"
    least = "at the least opening cost" if problem.opening_cost.any() else "as few as can be"
    share = f"{100 * (problem.share or 0):.10g}% of the" if problem.partial else "all"
    return f", {least}, so that {share} demand is {within}"


RECIPE = Recipe(
    summary="The most demand within a distance of p sites, or the fewest sites for a share of it",
    problem_type=Cover,
    relaxations={
        "dual": RelaxationEntry(
            "The LP bound from prices on the customers, compiled",
            dual,
            certifies=True,
            blocks=("open",),
            branching="native",
            rules=_RULES,
            unfit=_partial,
        ),
        "linear": RelaxationEntry(
            "The LP in HiGHS", part("relaxations.cover.lp:CoverModel"), is_lp=True, rules=_RULES
        ),
    },
    heuristics={
        "covering": PluginEntry(
            "Local search with weights on those left out, for a share",
            part("heuristics.location.covering:Covering"),
            unfit=lambda problem: None if problem.p is None else "it needs a share, and not p",
        ),
        "greedy": PluginEntry(
            "Open the site that covers most, p times",
            plain("heuristics.location.search:Greedy"),
            unfit=_without_p,
        ),
        "swap": PluginEntry(
            "Exchange an open site for a closed one, with restarts",
            interchange("swap", "SwapSearch"),
            unfit=_without_p,
        ),
        "rounding": PluginEntry(
            "Open the sites of largest relaxed value",
            lambda problem: part("heuristics.location.search:Rounding")(
                problem.pairs is None and problem.p is not None
            ),
        ),
        "tabu": PluginEntry(
            "Swaps with a tabu list",
            part("heuristics.location.tabu:Tabu"),
            unfit=lambda problem: _without_p(problem) or needs_matrix(problem),
        ),
        "kernel-search": PluginEntry(
            KERNEL_SEARCH.summary,
            KERNEL_SEARCH.build,
            unfit=lambda problem: _without_p(problem) or KERNEL_SEARCH.unfit(problem),
        ),
    },
    initial_bound=_first_bound,
    infeasibility=_shortfall,
    generators={"cover": "quadbnb.generators.reach:cover"},
    tiny=sample("cover", sites=8, customers=12, p=3),
    warm_up=[sample("cover", sites=30, p=p) for p in (5, 0)],
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:cover"),
        ("within", "p", "share", "opening_cost", "max_opening_cost"),
        rival_keys=("p", "share"),
        aim=_aim,
        objective_name="Objective",
        headline=part("quadbnb.planning.measures:of_cover"),
        proofs=part("quadbnb.proofs.support:CoverProofs"),
    ),
)
