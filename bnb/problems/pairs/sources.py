"""The two sources of distances: the coordinates of all places, and a list of pairs."""

from functools import cached_property
from typing import Any

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.pairs import geometry, kernels
from bnb.problems.pairs.kernels import EARTH, LEAF, PLANE, ROUNDED_DOWN, A, B, Tree
from bnb.problems.pairs.lists import Distances, Lists

BATCH = 2**21
"""Lists are found so many pairs at a time."""
SHARPEST = B * B / A
"""The least radius of curvature on the ellipsoid."""


def _room(sites: int, pairs: int) -> Lists:
    return Lists(np.zeros(sites + 1, np.int64), np.empty(pairs, np.uint32), np.empty(pairs))


class Points(Distances):
    """Lengths are worked out when they are asked for, so none is stored."""

    complete = True

    def __init__(self, sites: Floats, customers: Floats, geographic: bool, rounded_down: bool):
        self.sites, self.customers, self.geographic = sites, customers, geographic
        self.shape, self.whole = (len(sites), len(customers)), rounded_down

    def to_data(self) -> dict[str, Any]:
        flags = {"geographic": self.geographic, "rounded_down": self.whole}
        return {"sites": self.sites, "customers": self.customers, **flags}

    def _in_space(self, places: Floats) -> Floats:
        """In three dimensions, where a straight line is never longer than the way on the earth."""
        if not self.geographic:
            return np.column_stack((places, np.zeros(len(places))))
        east, north = np.radians(places).T
        normal = A * A / np.hypot(A * np.cos(north), B * np.sin(north))
        out, up = normal * np.cos(north), normal * (B / A) ** 2 * np.sin(north)
        return np.column_stack((out * np.cos(east), out * np.sin(east), up))

    @cached_property
    def _tree(self) -> Tree:
        points, count = self._in_space(self.customers), len(self.customers)
        leaves = 1 << ((count - 1) // LEAF).bit_length()
        order, box = np.arange(count), np.tile(np.repeat([np.inf, -np.inf], 3), (2 * leaves, 1))
        for nodes in 2 ** np.arange(leaves.bit_length()):
            size, at = LEAF * leaves // nodes, points[order]
            first, node = np.arange(0, count, size), np.arange(count) // size
            low, high = np.minimum.reduceat(at, first), np.maximum.reduceat(at, first)
            box[nodes : nodes + len(first)] = np.hstack((low, high))
            widest = (high - low).argmax(axis=1)[node]
            order = order[np.lexsort((at[np.arange(count), widest], node))]
        order = np.pad(order, (0, -count % LEAF), "edge")
        metric = EARTH if self.geographic else ROUNDED_DOWN if self.whole else PLANE
        return Tree(order, points[order].T.copy(), box, self._in_space(self.sites), metric)

    def at(self, site: Ints, customer: Ints) -> Floats:
        length = geometry.between(self.customers[customer], self.sites[site], self.geographic)
        return np.floor(length) if self.whole else length

    def _by_place(self, *lines: Floats) -> tuple[Floats, Floats]:
        """The nodes' reach, and the lines in the tree's order. The first line is of radii."""
        tree = self._tree
        by_place, reach = np.array([line[tree.order] for line in lines]), np.empty(len(tree.box))
        by_place[0, len(self.customers) :] = -1.0
        kernels.spread(tree, by_place[0], reach)
        return reach, by_place

    def within(self, radius: Floats, sites: Ints) -> Lists:
        search, parts = self._by_place(radius), [_room(0, 0)]
        while len(sites):
            out = _room(len(sites), max(BATCH, len(radius) + 2 * LEAF))
            done = kernels.scan(self._tree, sites, *search, out, np.empty(LEAF))
            sites, end = sites[done:], out.start[done]
            start = parts[-1].start[-1] + out.start[1 : done + 1]
            parts.append(Lists(start, out.index[:end], out.value[:end]))
        return Lists(*map(np.concatenate, zip(*parts, strict=True)))

    def surplus(self, radius: Floats, price: Floats, weight: Floats, sites: Ints) -> Floats:
        out = _room(0, len(sites))
        kernels.scan(self._tree, sites, *self._by_place(radius, price, weight), out, np.empty(LEAF))
        return out.value

    def radius(self, sites: Ints, count: int) -> Floats:
        from scipy.spatial import KDTree

        tree, line = self._tree, np.empty(len(self.customers))
        line[tree.order] = KDTree(tree.site[sites]).query(tree.point.T, [count])[0][:, 0]
        return self._at_most(line)

    def _at_most(self, line: Floats) -> Floats:
        """From straight lines: no geodesic bends more than the sharpest circle (Schur 1921)."""
        if self.geographic:
            arc = 2 * SHARPEST * np.arcsin(np.minimum(line / (2 * SHARPEST), 1.0)) + 1e-10
            line = np.where(line < 1.8 * SHARPEST, arc, np.maximum(line, 20_004.0))
        return np.floor(line * (1 + 1e-12)) if self.whole else line * (1 + 1e-12)

    def longest(self) -> Floats:
        points, sites = self._in_space(self.customers), self._in_space(self.sites)
        corner = np.maximum(points - sites.min(axis=0), sites.max(axis=0) - points)
        return self._at_most(np.linalg.norm(corner, axis=1))


class Listed(Distances):
    """Only the pairs that are listed have a length."""

    def __init__(self, site: Ints, customer: Ints, length: Floats, shape: tuple[int, int]) -> None:
        """The pairs are in order of site and then of customer, with no repeats."""
        self.shape, self._keys = shape, site * shape[1] + customer
        start = np.searchsorted(site, np.arange(shape[0] + 1))
        self._lists = Lists(start, customer.astype(np.uint32), length)
        self.whole, self.complete = not (length % 1).any(), len(length) == shape[0] * shape[1]

    def to_data(self) -> dict[str, Any]:
        site, customer = np.divmod(self._keys, self.shape[1])
        pairs = {"site": site, "customer": customer, "distance": self._lists.value}
        return pairs | {"shape": np.array(self.shape)}

    def at(self, site: Ints, customer: Ints) -> Floats:
        keys = site * self.shape[1] + customer
        if not len(self._keys):
            return np.full(np.shape(keys), np.inf)
        place = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[place] == keys, self._lists.value[place], np.inf)

    def within(self, radius: Floats, sites: Ints) -> Lists:
        out = _room(len(sites), int(np.diff(self._lists.start)[sites].sum()) + 1)
        kernels.select(self._lists, sites, radius, out)
        return Lists(out.start, out.index[: out.start[-1]], out.value[: out.start[-1]])

    def surplus(self, radius: Floats, price: Floats, weight: Floats, sites: Ints) -> Floats:
        kernels.listed_surplus(
            self._lists, sites, radius, price, weight, out := np.empty(len(sites))
        )
        return out

    def radius(self, sites: Ints, count: int) -> Floats:
        radius = np.full(self.shape[1], np.inf)
        lists = self.within(radius, sites)
        if count == 1:
            np.minimum.at(radius, lists.index, lists.value)
        else:
            start, _, length = lists.transposed(self.shape[1])
            enough = np.diff(start) >= count
            radius[enough] = length[start[:-1][enough] + count - 1]
        return radius

    def longest(self) -> Floats:
        np.maximum.at(longest := np.zeros(self.shape[1]), self._lists.index, self._lists.value)
        return longest
