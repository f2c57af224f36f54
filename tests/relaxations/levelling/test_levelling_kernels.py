"""The assignment, symmetry and elimination kernels, against libraries and enumeration."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from relaxations.qap.assignment import least_assignment
from relaxations.qap.symmetry import orbits
from relaxations.qmst.elimination import least_trees, tree_shares


def test_assignment_agrees_with_scipy_and_its_duals_are_feasible():
    rng = np.random.default_rng(0)
    for _ in range(200):
        k = int(rng.integers(1, 9))
        cost = np.where(rng.random((k, k)) < 0.4, np.inf, rng.integers(-5, 5, (k, k)))
        total, column_of, u, v = least_assignment(cost)
        assert total == cost[linear_sum_assignment(np.minimum(cost, 1e6))].sum()
        if total < np.inf:
            assert cost[range(k), column_of].sum() == total
            assert (u[:, None] + v <= cost).all()


def test_orbits_are_those_of_all_automorphisms():
    rng = np.random.default_rng(0)
    for trial in range(60):
        matrix = (rng.random((5, 5)) < 0.2).astype(float)
        matrix = matrix + matrix.T * (trial % 2)
        np.fill_diagonal(matrix, 0)
        linear = np.where(rng.random((5, 5)) < 0.04, np.inf, 0.0)
        group = [
            p
            for p in map(list, itertools.permutations(range(5)))
            if (matrix[p][:, p] == matrix).all() and (linear[p] == linear).all()
        ]
        expected = np.min(group, axis=0).tolist()
        assert orbits(matrix, linear).tolist() == expected


def test_elimination_finds_a_least_tree_in_every_lane():
    graph = nx.gnm_random_graph(9, 24, seed=1)
    ends = np.array([sorted(edge, reverse=True) for edge in graph.edges])
    cost, out = np.random.default_rng(0).integers(-9, 9, (24, 32)).astype(float), np.zeros(32)
    for start in (0, 16):
        least_trees(ends, cost, start, True, np.zeros((2, 9, 9, 16)), out)
    for e, edge in enumerate(graph.edges):
        nx.set_edge_attributes(graph, dict(zip(graph.edges, cost[:, e], strict=True)), "weight")
        graph.edges[edge]["weight"] = -100
        assert out[e] == nx.minimum_spanning_tree(graph).size("weight") + 100


def test_shares_count_trees_as_kirchhoff_does():
    ends = np.array([(b, a) for a, b in itertools.combinations(range(4), 2)])
    value, log_share = np.zeros(16), np.zeros((6, 16))
    tree_shares(ends, np.zeros((6, 16)), 0, False, 1.0, np.zeros((2, 4, 4, 16)), value, log_share)
    assert value == pytest.approx(-np.log2(16), abs=0.3)
    assert log_share == pytest.approx(-1, abs=1e-4)
