"""A plan's figures, by site, by customer and by pair, for every output to share."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Floats, Solution
from bnb.problems.location import LocationProblem, Service, ServiceProblem
from quadbnb.formats.tables.units import KM_PER_UNIT, is_money

Columns = dict[str, Sequence[Any]]
"""A table as plain values under their headers; None is an empty cell."""


class Plan:
    """A valid solution of a location problem."""

    def __init__(self, problem: LocationProblem, solution: Solution) -> None:
        self.problem, self.solution = problem, solution
        self.objective = problem.objective_traits().outward(problem.evaluate(solution))
        self.is_open = problem.values(solution, "open") > 0.5
        self.has_demand = problem.demand is not None
        self.demand = problem.customer_weights
        self.pairs = self._nearest_if_free(problem.service(solution))
        self.served = self.pairs.share * self.demand[self.pairs.customer]
        self.figures = problem.pair_figures(self.pairs)
        self.distance = problem.distance(self.pairs.site, self.pairs.customer)
        order = np.lexsort((-self.pairs.share, self.pairs.customer))
        reached, first = np.unique(self.pairs.customer[order], return_index=True)
        self.main = np.full(problem.customers, -1)
        """For each customer, the pair with its largest share; −1 if it has none."""
        self.main[reached] = order[first]
        self.serving = np.append(self.pairs.site, -1)[self.main]
        self.unserved = problem.unserved(solution)
        """The share of each customer that is not served or, in a cover, not covered."""
        self.is_split = len(self.pairs.site) > len(reached) or bool((self.unserved % 1).any())

    def _nearest_if_free(self, pairs: Service) -> Service:
        """A customer with no demand costs nothing anywhere, so it is shown at its nearest site."""
        problem, opened = self.problem, np.flatnonzero(self.is_open)
        idle = np.flatnonzero(self.demand == 0)
        if not (isinstance(problem, ServiceProblem) and len(idle) and problem.has_distances):
            return pairs
        if (cost := problem.service_cost) is None or pairs.cost is None or problem.single_source:
            return pairs
        if problem.pairs is not None:
            if problem.capacity is None:
                return pairs  # which has every customer at its nearest site
            cost = problem.pairs
        free = (cost[np.ix_(opened, idle)] == 0) & problem.can_serve(opened[:, None], idle)
        lengths = np.where(free, problem.distance(opened[:, None], idle), np.inf)  # type: ignore
        site, idle = opened[lengths.argmin(axis=0)][free.any(axis=0)], idle[free.any(axis=0)]
        stay = ~np.isin(pairs.customer, idle)
        moved = (site, idle, np.ones(len(idle)), np.zeros(len(idle)))
        parts = [np.append(np.asarray(a)[stay], b) for a, b in zip(pairs, moved, strict=True)]
        order = np.argsort(parts[1], kind="stable")
        return Service(*(part[order] for part in parts))

    @cached_property
    def site_costs(self) -> dict[str, Floats]:
        return self.problem.site_costs(self.solution)

    @property
    def costs(self) -> dict[str, float]:
        """The parts that add up to the objective."""
        costs = {part: float(cost.sum()) for part, cost in self.site_costs.items()}
        price = self.problem.unserved_cost
        return costs if price is None else costs | {"unserved": price * self.unserved_demand}

    @property
    def unserved_demand(self) -> float:
        return float(self.unserved @ self.demand)

    @property
    def is_travel(self) -> bool:
        """Whether the cost of those served is demand × distance, with no price on either."""
        costs, unit = self.costs, self.problem.distance_unit or "km" * self.problem.on_earth
        if self.distance is None or "service" not in costs or is_money(unit):
            return False
        paid, travel = self.objective - costs.get("unserved", 0.0), self.served @ self.distance
        return any(math.isclose(paid, k * travel) for k in (1, KM_PER_UNIT.get(unit, 1)))

    @property
    def mean_distance(self) -> float | None:
        """Weighted by demand."""
        if self.distance is None or not len(self.distance):
            return None
        weights = self.served if self.served.any() else self.pairs.share
        return float(np.average(self.distance, weights=weights))

    def _named(self, what: str) -> Columns:
        """The ids of each "site" or "customer", and their names if they have those too."""
        count, names, labels = self.problem.roster(what)
        return {"id": list(names or range(count))} | ({} if labels is None else {"name": labels})

    def changes(self) -> list[str | None]:
        """What becomes of each site, seen from today."""
        today = np.isin(np.arange(self.problem.sites), self.problem.sites_in("today"))
        words = {(True, True): "stays", (False, True): "opens", (True, False): "closes"}
        return [words.get(pair) for pair in zip(today.tolist(), self.is_open.tolist(), strict=True)]

    def sites(self) -> Columns:
        problem, site = self.problem, self.pairs.site

        def total(values: Floats) -> Floats:
            return np.bincount(site, values, problem.sites).astype(float)

        table = self._named("site") | {"open": self.is_open.tolist()}
        if problem.today is not None:
            table["change"] = self.changes()
        table["customers"] = np.bincount(self.serving + 1, minlength=problem.sites + 1)[1:].tolist()
        table["demand_served"] = total(self.served).tolist()
        if (covered := self.figures.get("demand_covered")) is not None:
            table["demand_covered"] = total(covered).tolist()
        if (capacity := problem.capacity) is not None:
            load = total(self.figures.get("load", self.served))
            table |= {"capacity": capacity.tolist(), "load": load.tolist()}
            table["utilisation"] = _ratios(load, capacity)
        if self.distance is not None:
            longest = np.full(problem.sites, -1.0)
            np.maximum.at(longest, site, self.distance)
            table["mean_distance"] = _ratios(total(self.served * self.distance), total(self.served))
            table["longest_distance"] = [None if far < 0 else far for far in longest.tolist()]
        if "opening" not in self.site_costs:
            return table | {part: cost.tolist() for part, cost in self.site_costs.items()}
        parts = dict.fromkeys(("opening", "service", "interaction"), np.zeros(problem.sites))
        table |= {f"{part}_cost": cost.tolist() for part, cost in (parts | self.site_costs).items()}
        return table | {"total_cost": np.sum(list(self.site_costs.values()), axis=0).tolist()}

    def customers(self) -> Columns:
        """`site`, `share` and `distance` are of the site that serves most of a customer."""
        pairs = self.pairs
        table = self._named("customer") | self._sites_at(self.serving)
        table["demand"] = self.demand.tolist()

        def main(values: Floats) -> list[float | None]:
            return [None if k < 0 else values.item(k) for k in self.main.tolist()]

        def total(values: Floats) -> Floats:
            return np.bincount(pairs.customer, values, len(self.main)).astype(float)

        if self.problem.unserved_cost is not None:
            table["demand_unserved"] = (self.unserved * self.demand).tolist()
        if self.is_split:
            table["share"] = main(pairs.share)
        if self.distance is not None:
            table["distance"] = main(self.distance)
            if self.is_split:
                table["mean_distance"] = _ratios(
                    total(pairs.share * self.distance), total(pairs.share)
                )
        return table | {key: total(values).tolist() for key, values in self.figures.items()}

    def shares(self) -> Columns:
        """Each pair in use, if any customer is split; else nothing."""
        pairs = self.pairs
        if not self.is_split or pairs.cost is None:
            return {}
        rows = pairs.customer.tolist()
        table: Columns = {k: [v[row] for row in rows] for k, v in self._named("customer").items()}
        table |= self._sites_at(pairs.site)
        table |= {"share": pairs.share.tolist(), "demand_served": self.served.tolist()}
        if self.distance is not None:
            table["distance"] = self.distance.tolist()
        return table | {"service_cost": pairs.cost.tolist()}

    def _sites_at(self, sites: Any) -> Columns:
        headers, rows = {"id": "site", "name": "site_name"}, sites.tolist()
        named = self._named("site").items()
        return {headers[k]: [None if row < 0 else v[row] for row in rows] for k, v in named}


def _ratios(above: Floats, below: Floats) -> list[float | None]:
    return [a / b if b else None for a, b in zip(above.tolist(), below.tolist(), strict=True)]


def called(problem: LocationProblem, what: str, index: int) -> str:
    """A "site" or "customer" for people to read: its id, and its name if it has one too."""
    _, names, labels = problem.roster(what)
    name = str(index) if names is None else names[index]
    return f"{name} ({labels[index]})" if labels and labels[index] not in ("", name) else name
