"""Big-M costs: finite and of ordinary size, in place of unusable or prohibitive ones.

A big-M cost is never above the cost that it replaces, so every bound stays valid. It is high enough
that a customer who has no other choice lifts the plan above the *objective limit*, which every plan
of ordinary pairs is below.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.location.costs import PairCosts, PowerCosts
from bnb.problems.location.problem import BrokenRule, LocationProblem
from bnb.problems.pairs.pairs import Pairs
from bnb.protocols import Objective

PROHIBITIVE = 100.0
"""A pair is prohibitive if it costs this many times more than the dearest plan of the others."""
LARGEST_BIG_M = 1e90


class BigM(LocationProblem):
    """A problem as its relaxations and heuristics see it. Solutions are judged on the `original`.

    It is also of the original's class, and shares the fields that `changes` does not replace.
    """

    original: LocationProblem
    objective_limit = math.inf
    """Bounds and fixings need hold only for plans that cost less."""
    prohibitive = False
    """Whether there may be plans above the objective limit."""

    def __init__(self, original: LocationProblem, changes: dict[str, Any]) -> None:
        shared = {field.name: vars(original)[field.name] for field in dataclasses.fields(original)}
        self._store(**shared | changes, original=original)

    @property
    def usable(self) -> Bools | None:
        return self.original.usable

    def __reduce__(self) -> Any:
        return for_search, (self.original, not self.prohibitive)

    def evaluate(self, solution: Solution) -> float:
        try:
            return self.original.evaluate(solution)
        except BrokenRule:
            return math.inf  # so a heuristic may compare such a plan; the search refuses it

    def values(self, solution: Solution, block: str) -> Floats:
        return self.original.values(solution, block)

    def serving_sites(self, solution: Solution) -> Ints:
        return self.original.serving_sites(solution)

    def objective_traits(self) -> Objective:
        return self.original.objective_traits()

    def fingerprint(self) -> str:
        return self.original.fingerprint()


@functools.cache
def _big_m_class(member: type) -> type:
    return type(member.__name__, (BigM, member), {})


def for_search(problem: LocationProblem, at_face_value: bool = False) -> Any:
    """The problem with big-M costs, or itself if it has no rules and needs none.

    `at_face_value` keeps prohibitive costs, for when every plan has proved to need one.
    """
    if isinstance(problem, BigM):
        return problem
    changes = problem.big_m_fields(prohibitive=not at_face_value)
    ruled = problem.restricted or problem.keep or problem.forbid
    if not (changes or ruled or at_face_value):
        return problem
    return _big_m_class(type(problem))(problem, changes)


def big_m_costs(
    costs: PowerCosts, site_costs: tuple[float, float], most_open: int, prohibitive: bool
) -> dict[str, Any]:
    """The changes for `BigM`: none if all costs are ordinary, or a customer has no finite one.

    `site_costs` bound from both sides what a plan pays beside service.
    """
    cost, r = costs.weights, costs.exponent
    largest, width = cost.max(), site_costs[1] - site_costs[0]
    wide = largest == math.inf or largest - cost.min() > PROHIBITIVE * width
    suspect = prohibitive and wide and _has_leap(cost, largest)
    if (largest < math.inf and not suspect) or (least := cost.min(axis=0)).max() == math.inf:
        return {}
    finite = np.isfinite(cost)
    ordinary = _ordinary(cost - least, width, most_open) if suspect else finite
    if ordinary.all():
        return {}
    dearest = cost.max(axis=0, where=ordinary, initial=-np.inf)
    big_m, limit = _big_m_and_limit(least, dearest, site_costs)
    most = big_m
    if r > 1:  # a dear pair still draws a little flow, so only a vast cost will do
        vast = np.log(2 * limit) + (r - 1) * np.log(1e12 * len(cost))
        most = np.full(len(least), 2 * limit)
        big_m = np.maximum(most, np.exp(min(vast, np.log(LARGEST_BIG_M))))
    seen, dear = np.minimum(cost, big_m), (finite & ~ordinary).any(axis=0)
    return {
        "service_cost": seen,
        "costs": PowerCosts(seen, r, np.where(dear, most, dearest), highest_price=r * 2 * limit),
        "objective_limit": limit,
        "prohibitive": bool(dear.any()),
    }


def big_m_pairs(pairs: Pairs, site_costs: tuple[float, float]) -> dict[str, Any]:
    """As `big_m_costs`. The big-M cost is the cap."""
    if pairs.complete or (least := pairs.homes[1]).max() == math.inf:
        return {}
    big_m, limit = _big_m_and_limit(least, pairs.dearest(), site_costs)
    seen = dataclasses.replace(pairs, cap=np.minimum(pairs.cap, big_m))
    return {"service_cost": seen, "costs": PairCosts(seen), "objective_limit": limit}


def _big_m_and_limit(
    least: Floats, dearest: Floats, site_costs: tuple[float, float]
) -> tuple[Floats, float]:
    """Each customer's big-M cost and the objective limit, from the range of its ordinary costs."""
    span = site_costs[1] - site_costs[0] + float((dearest - least).sum())
    step = max(span, 1e-3 * (abs(site_costs[0]) + float(np.abs(least).sum()))) or 1.0
    big_m = least + 3 * step
    limit = site_costs[0] + float(least.sum()) + 1.5 * step
    return np.ceil(big_m) if step >= 1 else big_m, limit  # whole costs stay whole


def _has_leap(cost: Floats, largest: float) -> bool:
    """A quick test that most instances fail: a wide gap among the costs of a few customers."""
    sample = cost[:, :: max(1, cost.shape[1] // 8)]
    if largest == math.inf:
        largest = cost.max(where=cost < math.inf, initial=0.0)
    sizes = np.sort(np.abs(np.append(sample, largest)))
    sizes = sizes[(sizes > 0) & (sizes < math.inf)]
    return bool((sizes[1:] > PROHIBITIVE * sizes[:-1]).any())


def _ordinary(excess: Floats, width: float, most_open: int) -> Bools:
    """The pairs below the first wide gap in cost that leaves enough of them to serve everyone."""
    level = 0.0
    while True:
        below = excess <= level
        following = excess.min(where=~below, initial=np.inf)
        if following == math.inf:
            return below
        reach = PROHIBITIVE * (width + excess.max(axis=0, where=below, initial=0.0).sum())
        served = np.sort(below.sum(axis=1))[::-1][:most_open].sum()
        if following > reach > 0 and served >= excess.shape[1]:
            return below
        level = max(reach, following)
