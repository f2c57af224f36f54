"""Balanced facility location (Schmitt and Singh 2024)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bnb.common import Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.location import RULE_SETTINGS, LocationProblem, Service
from bnb.problems.location.ids import label
from bnb.problems.validation import indices, number_array, whole_number
from bnb.protocols import Domain, Objective

CAPACITY_TOLERANCE = 1e-9
"""A load may pass its capacity by this share, so that rounding cannot refuse an exact fit."""


@dataclass(frozen=True, eq=False, repr=False)
class Balanced(LocationProblem):
    """Assign each user to one of at most `budget` sites, so that use is high and even.

    User i brings the load ``demand[i] * preference[i][j]`` to site j, and no site's load may pass
    its capacity. Minimises ``Σ_j capacity[j] * (1 − utilisation[j])²`` over all sites, closed ones
    included. Constraints may use ``open[site]``, ``assignment[user]``, which is a site's index,
    and with the `nlp` relaxation ``utilisation[site]`` and ``share[user][site]``.
    """

    kind: ClassVar[str] = "balanced"
    settings: ClassVar[tuple[str, ...]] = ("budget", *RULE_SETTINGS)
    count_key: ClassVar[str] = "budget"

    demand: Floats = field()
    capacity: Floats = field()
    preference: Floats
    budget: int

    def __post_init__(self) -> None:
        self._match_labels()
        demand = number_array("demand", self.demand, (None,), least=0)
        capacity = number_array("capacity", self.capacity, (None,), least=0)
        if capacity.min() < 1e-100:
            site = capacity.argmin()
            raise InputError(f"capacity[{site}] is {capacity[site]:g}: it must be positive")
        self._store(
            demand=demand,
            capacity=capacity,
            preference=_preferences(self.preference, (len(demand), len(capacity))),
            budget=whole_number("budget", self.budget),
        )
        self._check_shared(len(capacity), len(demand))

    @property
    def sites(self) -> int:
        return len(self.capacity)

    @property
    def customers(self) -> int:
        return len(self.demand)

    def big_m_fields(self, prohibitive: bool) -> dict[str, Any]:
        """On a pair that cannot be used, the user brings twice the site's capacity."""
        if self.usable is None:
            return {}
        present = self.demand > 1e-100
        demand = np.where(present, self.demand, 1.0)
        scaled = self.preference * np.where(present, 1.0, self.demand)[:, None]
        preference = np.where(self.usable.T, scaled, 2 * self.capacity / demand[:, None])
        preference = np.ascontiguousarray(preference)
        preference.flags.writeable = False
        return {"demand": demand, "preference": preference}

    def blocks(self) -> dict[str, tuple[int, ...]]:
        users, sites = self.preference.shape
        shapes = {"open": (sites,), "assignment": (users,)}
        return {**shapes, "utilisation": (sites,), "share": (users, sites)}

    def domain(self) -> Domain:
        users, sites = self.preference.shape
        lower, upper, _ = super().domain()
        lower, upper = np.pad(lower, (0, users)), np.append(upper, np.full(users, sites - 1.0))
        return Domain(lower, upper, np.ones(sites + users, dtype=bool))

    def objective_traits(self) -> Objective:
        return Objective(absolute_tolerance=1e-12 * float(self.capacity.sum()))

    def first_sites(self) -> Ints:
        """As many as the budget and `forbid` allow: those in `keep`, and then the largest."""
        lower, upper = (bound[: self.sites] for bound in self.domain()[:2])
        return np.lexsort((-self.capacity, -lower - upper))[: min(self.budget, int(upper.sum()))]

    def loads(self, assignment: Ints) -> Floats:
        """Each site's load when user i goes to site ``assignment[i]``."""
        weight = self.demand * self.preference[np.arange(len(self.demand)), assignment]
        return np.bincount(assignment, weight, len(self.capacity)).astype(float)

    def imbalance(self, assignment: Ints) -> float:
        """The objective of an assignment, whether or not it keeps to the capacities."""
        return float(((self.capacity - self.loads(assignment)) ** 2 / self.capacity).sum())

    def _cost(self, solution: Solution) -> float:
        users, sites = self.preference.shape
        opened = indices(solution, "open", sites)
        assignment = indices(solution, "assignment", sites, distinct=False)
        if len(assignment) != users:
            raise InvalidSolution(f"assignment has {len(assignment)} entries, expected {users}")
        if len(opened) > self.budget:
            raise InvalidSolution(f"{len(opened)} sites are open, but the budget is {self.budget}")
        stranded = self.values(solution, "open")[assignment] == 0
        if stranded.any():
            user = int(stranded.argmax())
            site = label("site", self.site_names, assignment[user])
            raise InvalidSolution(
                f"{label('user', self.customer_names, user)} goes to closed {site}"
            )
        self._check_pairs(assignment, np.arange(users))
        load = self.loads(assignment)
        over = load > self.capacity * (1 + CAPACITY_TOLERANCE)
        if over.any():
            full = int(over.argmax())
            raise InvalidSolution(
                f"{label('site', self.site_names, full)} has a load of {load[full]:.10g}, "
                f"above its capacity of {self.capacity[full]:.10g}"
            )
        return self.imbalance(assignment)

    def values(self, solution: Solution, block: str) -> Floats:
        if block == "assignment":
            return np.asarray(solution["assignment"], dtype=float)
        if block == "utilisation":
            return self.loads(self.serving_sites(solution)) / self.capacity
        values = np.zeros(self.blocks()[block])
        if block == "open":
            values[np.asarray(solution["open"], dtype=np.int64)] = 1
        else:
            values[np.arange(len(self.demand)), solution["assignment"]] = 1
        return values

    def solution_at(self, x: Floats) -> Solution:
        users, sites = self.preference.shape
        assignment = np.rint(x[sites : sites + users]).astype(np.int64)
        return {"open": np.flatnonzero(x[:sites] > 0.5), "assignment": assignment}

    def serving_sites(self, solution: Solution) -> Ints:
        return np.asarray(solution["assignment"], dtype=np.int64)

    def service(self, solution: Solution) -> Service:
        site = self.serving_sites(solution)
        return Service(site, np.arange(len(site)), np.ones(len(site)), None)

    def pair_figures(self, pairs: Service) -> dict[str, Floats]:
        liking = self.preference[pairs.customer, pairs.site]
        return {"preference": liking, "load": self.demand[pairs.customer] * liking}

    def site_costs(self, solution: Solution) -> dict[str, Floats]:
        """A closed site counts its whole capacity."""
        idle = self.capacity - self.loads(self.serving_sites(solution))
        return {"imbalance": idle**2 / self.capacity}

    def describe(self, solution: Solution) -> Solution:
        """Adds names, each site's utilisation, and the paper's two measures as fractions."""
        opened, assignment = np.asarray(solution["open"]), self.serving_sites(solution)
        described = {**super().describe(solution), "assignment": assignment.tolist()}
        if self.site_names is not None:
            described["assignment_names"] = [self.site_names[site] for site in assignment]
        if self.customer_names is not None:
            described["customer_names"] = list(self.customer_names)
        load = self.loads(assignment)
        utilisation, weight = load / self.capacity, self.capacity[opened]
        mean = np.average(utilisation[opened], weights=weight)
        spread = np.sqrt(np.average((utilisation[opened] - mean) ** 2, weights=weight))
        return described | {
            "utilisation": utilisation.tolist(),
            "overall_access": float(load.sum() / self.demand.sum()) if mean > 0 else 0.0,
            "coefficient_of_variation": float(spread / mean) if mean > 0 else 0.0,
        }

    def weight_blocks(self) -> Iterator[tuple[int, Floats]]:
        """Demand × preference, a few rows at a time, each block with its first row's index."""
        rows = max(1, 2**16 // len(self.capacity))
        for first in range(0, len(self.demand), rows):
            span = slice(first, first + rows)
            yield first, self.demand[span, None] * self.preference[span]


def _preferences(value: Any, shape: tuple[int, int]) -> Floats:
    """The matrix, read-only. One that is so already is shared, since it can be very large."""
    ready = isinstance(value, np.ndarray) and value.shape == shape and value.dtype == float
    ready = ready and value.flags.c_contiguous and value.flags.owndata and not value.flags.writeable
    matrix = (
        value if ready and value.min() >= 0 else number_array("preference", value, shape, least=0)
    )
    if matrix.max() > 1:
        user, site = np.unravel_index(matrix.argmax(), shape)
        raise InputError(
            f"preference[{user}][{site}] is {matrix[user, site]:g}: it must be between 0 and 1"
        )
    matrix.flags.writeable = False
    return matrix
