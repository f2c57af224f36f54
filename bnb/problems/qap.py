"""The quadratic assignment problem in the form of Koopmans and Beckmann."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bnb.common import Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.base import DataProblem
from bnb.problems.structured import quadratic_objective
from bnb.problems.validation import indices, number_array
from bnb.protocols import Domain, Objective


@dataclass(frozen=True, eq=False, repr=False)
class QAP(DataProblem):
    """Give each item its own location `p(i)`, at the least total of

    `Σ_ij flow[i, j] · distance[p(i), p(j)] + Σ_i linear_cost[i, p(i)]`.

    The matrices may be asymmetric, and may have diagonals and negative entries.
    """

    kind: ClassVar[str] = "qap"
    axes: ClassVar = {
        "flow": ("item", "item"),
        "distance": ("location", "location"),
        "linear_cost": ("item", "location"),
    }

    flow: Floats
    distance: Floats
    linear_cost: Floats | None = None

    def __post_init__(self) -> None:
        self._match_labels()
        flow = number_array("flow", self.flow, (None, None))
        if flow.shape[0] != flow.shape[1]:
            raise InputError(f"flow has {flow.shape[0]} rows of {flow.shape[1]}: it must be square")
        self._store(flow=flow, distance=number_array("distance", self.distance, flow.shape))
        if self.linear_cost is not None:
            self._store(linear_cost=number_array("linear_cost", self.linear_cost, flow.shape))

    @property
    def size(self) -> int:
        """The number of items, and of locations."""
        return len(self.flow)

    @cached_property
    def placing_cost(self) -> Floats:
        """`linear_cost`, or zeros."""
        return np.zeros_like(self.flow) if self.linear_cost is None else self.linear_cost

    @cached_property
    def negative_mass(self) -> float:
        """The most that the negative terms of one solution can add up to, in size."""
        mass = np.maximum(-self.placing_cost.min(axis=1), 0).sum()
        for sign in (1, -1):
            flows = np.sort(np.maximum(sign * self.flow, 0), axis=None)
            mass += flows @ np.sort(np.maximum(-sign * self.distance, 0), axis=None)
        return float(mass)

    def blocks(self) -> dict[str, tuple[int, ...]]:
        """`product[i, k, j, l]` is `assignment[i, k] · assignment[j, l]`."""
        return {"assignment": (self.size,) * 2, "product": (self.size,) * 4}

    def domain(self) -> Domain:
        return Domain.binary(self.size**2)

    def objective_traits(self) -> Objective:
        largest = np.abs(self.flow).sum() * np.abs(self.distance).max()
        largest += np.abs(self.placing_cost).max(axis=1).sum()
        data = (self.flow, self.distance, self.placing_cost)
        return quadratic_objective(data, largest, self.negative_mass)

    def _locations(self, solution: Solution) -> Ints:
        locations = indices(solution, "assignment", self.size)
        if len(locations) != self.size:
            raise InvalidSolution(f"assignment has {len(locations)} entries, expected {self.size}")
        return locations

    def evaluate(self, solution: Solution) -> float:
        locations = self._locations(solution)
        pairs = self.flow * self.distance[locations][:, locations]
        singles = self.placing_cost[np.arange(self.size), locations]
        return math.fsum(pairs.ravel().tolist() + singles.tolist())

    def values(self, solution: Solution, block: str) -> Floats:
        placed = np.eye(self.size)[self._locations(solution)]
        return np.multiply.outer(placed, placed) if block == "product" else placed

    def solution_at(self, x: Floats) -> Solution | None:
        used = x[: self.size**2].reshape(self.size, self.size) > 0.5
        if (used.sum(axis=0) != 1).any() or (used.sum(axis=1) != 1).any():
            return None
        return {"assignment": used.argmax(axis=1).tolist()}

    def candidates(self) -> Iterator[Solution | None]:
        return ({"assignment": list(order)} for order in itertools.permutations(range(self.size)))

    def describe(self, solution: Solution) -> Solution:
        return {"assignment": self._locations(solution).tolist()}
