"""The p-centre problem."""

from typing import Any

import numpy as np

from bnb.common import Solution
from bnb.problems.centre import Centre
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.pmedian import PMedian
from bnb.search.point import Context
from quadbnb.recipes.recipe import (
    LocationEntry,
    PluginEntry,
    Recipe,
    RelaxationEntry,
    part,
    plain,
    sample,
)

TIE_PAIRS = 400_000
"""The search for a short mean distance gets so many nodes, divided by the number of pairs."""
_search = part("quadbnb.solving:inner_search")


def _find_cover(cover: Any, rows: Any, deadline: Any, start: Any, most: int, nodes: Any) -> Any:
    """The gap is so wide that the first cover ends the search."""
    heuristics = [part("heuristics.location.covering:Covering")(cover, start), "rounding"]
    options = {"cutoff": most + 1, "gap": 0.999, "heuristics": heuristics, "node_limit": nodes}
    return _search(cover, rows, deadline, **options)


def _first_bound(problem: Centre) -> float:
    return float(problem.nearest(np.arange(problem.sites))[1].max())


def _shortest_mean(context: Context) -> Solution | None:
    """A good p-median among the plans that keep to the incumbent's radius."""
    problem, table, radius = context.problem, context.problem.table, context.objective
    weight = problem.customer_weights
    rules = {"keep": problem.kept, "forbid": problem.forbidden}
    cost: Any
    if isinstance(table, Pairs):
        cost, rules["max_distance"] = table.weighted(weight), radius
    else:
        cost = np.where(table <= radius, np.minimum(table, radius) * weight, np.inf)
    median = PMedian(problem.p, np.zeros(problem.sites), cost, **rules)
    rows = [row for row in context.constraint_rows() if row.function is None]
    options = {"start": context.incumbent, "node_limit": TIE_PAIRS // table.size}
    return _search(median, rows, context.deadline, **options).solution


RECIPE = Recipe(
    summary="Open p sites, so that the longest distance to one is least",
    problem_type=Centre,
    relaxations={
        "radius": RelaxationEntry(
            "A search over the radius, for covers of the customers who are hardest to reach",
            lambda context: part("relaxations.cover.radius:Radius")(context, _find_cover),
            branching="native",
        ),
    },
    heuristics={
        "greedy": PluginEntry(
            "Serve the farthest customer, p times",
            plain("heuristics.location.farthest:FarthestFirst"),
        ),
    },
    initial_bound=_first_bound,
    tie_break=_shortest_mean,
    generators={"centre": "quadbnb.generators.reach:centre"},
    tiny=sample("centre", sites=8, customers=12, p=3),
    warm_up=[sample("centre", sites=60, p=6)],
    warm_up_large=[sample("centre", sites=1000, p=20)],
    location=LocationEntry(
        part("quadbnb.formats.cases.problems:centre"),
        ("p", "opening_cost", "max_opening_cost"),
        aim=lambda _: ", so that the longest distance is least; and then the mean short.",
        objective_name="Longest distance",
        headline=part("quadbnb.planning.measures:longest_distance"),
    ),
)
