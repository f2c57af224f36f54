"""A node's assignment problem as a doubly nonnegative program, and the bounds that it proves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.limits import Deadline
from relaxations.engines.sdp.factored import FactoredAdmm, Iterate
from relaxations.levelling.split import allowance
from relaxations.qap.assignment import least_assignment
from relaxations.qap.reduction import Reduced


class Effort(NamedTuple):
    """When the iteration stops."""

    steps: int
    patience: float
    """Give up when so many more steps, at the pace of the last ones, would not close the gap."""
    check_every: int = 10


class Resumption(NamedTuple):
    """An iterate, and the problem's columns and lines that its indices and normals stand for."""

    iterate: Iterate
    columns: Ints
    lines: Ints


class Proof(NamedTuple):
    """A bound, the assignment that gave it, and the terms from which `child_bounds` goes on."""

    bound: float
    column_of: Ints
    pairs: Floats
    least: Floats
    reduced_cost: Floats


class Lifted:
    """Index 0 is the constant; the others are the allowed pairs of a free item and location."""

    def __init__(self, qap: Reduced, negative_mass: float) -> None:
        self.qap, self.negative_mass = qap, negative_mass
        self.count = k = len(qap.items)
        n = len(qap.location_of)
        self.item, self.location = item, location = np.nonzero(qap.linear < np.inf)
        self.columns = qap.items[item] * n + qap.locations[location]
        self.lines = np.concatenate((qap.items, n + qap.locations))
        self._ends = np.searchsorted(item, np.arange(k + 1))
        self._width = min(int(0.3 * len(item)) + 2, 7 * k)  # of the factor: more adds little
        index = np.arange(1, len(item) + 1)
        self.normals = np.zeros((len(item) + 1, 2 * k))
        self.normals[0] = -1.0
        self.normals[index, item] = self.normals[index, k + location] = 1.0
        pairs = qap.flow[:, item][item] * qap.distance[:, location][location]
        self.cost = np.zeros((len(item) + 1, len(item) + 1))
        self.cost[1:, 1:] = 0.5 * (pairs + pairs.T)
        self.cost[1:, 1:][(item[:, None] == item) | (location[:, None] == location)] = np.inf
        self.cost[index, index] = qap.linear[item, location]

    def ascend(
        self, warm: Resumption | None, effort: Effort, cutoff: float, deadline: Deadline
    ) -> tuple[FactoredAdmm, Proof | None]:
        """Iterate while that may reach the cutoff. The proof is the best one, if any."""
        method = FactoredAdmm(self.cost, self.normals, self._start(warm), self._width)
        best, known, bounds = None, cutoff, [-np.inf] * 2
        settling, renewal = (40, 20) if warm is None else (0, 50)
        for steps in range(effort.check_every, effort.steps + 1, effort.check_every):
            method.run(effort.check_every, deadline)
            if deadline.expired():
                break
            proof = self._prove(method)
            if best is None or proof.bound > best.bound:
                best = proof
            if best.bound >= cutoff:
                break
            known = min(known, self.value(proof.column_of))
            bounds.append(best.bound)
            span = 1 if steps <= 3 * effort.check_every else 2
            pace = (bounds[-1] - bounds[-1 - span]) / (span * effort.check_every)
            if steps >= settling and pace * effort.patience <= known - best.bound:
                break
            if known < cutoff and known - best.bound <= 1e-6 * abs(known):
                break
            if steps >= renewal:
                method = FactoredAdmm(self.cost, self.normals, method.iterate(), self._width)
                renewal = steps + min(steps, 100)
        return method, best

    def resumption(self, method: FactoredAdmm) -> Resumption:
        return Resumption(method.iterate(), self.columns, self.lines)

    def _start(self, warm: Resumption | None) -> Iterate:
        """An ancestor's iterate, if it has all the pairs that are allowed here, or a first one."""
        if warm is None or not np.isin(self.columns, warm.columns).all():
            return self._first_iterate()
        item, location = np.divmod(warm.columns, len(self.qap.location_of))
        ones = 1 + np.flatnonzero(self.qap.location_of[item] == location)
        kept = np.concatenate(([0], 1 + np.searchsorted(warm.columns, self.columns)))
        start = warm.iterate.restricted(kept, ones, np.searchsorted(warm.lines, self.lines))
        # Lean towards where Y has the other items when the newly placed ones are where they are.
        before, x = warm.iterate.primal, start.primal.diagonal()[1:].clip(0) + 0.1 / self.count
        share = x.astype(float)
        for one in ones:
            share *= np.sqrt(before[one, kept[1:]].clip(0) / x + 0.01)
        for _ in range(6):
            share /= np.bincount(self.location, share)[self.location]
            share /= np.bincount(self.item, share)[self.item]
        primal, ratio = start.primal, (share / x).astype(np.float32)
        primal[1:, 1:] *= ratio * ratio[:, None]
        primal[0, 1:] = primal[1:, 0] = share
        np.fill_diagonal(primal, primal[0])
        return start

    def _first_iterate(self) -> Iterate:
        """The mean of all assignments, and the convex part of the costs on the face.

        There the costs are a Kronecker product, as far as they are symmetric.
        """
        k, item, location = self.count, self.item, self.location
        centring = np.eye(k) - 1 / k
        flow, distance = (
            np.linalg.eigh(centring @ (matrix + matrix.T) @ centring / 2)
            for matrix in (self.qap.flow, self.qap.distance)
        )
        products = np.outer(flow.eigenvalues, distance.eigenvalues)
        i, p = np.divmod(np.argsort(-products, axis=None, kind="stable")[: self._width], k)
        cost = np.where(self.cost < np.inf, self.cost, 0.0)
        factor = np.zeros((len(cost), len(i)))
        factor[1:] = flow.eigenvectors[item][:, i] * distance.eigenvectors[location][:, p]
        factor *= np.sqrt(np.maximum(products[i, p], 0.01 * cost.std()))
        inverse = np.linalg.pinv(self.normals, 1e-8).T
        outside = cost @ inverse
        multipliers = 0.5 * self.normals @ (inverse.T @ outside) - outside
        primal = (self.cost < np.inf) / np.float32(k * (k - 1))
        primal[0] = primal[:, 0] = 1 / k
        np.fill_diagonal(primal, 1 / k)
        primal[0, 0] = 1.0
        return Iterate(primal, factor, multipliers)

    def _prove(self, method: FactoredAdmm) -> Proof:
        """The Gilmore-Lawler bound of the Lagrangian: each pair takes its least term per item."""
        matrix, error = method.lagrangian()
        k, pairs = self.count, matrix[1:, 1:]
        least = self._least_by_item(pairs)
        own = least.sum(axis=0) + matrix[0, 1:] + matrix[1:, 0]
        if not (error < np.inf and own.min() > -np.inf):
            raise FloatingPointError("the multipliers have overflowed")
        total, column_of, left, right = least_assignment(self.table(own))
        bound = self.qap.constant + matrix[0, 0] + total
        size = abs(bound) + 2 * self.negative_mass + np.abs(left).sum() + np.abs(right).sum()
        # A bound on one child takes in up to twice as many entries as this one.
        bound -= 4 * (k + 1) ** 2 * error + allowance(len(self.qap.location_of) ** 2, size)
        reduced_cost = own - left[self.item] - right[self.location]
        return Proof(bound, column_of, pairs, least, reduced_cost)

    def child_bounds(self, proof: Proof) -> Floats:
        """For each pair, a bound on the assignments that use it, as in `rlt1.py`."""
        bound, _, pairs, least, reduced_cost = proof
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

    def nearest(self, share: Floats) -> Ints:
        """The assignment of the free items that has most of a relaxed one."""
        return least_assignment(self.table(-share)).column_of

    def locations(self, column_of: Ints) -> Ints:
        """Of all items, given an assignment of the free ones."""
        location_of = self.qap.location_of.copy()
        location_of[self.qap.items] = self.qap.locations[column_of]
        return location_of
