"""Some pairs as lists, and what a source of distances must offer."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb.common import Floats, Ints


class Lists(NamedTuple):
    """List k holds ``index[start[k]:start[k + 1]]``, each entry with its `value`.

    By site, list k is that of the k-th site asked for, and holds customers. By customer, it holds
    places among the sites asked for.
    """

    start: Ints
    index: NDArray[np.uint32]  # type: ignore[assignment]
    value: Floats

    @property
    def owner(self) -> Ints:
        """The list of each entry."""
        return np.arange(len(self.start) - 1).repeat(np.diff(self.start))

    def transposed(self, count: int) -> "Lists":
        """The `count` lists of the other side, each by rising value."""
        from bnb.problems.pairs.kernels import transpose

        other = Lists(np.zeros(count + 1, np.int64), *map(np.empty_like, self[1:]))
        transpose(self, other)
        return other


class Distances(ABC):
    """The lengths [site][customer]. Searches may understate a length by a trifle, but no more."""

    shape: tuple[int, int]
    whole: bool
    """Whether every length is a whole number."""
    geographic = False
    complete: bool
    """Whether every pair has a length."""

    @abstractmethod
    def at(self, site: Ints, customer: Ints) -> Floats:
        """The exact lengths, broadcast; infinite for a pair that has none."""

    @abstractmethod
    def within(self, radius: Floats, sites: Ints) -> Lists:
        """By site, the customers j who are at most ``radius[j]`` from it."""

    @abstractmethod
    def surplus(self, radius: Floats, price: Floats, weight: Floats, sites: Ints) -> Floats:
        """For each site, ``Σ price − weight · length`` over the customers `within` the radius."""

    @abstractmethod
    def radius(self, sites: Ints, count: int) -> Floats:
        """For each customer, a length that `count` of these sites are within; else infinity."""

    @abstractmethod
    def longest(self) -> Floats:
        """No pair of a customer is longer."""

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """The arguments of the `Pairs` constructor that makes these."""
