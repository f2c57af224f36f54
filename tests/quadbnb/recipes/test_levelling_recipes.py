"""QAPs, trees and structures through the driver."""

import networkx as nx
import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.search.point import Context
from heuristics.qap.greedy import Greedy
from quadbnb.generators import qap, qmst
from tests.support import RandomBranching, data_file
from tests.support.levelling import RELAXATIONS, Choose, OnePerGroup, case


def assert_solved(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-9, abs=1e-15)
    assert result.bound <= optimum + 1e-13 * abs(optimum) + 1e-15


@pytest.mark.parametrize(("kind", "name"), RELAXATIONS)
def test_the_optimum_is_found_and_proven_without_heuristics(kind, name):
    for seed in range(100, 118):
        problem, _, values = case(kind, seed)
        rule = RandomBranching() if seed % 2 else None
        result = qb.solve(problem, gap=0, relaxation=name, heuristics="none", branching=rule)
        assert_solved(result, values.min())


class Limit:
    def __init__(self, block, weights, side):
        self.needs, self.weights, self.side = (block,), weights, side

    def separate(self, point):
        total = (point.variables[self.needs[0]].reshape(-1) * self.weights).sum()
        if point.value(total) > self.side + 1e-6:
            yield qb.Cut(total <= self.side)


@pytest.mark.parametrize(("kind", "name"), RELAXATIONS)
def test_a_constraint_that_breaks_the_symmetry_and_the_optimum(kind, name):
    for seed in range(9):
        problem, points, values = case(kind, seed)
        weights = np.random.default_rng(seed).integers(-2, 4, points.shape[1])
        side = points[values.argmin()] @ weights - 1
        rule = Limit(next(iter(problem.blocks())), weights, side)
        heuristics = None if seed % 2 else "none"
        result = qb.solve(
            problem, gap=0, relaxation=name, constraints=[rule], heuristics=heuristics
        )
        allowed = values[points @ weights <= side]
        if len(allowed):
            assert_solved(result, allowed.min())
        else:
            assert result.status == "infeasible"


def test_an_impossible_constraint_is_seen_without_enumeration():
    rule = Limit("assignment", np.repeat(np.arange(12) == 0, 12), 0)
    result = qb.solve(qap.generate(size=12), constraints=[rule], node_limit=200)
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    ("kind", "search"), [("qap", "tabu"), ("qmst", "exchange"), ("structured", "exchange")]
)
def test_the_searches_find_small_optima_and_greedy_a_solution(kind, search):
    hits = 0
    for seed in range(18):
        problem, _, values = case(kind, seed)
        found = qb.solve(problem, node_limit=0, heuristics=search).objective
        hits += found == pytest.approx(values.min(), rel=1e-9)
        assert qb.solve(problem, node_limit=0, heuristics="greedy").objective is not None
    assert hits >= 17


@pytest.mark.parametrize(
    "problem", [qap.generate(size=9), qmst.generate(vertices=9)], ids=["qap", "qmst"]
)
def test_the_relaxations_agree_and_a_seed_fixes_the_tree(problem):
    first, again, weak = (
        qb.solve(problem, gap=0, heuristics="none", relaxation=name)
        for name in ("rlt1", "rlt1", "levelling")
    )
    assert first.objective == weak.objective == first.bound
    assert first.nodes == again.nodes < weak.nodes


def test_a_large_common_part_hides_neither_a_unit_nor_the_bound():
    grid = qap.generate(size=10)
    lifted = qb.QAP(grid.flow + 1e5, grid.distance + 1e4)
    plain, result = qb.solve(grid, gap=0), qb.solve(lifted, gap=0, heuristics="none")
    assert result.bound + 1 > result.objective == lifted.evaluate(plain.solution)
    assert result.nodes < 100


def test_symmetry_saves_nodes():
    grid = qap.generate(size=9, seed=3)
    noise = np.random.default_rng(0).random((9, 9)) * 1e-6
    plain, skewed = (
        qb.solve(problem, relaxation="gilmore-lawler")
        for problem in (grid, qb.QAP(grid.flow, grid.distance, noise))
    )
    assert plain.objective == pytest.approx(skewed.objective)
    assert 3 * plain.nodes < skewed.nodes


@pytest.mark.parametrize("name", ["rlt1", "levelling", "gilmore-lawler"])
def test_the_smallest_problems(name):
    for heuristics in (None, "none"):
        options = {"relaxation": name, "heuristics": heuristics}
        assert_solved(qb.solve(qb.QAP([[2]], [[3]], [[1]]), **options), 7)
        assert_solved(qb.solve(qb.QAP(np.zeros((9, 9)), np.ones((9, 9))), **options), 0)
        assert_solved(qb.solve(qb.QMST([], [], [], vertices=1), **options), 0)
        assert_solved(qb.solve(qb.QMST([[0, 1]], [2], [[3]]), **options), 5)


def test_structures_with_no_element_or_no_member():
    assert_solved(qb.solve(qb.StructuredProblem(Choose(0), np.ones((3, 3)))), 0)
    assert qb.solve(qb.StructuredProblem(OnePerGroup([[]]), np.eye(2))).status == "infeasible"


def test_a_disconnected_graph_is_infeasible_with_the_reason():
    result = qb.solve(qb.QMST.from_networkx(nx.Graph([("a", "b"), ("c", "d")]), {}))
    assert result.status == "infeasible"
    assert "no path joins vertex 'a' to vertex 'c'" in result.notes[-1]


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("qap/nug12.dat", 578),
        ("qap/tai12b.dat", 39464925),
        ("qap/lipa10a.dat", 473),
        ("qap/els19.dat", 17212548),
        ("qmst/n010d033C100c001Q100q001s-3i1.txt", 3486),
        ("qmst/n015d033C010c001Q010q001s-3i1.txt", 745),
    ],
)
def test_published_optima(name, optimum):
    assert_solved(qb.solve(qb.read(data_file(name)), gap=0, heuristics="none"), optimum)


@pytest.mark.parametrize(("flows", "distances", "placing"), [(1e-310, 1, 0), (0, 1e90, 1e-250)])
def test_scaling_a_qap_does_not_overflow(flows, distances, placing):
    scales = np.array([flows, distances, placing])[:, None, None]
    problem = qb.QAP(*np.random.default_rng(0).integers(0, 9, (3, 5, 5)) * scales)
    result = qb.solve(problem, gap=0, heuristics=[])
    assert result.status == "optimal"
    assert result.objective == min(map(problem.evaluate, problem.candidates()))


def test_the_greedy_assignment_fills_up_in_order_once_time_is_out():
    context = Context(qap.generate(size=9), Deadline(0), 0, 0.0)
    assert list(Greedy().construct(context)) == [{"assignment": list(range(9))}]
