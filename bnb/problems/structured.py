"""Quadratic 0-1 programs over a set that the user describes by one linear oracle."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, InvalidSolution, PluginError, Solution
from bnb.problems.base import digest
from bnb.problems.validation import indices, number_array
from bnb.protocols import Domain, Objective, Problem


class Structure(Protocol):
    """A family of subsets of the elements, all of one size, whose linear problem is easy."""

    def cheapest(self, cost: Floats, required: Bools, forbidden: Bools) -> Iterable[int] | None:
        """The elements of a least-cost member that has every required and no forbidden element.

        None if there is no such member. Costs are finite and may be negative. The two masks
        never overlap. The answer must be exact: the proof of optimality rests on it.
        """


def quadratic_objective(data: Iterable[Floats], largest: float, negative_mass: float) -> Objective:
    """Traits of a sum of these numbers or their products, which never exceeds `largest` in size."""
    whole = largest < 2**52 and all(np.array_equal(array, np.rint(array)) for array in data)
    return Objective(
        integral=bool(whole),
        relative_tolerance=1e-12 if whole else 1e-9,  # a unit still counts beside a penalty of 1e11
        absolute_tolerance=1e-13 * negative_mass,
    )


class Selection:
    """What follows from choosing `count` elements at a cost of `Σ linear + Σ pair_cost`."""

    pair_cost: Floats

    @property
    def count(self) -> int:
        """How many elements each solution has."""
        raise NotImplementedError

    def _given_linear(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def single_cost(self) -> Floats:
        """Each element's own cost, with its diagonal entry of `pair_cost`."""
        return self._given_linear() + self.pair_cost.diagonal()

    @cached_property
    def negative_mass(self) -> float:
        """The most that the negative terms of one solution can add up to, in size."""
        linear, pair = self._given_linear().min(initial=0), self.pair_cost.min(initial=0)
        return float(-self.count * linear - self.count**2 * pair) + 0.0

    def domain(self) -> Domain:
        return Domain.binary(len(self.pair_cost))

    def objective_traits(self) -> Objective:
        data = (self._given_linear(), self.pair_cost)
        linear, pair = (np.abs(array).max(initial=0) for array in data)
        largest = self.count * linear + self.count**2 * pair
        return quadratic_objective(data, largest, self.negative_mass)

    def cost_of(self, chosen: Ints) -> float:
        """The objective at these elements, whether or not they form a solution."""
        pairs = self.pair_cost[np.ix_(chosen, chosen)]
        return math.fsum(pairs.ravel().tolist() + self._given_linear()[chosen].tolist())

    def indicator(self, chosen: Ints) -> Floats:
        """One for these elements and zero for the others."""
        x = np.zeros(len(self.pair_cost))
        x[chosen] = 1
        return x


@dataclass(frozen=True, eq=False, repr=False)
class StructuredProblem(Selection, Problem):
    """Choose the member of `structure` with the least `Σ_i linear_cost[i] + Σ_ij pair_cost[i, j]`.

    The sums run over the chosen elements: both orders of a pair count, and the diagonal once.
    """

    kind: ClassVar[str] = "structured"

    structure: Structure
    pair_cost: Floats
    linear_cost: Floats | None = None

    def __post_init__(self) -> None:
        if isinstance(self.structure, type) or not hasattr(self.structure, "cheapest"):
            raise InputError("structure must be an object with cheapest(cost, required, forbidden)")
        pair = number_array("pair_cost", self.pair_cost, (None, None))
        rows, columns = pair.shape
        if rows != columns:
            raise InputError(f"pair_cost has {rows} rows of {columns}: it must be square")
        object.__setattr__(self, "pair_cost", pair)
        if self.linear_cost is not None:
            linear = number_array("linear_cost", self.linear_cost, (rows,))
            object.__setattr__(self, "linear_cost", linear)

    def __repr__(self) -> str:
        return f"<StructuredProblem: {type(self.structure).__name__}[{len(self.pair_cost)}]>"

    def _given_linear(self) -> Floats:
        return np.zeros(len(self.pair_cost)) if self.linear_cost is None else self.linear_cost

    @cached_property
    def some_member(self) -> Ints | None:
        """Any one solution; None if the structure has none."""
        nothing = np.zeros(len(self.pair_cost), dtype=bool)
        return self._ask(self.single_cost, nothing, nothing)

    @property
    def count(self) -> int:
        return 0 if self.some_member is None else len(self.some_member)

    def _fault(self, cause: str) -> PluginError:
        return PluginError(f"{type(self.structure).__name__}.cheapest {cause}")

    def _ask(self, cost: Floats, required: Bools, forbidden: Bools) -> Ints | None:
        try:
            answer: Any = self.structure.cheapest(cost.copy(), required.copy(), forbidden.copy())
            if answer is None:
                return None
            if not isinstance(answer, np.ndarray):
                answer = list(answer)
        except Exception as error:
            raise self._fault(f"failed: {type(error).__name__}: {error}") from error
        try:
            return indices({"its answer": answer}, "its answer", len(cost))
        except InvalidSolution as error:
            raise self._fault(f"must return the chosen indices, but {error}") from None

    def cheapest(self, cost: Floats, required: Bools, forbidden: Bools) -> Ints | None:
        """The oracle's answer, checked against its promises as far as one answer can be."""
        if np.count_nonzero(required) > self.count:
            return None
        if len(cost) - np.count_nonzero(forbidden) < self.count:
            return None
        chosen = self._ask(cost, required, forbidden)
        if chosen is None:
            return None
        if len(chosen) != self.count:
            raise self._fault(
                f"returned {len(chosen)} elements after {self.count}: all members need one size"
            )
        if forbidden[chosen].any():
            raise self._fault(f"returned the forbidden element {chosen[forbidden[chosen]][0]}")
        if np.count_nonzero(required[chosen]) != np.count_nonzero(required):
            missing = np.setdiff1d(np.flatnonzero(required), chosen)[0]
            raise self._fault(f"left out the required element {missing}")
        return chosen

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {"chosen": (len(self.pair_cost),)}

    def _is_member(self, used: Bools) -> bool:
        return self.cheapest(self.single_cost, used, ~used) is not None

    def evaluate(self, solution: Solution) -> float:
        chosen = indices(solution, "chosen", len(self.pair_cost))
        if len(chosen) != self.count:
            raise InvalidSolution(f"chosen has {len(chosen)} elements, expected {self.count}")
        if not self._is_member(self.indicator(chosen) > 0):
            raise InvalidSolution(f"chosen is no member of {type(self.structure).__name__}")
        return self.cost_of(chosen)

    def values(self, solution: Solution, block: str) -> Floats:
        return self.indicator(indices(solution, "chosen", len(self.pair_cost)))

    def solution_at(self, x: Floats) -> Solution | None:
        used = x[: len(self.pair_cost)] > 0.5
        return {"chosen": np.flatnonzero(used).tolist()} if self._is_member(used) else None

    def describe(self, solution: Solution) -> Solution:
        return {"chosen": sorted(indices(solution, "chosen", len(self.pair_cost)).tolist())}

    def fingerprint(self) -> str:
        """The oracle is code, so it is known by its name and its answers to a few fixed costs."""
        nothing = np.zeros(len(self.pair_cost), dtype=bool)
        costs = np.random.default_rng(0).random((16, len(nothing)))
        answers = [self.cheapest(cost, nothing, nothing) for cost in costs]
        return digest(
            {
                "problem": self.kind,
                "structure": type(self.structure).__name__,
                "answers": [None if found is None else sorted(found.tolist()) for found in answers],
                "pair_cost": self.pair_cost,
                "linear_cost": self._given_linear(),
            }
        )
