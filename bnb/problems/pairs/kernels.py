"""Compiled searches for the pairs within a radius."""

import math
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

LEAF = 32
PLANE, ROUNDED_DOWN, EARTH = range(3)
A, B = 6378.137, 6356.752314245179
"""The half axes of the WGS84 ellipsoid, in km."""
E2 = A * A / (B * B) - 1


class Tree(NamedTuple):
    """A k-d tree (Bentley 1975) over the customers: node k has the children 2k and 2k + 1."""

    order: Ints
    """The customer at each place. Leaves have LEAF places each."""
    point: Floats
    """[axis][place]"""
    box: Floats
    """[node][3 low ends, 3 high ends]"""
    site: Floats
    metric: int


@kernel(fastmath={"contract"})
def _geodesic(square: float, rise: float, height: float) -> float:
    """A lower bound from a chord's square, its rise along the earth's axis and its mean height.

    The geodesic is taken for an arc with the ellipsoid's normal curvature κ at the chord's middle:
    ``c · asin(x) / x`` for ``x = cκ/2``. That is within 0.002·x⁴ of it; the series' x⁴ term is
    lowered by more, and its tail, which is positive, is left out.
    """
    bent = square + E2 * rise * rise
    x2 = bent * bent / (4 * A * A * (1 + E2 / (B * B) * height * height) * square + 1e-300)
    tail = 15 / 336 + x2 * (105 / 3456 + x2 * (945 / 42240 + x2 * (0.0173 + x2 * 0.0139)))
    arc = math.sqrt(square) * (1 - 2e-9 + x2 * (1 / 6 + x2 * (3 / 40 - 0.004 + x2 * tail)))
    return max(arc - 2e-11, 0.0)


@kernel
def _measure(
    point: Floats, first: int, x: float, y: float, z: float, metric: int, out: Floats
) -> None:
    """The lengths from a site to one leaf. On a plane they are those of numpy, to the last bit."""
    xs, ys, zs = point[0, first:], point[1, first:], point[2, first:]
    if metric == EARTH:
        for k in range(len(out)):
            dx, dy, dz = xs[k] - x, ys[k] - y, zs[k] - z
            out[k] = _geodesic(dx * dx + dy * dy + dz * dz, dz, 0.5 * (zs[k] + z))
    else:
        for k in range(len(out)):
            dx, dy = xs[k] - x, ys[k] - y
            length = math.sqrt(dx * dx + dy * dy)
            out[k] = np.floor(length) if metric == ROUNDED_DOWN else length


@kernel
def spread(tree: Tree, radius: Floats, reach: Floats) -> None:
    """For each node, the square of the longest straight line that any of its `radius` allows."""
    leaves = len(reach) // 2
    for leaf in range(leaves):
        most = -1.0
        for place in range(leaf * LEAF, min((leaf + 1) * LEAF, len(radius))):
            most = max(most, radius[place])
        line = (most + (tree.metric == ROUNDED_DOWN)) * (1 + 1e-8) + 1e-10 * (tree.metric == EARTH)
        reach[leaves + leaf] = -1.0 if most < 0 else line * line
    for node in range(leaves - 1, 0, -1):
        reach[node] = max(reach[2 * node], reach[2 * node + 1])


@kernel(fastmath={"reassoc"})
def _saved(length: Floats, radius: Floats, price: Floats, weight: Floats) -> float:
    total = 0.0
    for k in range(len(length)):
        total += price[k] - weight[k] * length[k] if length[k] <= radius[k] else 0.0
    return total


@kernel
def scan(tree: Tree, sites: Ints, reach: Floats, by_place: Floats, out: Any, length: Floats) -> int:
    """Visit each site's customers within the radii ``by_place[0]``. Returns the sites done.

    With two more lines, of prices and weights, ``out.value`` gets each site's surplus. Else `out`
    gets the lists, until it is full.
    """
    box, leaves, count = tree.box, len(reach) // 2, np.uint64(0)
    start, index, value = out
    for a in range(len(sites)):
        x, y, z = tree.site[sites[a], 0], tree.site[sites[a], 1], tree.site[sites[a], 2]
        node, total = 1, 0.0
        while True:
            dx = max(box[node, 0] - x, x - box[node, 3], 0.0)
            dy = max(box[node, 1] - y, y - box[node, 4], 0.0)
            dz = max(box[node, 2] - z, z - box[node, 5], 0.0)
            if dx * dx + dy * dy + dz * dz <= reach[node]:
                if node < leaves:
                    node *= 2
                    continue
                first = (node - leaves) * LEAF
                _measure(tree.point, first, x, y, z, tree.metric, length)
                radius = by_place[0, first:]
                if len(by_place) > 1:
                    total += _saved(length, radius, by_place[1, first:], by_place[2, first:])
                elif count + LEAF > len(value):
                    return a
                else:
                    customer = tree.order[first:]
                    for k in range(LEAF):
                        index[count], value[count] = customer[k], length[k]
                        count += np.uint64(length[k] <= radius[k])
            node += 1
            while node % 2 == 0:
                node //= 2
            if node == 1:
                break
        if len(by_place) > 1:
            value[a] = total
        else:
            start[a + 1] = count
    return len(sites)


@kernel
def select(lists: Any, sites: Ints, radius: Floats, out: Any) -> None:
    """Copy the entries of these sites that are within the radius. `out` has room for one more."""
    count = np.uint64(0)
    for a in range(len(sites)):
        for k in range(lists.start[sites[a]], lists.start[sites[a] + 1]):
            customer, length = lists.index[k], lists.value[k]
            out.index[count], out.value[count] = customer, length
            count += np.uint64(length <= radius[customer])
        out.start[a + 1] = count


@kernel
def listed_surplus(
    lists: Any, sites: Ints, radius: Floats, price: Floats, weight: Floats, out: Floats
) -> None:
    for a in range(len(sites)):
        total = 0.0
        for k in range(lists.start[sites[a]], lists.start[sites[a] + 1]):
            j, length = lists.index[k], lists.value[k]
            total += price[j] - weight[j] * length if length <= radius[j] else 0.0
        out[a] = total


@kernel
def transpose(lists: Any, out: Any) -> None:
    """A counting sort by index, and then Shell's (1959) sort of each new list by value."""
    start, index, value = out
    for other in lists.index:
        start[other] += 1
    for k in range(1, len(start)):
        start[k] += start[k - 1]
    for owner in range(len(lists.start) - 2, -1, -1):
        for k in range(lists.start[owner], lists.start[owner + 1]):
            start[lists.index[k]] -= 1
            place = np.uint64(start[lists.index[k]])
            index[place], value[place] = owner, lists.value[k]
    for other in range(len(start) - 1):
        first, end, gap = start[other], start[other + 1], 1
        while 9 * gap < end - first:
            gap = 3 * gap + 1
        while gap:
            for k in range(first + gap, end):
                held, key, to = index[k], value[k], k
                while to - gap >= first and value[np.uint64(to - gap)] > key:
                    index[to], value[to] = index[to - gap], value[to - gap]
                    to -= gap
                index[to], value[to] = held, key
            gap //= 3
