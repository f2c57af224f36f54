"""A node's assignment problem as a doubly nonnegative program, and the bounds that it proves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from relaxations.levelling.lifting import Lifting, Proof
from relaxations.levelling.split import allowance
from relaxations.qap.assignment import least_assignment
from relaxations.qap.reduction import Reduced


class Terms(NamedTuple):
    """The assignment that gave a bound, and what `child_bounds` goes on from."""

    column_of: Ints
    pairs: Floats
    least: Floats
    reduced_cost: Floats


class QapLifting(Lifting):
    """The indices are the allowed pairs of a free item and location."""

    def __init__(self, qap: Reduced, negative_mass: float) -> None:
        self.qap, self.negative_mass = qap, negative_mass
        self.count = k = len(qap.items)
        n = len(qap.location_of)
        self.item, self.location = item, location = np.nonzero(qap.linear < np.inf)
        self.columns = qap.items[item] * n + qap.locations[location]
        self.lines = np.concatenate((qap.items, n + qap.locations))
        self._ends = np.searchsorted(item, np.arange(k + 1))
        self.width = min(int(0.3 * len(item)) + 2, 7 * k)  # of the factor: more adds little
        index = np.arange(1, len(item) + 1)
        self.normals = np.zeros((len(item) + 1, 2 * k))
        self.normals[0] = -1.0
        self.normals[index, item] = self.normals[index, k + location] = 1.0
        pairs = qap.flow[:, item][item] * qap.distance[:, location][location]
        self.cost = np.zeros((len(item) + 1, len(item) + 1))
        self.cost[1:, 1:] = 0.5 * (pairs + pairs.T)
        self.cost[1:, 1:][(item[:, None] == item) | (location[:, None] == location)] = np.inf
        self.cost[index, index] = qap.linear[item, location]

    def taken(self, columns: Ints) -> Bools:
        item, location = np.divmod(columns, len(self.qap.location_of))
        return self.qap.location_of[item] == location

    def balanced(self, share: Floats) -> Floats:
        for _ in range(6):
            share = share / np.bincount(self.location, share)[self.location]
            share /= np.bincount(self.item, share)[self.item]
        return share

    def first_factor(self, cost: Floats) -> Floats:
        """On the face the costs are a Kronecker product, as far as they are symmetric."""
        k, item, location = self.count, self.item, self.location
        centring = np.eye(k) - 1 / k
        flow, distance = (
            np.linalg.eigh(centring @ (matrix + matrix.T) @ centring / 2)
            for matrix in (self.qap.flow, self.qap.distance)
        )
        products = np.outer(flow.eigenvalues, distance.eigenvalues)
        i, p = np.divmod(np.argsort(-products, axis=None, kind="stable")[: self.width], k)
        factor = np.zeros((len(cost), len(i)))
        factor[1:] = flow.eigenvectors[item][:, i] * distance.eigenvectors[location][:, p]
        return factor * np.sqrt(np.maximum(products[i, p], 0.01 * cost.std()))

    def prove(self, lagrangian: Floats, error: float) -> Proof:
        """The Gilmore-Lawler bound of the Lagrangian: each pair takes its least term per item."""
        k, pairs = self.count, lagrangian[1:, 1:]
        least = self._least_by_item(pairs)
        own = least.sum(axis=0) + lagrangian[0, 1:] + lagrangian[1:, 0]
        total, column_of, left, right = least_assignment(self.table(own))
        bound = self.qap.constant + lagrangian[0, 0] + total
        size = abs(bound) + 2 * self.negative_mass + np.abs(left).sum() + np.abs(right).sum()
        # A bound on one child takes in up to twice as many entries as this one.
        bound -= 4 * (k + 1) ** 2 * error + allowance(len(self.qap.location_of) ** 2, size)
        reduced_cost = own - left[self.item] - right[self.location]
        return Proof(bound, self.value(column_of), Terms(column_of, pairs, least, reduced_cost))

    def child_bounds(self, proof: Proof) -> Floats:
        """For each pair, a bound on the assignments that use it, as in `rlt1.py`."""
        bound, _, (_, pairs, least, reduced_cost) = proof
        least = least.clip(max=1e300)  # where it is infinite, so is the reduced cost
        terms = pairs + pairs.T - least.T[:, self.item] + reduced_cost[:, None]
        return self.table(bound + (self._least_by_item(terms) - least).sum(axis=0))

    def _least_by_item(self, terms: Floats) -> Floats:
        ends = self._ends.tolist()
        return np.array([terms[a:b].min(axis=0) for a, b in pairwise(ends)])

    def table(self, values: Floats, elsewhere: float = np.inf) -> Floats:
        """One value for each allowed pair, by item and location."""
        table = np.full((self.count, self.count), elsewhere)
        table[self.item, self.location] = values
        return table

    def value(self, column_of: Ints) -> float:
        """What an assignment of the free items costs in all."""
        qap, k = self.qap, self.count
        pairs = qap.flow * qap.distance[column_of][:, column_of]
        return qap.constant + float(pairs.sum() + qap.linear[np.arange(k), column_of].sum())

    def locations(self, column_of: Ints) -> Ints:
        """Of all items, given an assignment of the free ones."""
        location_of = self.qap.location_of.copy()
        location_of[self.qap.items] = self.qap.locations[column_of]
        return location_of
