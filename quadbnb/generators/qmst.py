"""Random quadratic spanning tree problems, in the manner of Cordone and Passeri's files."""

import numpy as np

from bnb.problems.qmst import QMST
from bnb.problems.validation import whole_number
from quadbnb.formats.text import check_items
from quadbnb.generators.qap import fraction, symmetric_integers


def generate(
    *,
    vertices: int = 10,
    density: float = 0.67,
    max_edge_cost: int = 10,
    max_pair_cost: int = 10,
    seed: int = 0,
) -> QMST:
    """A connected graph with a share of all edges, and whole costs uniform from 1 up."""
    vertices = whole_number("vertices", vertices, 2)
    size = max(vertices - 1, int(fraction("density", density) * (vertices * (vertices - 1) // 2)))
    check_items(size * size, "the table of pair costs")
    rng = np.random.default_rng(whole_number("seed", seed))
    order = rng.permutation(vertices).tolist()
    edges = {tuple(sorted((order[k], order[rng.integers(k)]))) for k in range(1, vertices)}
    while len(edges) < size:
        edges.add(tuple(sorted(rng.choice(vertices, 2, replace=False).tolist())))
    edge_cost = rng.integers(1, whole_number("max_edge_cost", max_edge_cost, 1) + 1, size)
    pair_cost = symmetric_integers(rng, size, whole_number("max_pair_cost", max_pair_cost, 1))
    return QMST(np.array(sorted(edges)), edge_cost.astype(float), pair_cost)
