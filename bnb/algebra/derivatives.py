"""Sparse first and second derivatives of many formulas, by planned products.

The columns, the atoms, their arguments and the formulas are the nodes of a graph. Gradients go
forward through it, and adjoints backward. A weighted sum's Hessian adds up, for each atom and pair
of its arguments, the adjoint times the second derivative times the outer product of the two
gradients (Griewank and Walther, 2008). Which entries meet is worked out once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.evaluation import Calls, Tape
from bnb.algebra.formula import Formula, operate
from bnb.algebra.univariate import UNARY
from bnb.common import Floats, Ints

NEAR_ZERO = 1e-12
"""A power's derivatives are taken at least this far from zero."""
MOST_PRODUCTS = 3_000_000
KINKED = ("abs", "max")


class TooDense(Exception):
    """The derivatives would take more than `MOST_PRODUCTS` multiplications."""


class _Stage(NamedTuple):
    """Edges, and their products: slot `first + out[k]` gains `weights[edge[k]]·slot[source[k]]`."""

    parents: Ints
    children: Ints
    weights: Floats
    edge: Ints
    source: Ints
    out: Ints
    first: int
    size: int


class _Group:
    """The atoms of one level that share an operator and a number of arguments."""

    def __init__(self, calls: list[Calls], first_argument: int) -> None:
        self.operator, self.out = calls[0].operator, np.concatenate([call.out for call in calls])
        self.args = np.hstack([call.args for call in calls]) + first_argument
        self._each = each = np.arange(len(self.args))
        self.pairs = np.triu_indices(len(each))
        self.bent = np.full((len(self.pairs[0]), len(self.out)), self.operator not in KINKED)
        """For each pair of arguments, the atoms whose second derivative may be nonzero."""
        if self.operator == "product":
            p = np.hstack([np.tile(call.powers, (len(call.out), 1)).T for call in calls])
            self._powers = np.array([p, p - 1, np.where(p == 1, 0, p - 2)])
            self._factors = np.array([np.ones_like(p), p, p * (p - 1)])
            self._once = np.eye(len(each), dtype=int)
            self._twice = self._once[self.pairs[0]] + self._once[self.pairs[1]]
            self.bent[np.equal(*self.pairs)] = p != 1

    def value(self, at: Floats) -> Floats:
        if self.operator == "product":
            return (at ** self._powers[0]).prod(axis=0)
        return operate(self.operator, (), at)

    def derivatives(self, at: Floats) -> tuple[Floats, Floats]:
        """The first, argument by argument, and the second where `bent`."""
        if self.operator == "product":
            poles = (self._powers < 0) & (np.abs(at) < NEAR_ZERO)
            table = self._factors * np.where(poles, NEAR_ZERO, at) ** self._powers
            first, second = (table[k, self._each].prod(axis=1) for k in (self._once, self._twice))
            return first.ravel(), second[self.bent]
        if self.operator == "max":
            return (at.argmax(axis=0) == self._each[:, None]).ravel().astype(float), np.zeros(0)
        function = UNARY[self.operator]
        return function.slope(at[0]), function.bend(at)[self.bent]


class Derivatives(Tape):
    """`move_to` a point, and then ask for what holds there. No formula may hold a set."""

    def __init__(self, formulas: Sequence[Formula], columns: int) -> None:
        super().__init__(formulas, np.zeros(columns, dtype=bool))
        node = len(self._whole)
        nodes = node + len(formulas) + sum(len(sums.constants) for sums, _ in self._levels)
        self._values, self._room = np.zeros(nodes), MOST_PRODUCTS
        self._start, self._length = np.arange(nodes), (np.arange(nodes) < columns).astype(np.int64)
        self._column = np.arange(columns)
        """Of each slot. A node's gradient is in `length` slots from its `start`."""
        self._stages: list[_Stage] = []
        self._groups: list[list[_Group]] = []
        for sums, calls in self._levels:
            self._add_sums(sums.matrix, node)
            alike = defaultdict(list)
            for call in calls:
                alike[call.operator, len(call.args)].append(call)
            self._groups.append(groups := [_Group(each, node) for each in alike.values()])
            parents = np.concatenate([np.tile(group.out, len(group.args)) for group in groups])
            children = np.concatenate([group.args.ravel() for group in groups])
            self._add(parents, children, np.zeros(len(parents)))
            node += len(sums.constants)
        self._add_sums(self._roots.matrix, node)
        rows = np.repeat(np.arange(len(formulas)), self._length[node:])
        self.jacobian_structure = rows, self._column[self._stages[-1].first :]
        self._slots = np.ones(len(self._column))
        self._bends: Floats | None = None
        self._plan_hessian()

    def _add_sums(self, matrix: sparse.csr_array, node: int) -> None:
        entries = matrix.tocoo()
        self._add(entries.row.astype(np.int64) + node, entries.col, entries.data)

    def _add(self, parents: Ints, children: Ints, weights: Floats) -> None:
        edge, source = self._slots_of(children)
        keys = parents[edge] * self._columns + self._column[source]
        keys, out = np.unique(keys, return_inverse=True)
        owners, starts, lengths = np.unique(keys // self._columns, True, return_counts=True)
        first = len(self._column)
        self._start[owners], self._length[owners] = first + starts, lengths
        self._column = np.r_[self._column, keys % self._columns]
        self._stages.append(_Stage(parents, children, weights, edge, source, out, first, len(keys)))

    def _slots_of(self, nodes: Ints) -> tuple[Ints, Ints]:
        """Each slot of each of these nodes: the node's place among them, and the slot."""
        lengths = self._length[nodes]
        self._room -= int(lengths.sum())
        if self._room < 0:
            raise TooDense
        place = np.repeat(np.arange(len(nodes)), lengths)
        return place, np.arange(len(place)) + (self._start[nodes] - lengths.cumsum() + lengths)[
            place
        ]

    def _plan_hessian(self) -> None:
        bends = [
            np.array(np.broadcast_arrays(group.out, *(group.args[k] for k in group.pairs)))[
                :, group.bent
            ]
            for group in chain(*self._groups)
        ]
        self._bent, ones, others = np.hstack([np.zeros((3, 0), np.int64), *bends])
        bend, one = self._slots_of(ones)
        place, other = self._slots_of(others[bend])
        bend, one = bend[place], one[place]
        i, j, mixed = self._column[one], self._column[other], (ones != others)[bend]
        kept = mixed | (i >= j)
        self._products = bend[kept], one[kept], other[kept], 1.0 + (mixed & (i == j))[kept]
        self.hessian_structure = np.maximum(i, j)[kept], np.minimum(i, j)[kept]
        """The lower triangle. A place may be listed many times."""

    def move_to(self, x: Floats) -> Floats:
        """The formulas' values, in plain sums."""
        node = len(self._whole)
        entries, self._bends = self._values[:node], None
        entries[: self._columns] = x
        for (sums, _), groups in zip(self._levels, self._groups, strict=True):
            self._values[node : node + len(sums.constants)] = sums.matrix @ entries + sums.constants
            node += len(sums.constants)
            for group in groups:
                entries[group.out] = group.value(self._values[group.args])
        return self._roots.matrix @ entries + self._roots.constants

    def _linearise(self) -> Floats:
        """Fill the slots, and return the atoms' second derivatives."""
        if self._bends is None:
            bends, slots = [np.zeros(0)], self._slots
            for stage, groups in zip(self._stages[1::2], self._groups, strict=True):
                found = [group.derivatives(self._values[group.args]) for group in groups]
                np.concatenate([first for first, _ in found], out=stage.weights)
                bends += [second for _, second in found]
            for _, _, weights, edge, source, out, first, size in self._stages:
                slots[first : first + size] = np.bincount(out, weights[edge] * slots[source], size)
            self._bends = np.concatenate(bends)
        return self._bends

    def jacobian(self) -> Floats:
        self._linearise()
        return self._slots[self._stages[-1].first :]

    def hessian(self, weights: Floats) -> Floats:
        """Of the weighted sum of the formulas."""
        bends, adjoints = self._linearise(), np.zeros(len(self._values))
        adjoints[len(adjoints) - len(weights) :] = weights
        for stage in self._stages[:0:-1]:
            np.add.at(adjoints, stage.children, stage.weights * adjoints[stage.parents])
        bend, one, other, twice = self._products
        return (bends * adjoints[self._bent])[bend] * self._slots[one] * self._slots[other] * twice
