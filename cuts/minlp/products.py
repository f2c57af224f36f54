"""Cuts that tie together the products which the LP holds one by one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.reformulation.lifted.subsolver import Subsolver
from bnb.search.budget import Budget
from bnb.search.point import Point
from cuts.minlp.families import BudgetedFamily
from cuts.minlp.unit_products import UnitProducts, products_of, summed

MOST_CUTS = 500
LEAST_VIOLATION = 0.01
"""In unit coordinates."""
MOST_PATH_WORK = 1_000_000
"""Sources times edges in one round of shortest paths."""
EDGE_TOLL = 1e-3
"""Added to the length of each edge, so that short cycles are preferred."""
MOST_ENTRIES = 200_000
"""Of all multiplied rows together. The shortest are taken."""
CROWDED = 1.0
"""A cut is left out if deeper ones hold its coordinates more often than this, on average."""
FEW_PRODUCTS = 30
"""With fewer, branching costs less than these families, which then run only if named."""
SHARE, GRANT = 1.0, 30_000

Found = tuple[sparse.csr_array, int]
"""Violated cuts `row · (t, w, 1) ≤ 0`, and the work spent on them."""


def lacks_cycles(problem: PresolvedModel) -> str | None:
    """Why there is no odd-cycle inequality, if so."""
    size, pairs = len(problem.lifted.lower), list(products_of(problem.lifted))
    if len(pairs) >= 3:
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (size, size))
        if len(pairs) > size - connected_components(graph, directed=False)[0]:
            return None
    return "the products that the LP holds form no cycle"


def lacks_multiples(problem: PresolvedModel) -> str | None:
    """Why no row can be multiplied, if so."""
    lifted, factors = problem.lifted, np.array(list(products_of(problem.lifted)), int)
    binary = lifted.integer & (lifted.upper == lifted.lower + 1)
    if problem.program.matrix.nnz and binary[factors].any():
        return None
    return "it needs rows, and products with a binary that the LP holds"


def odd_cycle_cuts(problem: PresolvedModel) -> ProductCuts:
    return ProductCuts(problem, "odd-cycle", odd_cycles)


def rlt_cuts(problem: PresolvedModel) -> ProductCuts:
    return ProductCuts(problem, "rlt", multiplied_rows)


class ProductCuts(BudgetedFamily):
    """A separator in unit coordinates, as a cut family for the whole tree."""

    def __init__(
        self, problem: PresolvedModel, name: str, violated: Callable[[UnitProducts, Floats], Found]
    ) -> None:
        super().__init__(problem)
        self.name, self._violated = name, violated
        wanted = bool(problem.named_cuts) or len(products_of(problem.lifted)) >= FEW_PRODUCTS
        self.frequency = int(wanted)
        self.budget = Budget(SHARE, GRANT, fading=0.5) if wanted else Budget(0.0)
        self._products: UnitProducts | None = None

    def _inequalities(self, subsolver: Subsolver, point: Point) -> SparseRows:
        if self._products is None or self._products.lifted is not subsolver.lifted:
            self._products = UnitProducts(subsolver.lifted)
        cuts, work = self._violated(self._products, self._products.at(point.x))
        subsolver.charge(work)
        return self._products.as_rows(cuts)


def odd_cycles(products: UnitProducts, at: Floats) -> Found:
    """Triangle and odd-cycle inequalities (Barahona and Mahjoub 1986; Padberg 1989).

    A product is an edge, of value `z = t_i + t_j − 2·w`, and each factor has an edge of value `t_i`
    to one further vertex. On a cycle with an odd number of its edges flipped to `1 − z`, the values
    sum to one or more. That is so at the corners of the box, and by multilinearity within it.
    Dijkstra's method on two copies of the graph finds the shortest such cycle through each edge.
    """
    factors, ends = np.unique(np.r_[products.first, products.second], return_inverse=True)
    count, size = len(products.out), len(factors) + 1
    tail = np.r_[ends[:count], np.arange(size - 1)]
    head = np.r_[ends[count:], np.full(size - 1, size - 1)]
    own = np.arange(count)
    parts = [
        (own, products.first, 1.0),
        (own, products.second, 1.0),
        (own, products.size + own, -2.0),
        (np.arange(count, len(tail)), factors, 1.0),
    ]
    edges = summed(parts, (len(tail), len(at)))
    values = edges @ at
    lengths = np.maximum([values, 1.0 - values], 0.0) + EDGE_TOLL
    copies = [
        (tail + size * side, head + size * (side ^ flip), lengths[flip])
        for side in (0, 1)
        for flip in (0, 1)
    ]
    doubt = np.minimum(at, 1.0 - at)[factors]
    most = min(np.count_nonzero(doubt > 1e-6), max(MOST_PATH_WORK // max(len(tail), 1), 1))
    sources = np.argsort(-doubt, kind="stable")[:most]
    if not len(sources):
        return edges[:0], 0
    distance, before = dijkstra(
        summed(copies, (2 * size, 2 * size)), False, sources, True, limit=1.0
    )
    source_of = np.full(size, -1)
    source_of[sources] = np.arange(len(sources))
    source = np.maximum(source_of[tail], source_of[head])
    other = tail + (head - tail) * (source == source_of[tail])
    total = np.array([distance[source, other + size], distance[source, other]]) + lengths
    flipped, edge = np.argwhere((total < 1.0 - LEAST_VIOLATION) & (source >= 0)).T
    source, start = source[edge], other[edge] + size * (1 - flipped)

    cycle = np.arange(len(edge))
    steps, edge_of = [(cycle, edge, flipped)], _edge_table(tail, head, size)
    while (going := (previous := before[source, start]) >= 0).any():
        cycle, source, start, previous = (a[going] for a in (cycle, source, start, previous))
        crossed = (start >= size) != (previous >= size)
        steps.append((cycle, edge_of[start % size, previous % size] - 1, crossed))
        start = previous
    cycle, step, flip = map(np.concatenate, zip(*steps, strict=True))
    cuts = summed([(cycle, step, 2.0 * flip - 1.0)], (len(edge), len(tail))) @ edges
    constant = 1.0 - np.bincount(cycle, flip, len(edge))
    cuts += summed([(np.arange(len(edge)), products.one, constant)], cuts.shape)
    return _deepest(cuts, at), len(sources) * len(tail) // 8


def _edge_table(tail: Ints, head: Ints, size: int) -> sparse.csr_array:
    """One more than the number of the edge between two vertices."""
    numbers = np.arange(1, len(tail) + 1)
    return summed([(tail, head, numbers), (head, tail, numbers)], (size, size))


def multiplied_rows(products: UnitProducts, at: Floats) -> Found:
    """Equations and inequalities times a binary or its complement (Sherali and Adams 1990).

    A product that the LP lacks gives way to the McCormick estimate that is best at the point
    (Bestuzheva, Gleixner and Achterberg 2023), so no column is added.
    """
    rows, sides = _unit_rows(products)
    size, one = products.size, products.one
    partners = summed(
        [(products.first, products.second, 1.0), (products.second, products.first, 1.0)],
        (size, size),
    )
    open_ = products.binary & (np.minimum(at, 1.0 - at)[:size] > 1e-6)
    row, factor = (abs(rows) @ partners @ sparse.diags_array(open_ * 1.0)).nonzero()
    lengths = np.diff(rows.indptr)[row]
    order = np.argsort(lengths, kind="stable")
    order = order[lengths[order].cumsum() <= MOST_ENTRIES]
    if not len(order):
        return sparse.csr_array((0, len(at))), 0
    entries, side, factor = rows[row[order]].tocoo(), sides[row[order]], factor[order]
    cut, i, j, each = entries.row, entries.col, factor[entries.row], np.arange(len(order))
    place = np.where(i == j, j, products.place_of(i, j))
    held = (i == j) | (place > 0)
    blocks = []
    for sign in (1.0, -1.0):  # `r·t − s ≤ 0` times `t_j`, then times `1 − t_j`
        weight = sign * entries.data
        above = ~held & (weight < 0)
        below = ~held & (weight > 0) & (at[i] + at[j] > 1.0)
        parts = [
            (cut, place, weight * held),
            (cut, np.where(at[i] < at[j], i, j), weight * above),
            (cut, i, weight * below + entries.data * (sign < 0)),
            (cut, j, weight * below),
            (cut, one, -weight * below),
            (each, factor, -sign * side),
            (each, one, -side * (sign < 0)),
        ]
        blocks.append(summed(parts, (len(order), len(at))))
    return _deepest(sparse.vstack(blocks, format="csr"), at), 2000 + entries.nnz


def _unit_rows(products: UnitProducts) -> tuple[sparse.csr_array, Floats]:
    """The rows on usable and fixed columns that are no products, as `r·t ≤ s` with `|r| ≤ 1`."""
    lifted = products.lifted
    barred = ~(products.usable | products.fixed)
    barred[products.out] = True
    matrix = sparse.vstack([lifted.matrix, -lifted.matrix], format="csr")
    sides = np.r_[lifted.row_upper, -lifted.row_lower]
    kept = np.isfinite(sides) & (abs(matrix) @ barred == 0)
    matrix, origin = matrix[kept], products.lower
    terms = abs(matrix) @ np.abs(origin)
    sides = sides[kept] - matrix @ origin + 1e-15 * (np.diff(matrix.indptr) + 1) * terms
    matrix = sparse.csr_array(matrix @ sparse.diags_array(products.width))
    rows = SparseRows.from_csr(matrix, None, sides)
    scale = 2.0 ** -np.ceil(np.log2(rows.largest(np.abs(rows.value))))
    return sparse.csr_array(sparse.diags_array(scale) @ matrix), scale * sides


def _deepest(cuts: sparse.csr_array, at: Floats) -> sparse.csr_array:
    """The violated cuts that are farthest from the point, and overlap little."""
    violation = cuts @ at
    cuts = cuts[violated := np.flatnonzero(violation > LEAST_VIOLATION)]
    fingerprint = cuts @ np.random.default_rng(0).random(len(at))
    first = np.unique(fingerprint.round(9), return_index=True)[1]
    depth = violation[violated] / np.sqrt((cuts * cuts)[:, :-1].sum(axis=1) + 1e-12)
    cuts = cuts[first[np.argsort(-depth[first], kind="stable")]]
    uses, kept = np.zeros(len(at)), []
    for cut in range(cuts.shape[0]):
        columns = cuts.indices[cuts.indptr[cut] : cuts.indptr[cut + 1]]
        columns = columns[columns < len(at) - 1]
        if uses[columns].mean() <= CROWDED:
            uses[columns] += 1
            kept.append(cut)
    return cuts[kept[:MOST_CUTS]]
