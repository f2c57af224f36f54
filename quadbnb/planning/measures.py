"""What a plan means to those who travel: how far, how many within a distance, and who further."""

import math
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints, InvalidSolution
from bnb.limits import Deadline
from bnb.problems.cover import Cover
from bnb.problems.location import LocationProblem
from quadbnb.planning import wording
from quadbnb.planning.plan import Plan
from quadbnb.recipes import location_entry
from quadbnb.recipes.recipe import part

REMOTE = 4
"""Trips of more than so many times the mean do not set the steps of a table."""
TODAY_NODES = 20
"""For the assignment of whole customers to today's sites."""
_ROUND = [float(f"{digits}e{power}") for power in range(-6, 12) for digits in (1, 1.5, 2, 3, 5)]


class Measure(NamedTuple):
    label: str
    value: float
    text: str
    within: float | None = None
    """For a share of the demand, the distance that it lies within."""

    def against(self, today: "Measure") -> str:
        if self.within is not None:
            return f"{100 * (self.value - today.value):+.1f} points"
        return f"{(self.value - today.value) / abs(today.value):+.1%}" if today.value else "-"


def objective(plan: Plan) -> Measure:
    name = location_entry(plan.problem.kind).objective_name
    return Measure(name, plan.objective, wording.amount(plan.objective))


def mean_distance(plan: Plan) -> Measure:
    mean = plan.mean_distance or 0.0
    return Measure("Mean distance", mean, wording.length(plan.problem, mean))


def longest_distance(plan: Plan) -> Measure:
    longest = float(np.max(_lengths(plan), initial=0))
    return Measure("Longest distance", longest, wording.length(plan.problem, longest))


def share_within(plan: Plan, distance: float) -> Measure:
    share = float(shares_within(plan, [distance])[0])
    label = f"Demand within {wording.length(plan.problem, distance)}"
    return Measure(label, share, wording.percent(share), distance)


def headline(plan: Plan) -> Measure:
    """The recipe's own; else the objective, or the mean distance if the objective is just that."""
    if (own := location_entry(plan.problem.kind).headline) is not None:
        return own(plan)
    return mean_distance(plan) if plan.is_travel else objective(plan)


def demand_served(plan: Plan) -> Measure:
    share = float((1 - plan.unserved @ _demand_shares(plan)).round(10))
    return Measure("Demand served", share, wording.percent(share), math.inf)


def of_cover(plan: Plan) -> Measure:
    """The share that p sites cover, or what it takes to cover the share that was asked for."""
    problem: Any = plan.problem
    if problem.p is not None:
        return share_within(plan, problem.within)
    name = "Opening cost" if problem.opening_cost.any() else "Open sites"
    return Measure(name, plan.objective, wording.amount(plan.objective))


def promised(plan: Plan) -> float | None:
    """The distance that the problem asks about, if any."""
    return plan.problem.within if isinstance(plan.problem, Cover) else headline(plan).within


def _lengths(plan: Plan) -> Floats:
    assert plan.distance is not None
    return plan.distance


def _demand_shares(plan: Plan) -> Floats:
    weights = plan.demand if plan.demand.any() else np.ones(len(plan.demand))
    return weights / weights.sum()


def shares_within(plan: Plan, distances: Any) -> Floats:
    """The share of all demand that is served within each of these distances."""
    order = np.argsort(lengths := _lengths(plan))
    shares = plan.pairs.share * _demand_shares(plan)[plan.pairs.customer]
    reached = np.append(0.0, shares[order].cumsum()).round(10)
    return reached[np.searchsorted(lengths[order], distances, side="right")]


def round_distances(longest: float, count: int) -> list[float]:
    """So many round numbers, of which only the last reaches `longest`."""
    return _ROUND[: int(np.searchsorted(_ROUND, longest)) + 1][-count:] if longest else [0.0]


def trips(plan: Plan) -> Floats:
    """Each customer's distance, as a mean over its shares; infinite if it is not served."""
    pairs, count = plan.pairs, plan.problem.customers
    total, share = (
        np.bincount(pairs.customer, pairs.share * k, count) for k in (_lengths(plan), 1)
    )
    return np.divide(total, share, out=np.full(count, np.inf), where=share > 0)


def further(plan: Plan, than: Plan) -> tuple[Ints, float]:
    """Who travels further, the greatest increase first, and their share of the demand."""
    new, old = trips(plan), trips(than)
    who = np.flatnonzero(new > old * (1 + 1e-9))
    order = np.argsort(old[who] - new[who], kind="stable")
    return who[order], float(_demand_shares(plan)[who].sum())


def plan_today(problem: LocationProblem) -> Plan | None:
    """Also where today's sites break `max_distance`, which may be why they are to change."""
    if problem.today is None or not problem.has_distances:
        return None
    present = problem.as_they_are(sites := problem.sites_in("today"))
    solution: Any = {"open": sites}
    if problem.single_source:
        search = part("quadbnb.solving:inner_search")
        solution = search(present, (), Deadline(), node_limit=TODAY_NODES).solution
    try:
        return Plan(present, solution)
    except InvalidSolution:
        return None


def of_point(plan: Plan, today: Plan | None) -> dict[str, Any]:
    """The figures for one point of the curve over the number of sites."""
    if plan.distance is None:
        return {}
    own = promised(plan)
    distances = _ROUND if own is None else [own]
    return {
        "mean_distance": mean_distance(plan).value,
        "longest_distance": longest_distance(plan).value,
        **dict(zip(map(_key, distances), shares_within(plan, distances).tolist(), strict=True)),
        **({} if today is None else {"share_further": further(plan, today)[1]}),
    }


def of_curve(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """`of_point`'s figures, with the shares cut down to three distances that tell plans apart."""
    longest = [min(p["longest_distance"], REMOTE * p["mean_distance"]) for p in points if p]
    if not longest or any(_key(_ROUND[0]) not in point for point in points if point):
        return points
    wanted = round_distances(float(np.median(longest)), 6)[::2]
    unwanted = {_key(distance) for distance in _ROUND if distance not in wanted}
    return [{key: v for key, v in point.items() if key not in unwanted} for point in points]


def _key(distance: float) -> str:
    return f"share_within_{distance:.12g}"
