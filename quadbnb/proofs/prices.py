"""Prices for what the search knows without a relaxation: first bounds, and plain infeasibility."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Bools, Floats, Ints, Solution
from bnb.evidence import Priced
from bnb.problems.balanced.pairs import room_of
from bnb.problems.location.obstacles import customers_apart
from relaxations.balanced.analytical import analytical_bound
from relaxations.pmedian.closed_form import gilmore_lawler_costs


def first_bound(problem: Any) -> float:
    """In place of the closed-form bound: each customer's cost if all sites were open.

    The checker finds those prices itself. `balanced` keeps its own bound, at `first_prices`.
    """
    if problem.kind == "balanced":
        return analytical_bound(problem)
    if problem.kind == "pmedian":
        own = problem.quadratic.diagonal()
        site = (
            gilmore_lawler_costs(problem.quadratic, problem.p) if problem.has_interaction else own
        )
        terms = np.append(problem.service_cost.min(axis=0), np.sort(site)[: problem.p])
    else:
        cost = problem.costs.weights
        with np.errstate(divide="ignore", over="ignore"):
            least = cost.min(axis=0) if problem.exponent == 1 else 1 / (1 / cost).sum(axis=0)
        terms = np.append(least, np.sort(problem.opening_cost)[: problem.open_range[0]])
    return float(terms.sum() - 1e-14 * np.abs(terms).sum())


def first_prices(problem: Any) -> Priced:
    """Those at which the bound of `balanced` is at least that of Schmitt and Singh's Theorem 1."""
    usable = True if problem.usable is None else problem.usable.T
    most = problem.demand * problem.preference.max(axis=1, where=usable, initial=0.0)
    largest = problem.capacity[problem.first_sites()].sum()
    return Priced(-2 * max(1 - most.sum() / largest, 0.0) * most)


def size_of_terms(problem: Any, solution: Solution | None) -> float:
    """Those of a plan's cost, if they can cancel. Rounding follows them, and not the cost."""
    if problem.kind != "pmedian":
        return float(problem.capacity.sum()) if problem.kind == "balanced" else 0.0
    sites = np.arange(problem.sites) if solution is None else np.asarray(solution["open"])
    service = np.abs(problem.service_cost[sites].min(axis=0))
    size = service.sum(where=service < np.inf) + np.abs(problem.opening_cost[sites]).sum()
    pairs = problem.interaction_cost
    return float(size + (0 if pairs is None else np.abs(pairs[np.ix_(sites, sites)]).sum()))


def _prohibitive(problem: Any) -> float:
    """Several times more than the costs of any two plans differ."""
    if problem.kind == "balanced":
        return 4 * float(problem.capacity.sum())
    cost = np.abs(problem.service_cost)
    sites = problem.quadratic if problem.kind == "pmedian" else problem.opening_cost
    return (
        4 * float(np.abs(sites).sum() + cost.max(axis=0, where=cost < np.inf, initial=0).sum())
        or 1.0
    )


def settled(problem: Any, sites: Ints) -> Iterator[Priced]:
    """For `cfl` with just these sites: the prices of the cheapest flows, or of a bottleneck."""
    usable, network = problem.usable, problem.network
    if not len(sites) or (usable is not None and not usable[sites].any(axis=0).all()):
        return
    rents, plan = np.zeros(problem.sites), network.plan(sites)
    if plan.cost < np.inf:
        rents[sites] = np.maximum(plan.rent, 0.0)
        yield Priced(plan.price, rents=rents)
    elif usable is not None:
        full = network.bottleneck(sites)
        stuck = problem.demand * ~usable[np.setdiff1d(sites, full)].any(axis=0)
        if (excess := stuck.sum() - network.market.capacity[full].sum()) > 0:
            rents[full] = rate = _prohibitive(problem) / excess
            yield Priced(rate * stuck, rents=rents)


def refutations(problem: Any) -> Iterator[Priced]:
    """Prices at which the bound passes every plan's cost, if a count shows that there is none."""
    allowed = problem.domain().upper[: problem.sites] > 0
    if problem.usable is not None:
        apart = customers_apart(problem, problem.usable.T & allowed)
        if len(apart) > problem.open_range[1] - len(problem.kept):
            prices = np.zeros(problem.customers)
            prices[apart] = _prohibitive(problem)
            yield Priced(prices)
    if problem.kind == "cfl" and problem.usable is not None:
        yield from settled(problem, np.flatnonzero(allowed))
    if problem.kind == "balanced":
        least, room = _least_loads(problem.for_search(), allowed), room_of(problem)
        if 0 < (excess := least.sum() - room[problem.first_sites()].sum()) < np.inf:
            yield Priced(_prohibitive(problem) / excess * least)


def _least_loads(problem: Any, allowed: Bools) -> Floats:
    room = np.where(allowed, room_of(problem), -1.0)
    blocks = (weight for _, weight in problem.weight_blocks())
    return np.concatenate([w.min(axis=1, where=w <= room, initial=np.inf) for w in blocks])
