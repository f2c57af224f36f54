import pickle

import networkx as nx
import numpy as np
import pytest

from bnb.common import InputError, InvalidSolution, PluginError
from bnb.problems.qap import QAP
from bnb.problems.qmst import QMST
from bnb.problems.structured import StructuredProblem
from tests.support.levelling import Choose, OnePerGroup, case

SQUARE = QMST([[0, 1], [1, 2], [0, 2], [2, 3]], [1, 2, 3, 4], np.arange(16).reshape(4, 4))


@pytest.mark.parametrize("kind", ["qap", "qmst", "structured"])
def test_values_follow_the_definition_also_after_pickling(kind):
    for seed in range(9):
        original, points, values = case(kind, seed)
        problem = pickle.loads(pickle.dumps(original))
        assert problem.fingerprint() == original.fingerprint()
        for point, value in zip(points[:5], values, strict=False):
            assert problem.evaluate(problem.solution_at(point)) == pytest.approx(value, rel=1e-12)
        assert sum(found is not None for found in problem.candidates()) == len(points)
        assert problem.solution_at(np.zeros(points.shape[1])) is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: QAP([[1, 2]], [[1, 2]]), "must be square"),
        (lambda: QAP(np.eye(2), np.eye(3)), "distance has 3 entries, expected 2"),
        (lambda: QAP(np.eye(2), np.eye(2), [[0, np.nan], [0, 0]]), r"linear_cost\[0\]\[1\]"),
        (lambda: QMST([[0, 1.5]], [1], [[0]]), r"edges\[0\]\[1\] is 1.5"),
        (lambda: QMST([[0, 2]], [1], [[0]], vertices=2), "vertices run from 0 to 1"),
        (lambda: QMST([[0, 1]], [1, 2], [[0]]), "edge_cost has 2 entries"),
        (lambda: QMST([], [], []), "no vertices"),
        (lambda: QMST.from_networkx(nx.DiGraph([(0, 1)]), {}), "undirected"),
        (lambda: QMST.from_networkx(nx.path_graph(3), {((0, 1), (0, 2)): 1}), "not two edges"),
        (lambda: QMST.from_networkx(nx.path_graph(3), {}, "length"), "'length' of edge"),
        (lambda: QMST.from_networkx(nx.path_graph(3), lambda e, f: None), "not a number"),
        (lambda: StructuredProblem(Choose, np.eye(2)), "must be an object"),
    ],
)
def test_bad_data_is_refused_with_its_place(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("problem", "solution", "message"),
    [
        (QAP(np.eye(3), np.eye(3)), {"assignment": [0, 0, 1]}, "more than once"),
        (QAP(np.eye(3), np.eye(3)), {"assignment": [0, 1]}, "2 entries"),
        (SQUARE, {"edges": [0, 1, 2]}, "cycle, and leaves out vertex 3"),
        (SQUARE, {"edges": [0, 3]}, "a tree here has 3"),
        (StructuredProblem(OnePerGroup([[0, 1], [2]]), np.eye(3)), {"chosen": [0, 1]}, "no member"),
    ],
)
def test_wrong_solutions_are_refused(problem, solution, message):
    with pytest.raises(InvalidSolution, match=message):
        problem.evaluate(solution)


def test_a_graph_keeps_its_labels_and_attributes():
    graph = nx.MultiGraph()
    graph.add_node((0, 0), height=7)
    graph.add_edge((0, 0), "b", weight=1, road="old")
    graph.add_edge((0, 0), "b", weight=2, road="new")
    graph.add_edge("b", 5, weight=4)
    problem = QMST.from_networkx(graph, {(("b", (0, 0), 1), (5, "b", 0)): 10})
    assert problem.evaluate({"edges": [1, 2]}) == 16
    tree = problem.tree({"edges": [1, 2]})
    assert list(tree.edges(data="road")) == [((0, 0), "b", "new"), ("b", 5, None)]
    assert tree.nodes[0, 0] == {"height": 7}
    assert problem.describe({"edges": [2, 1]})["edge_names"] == [["(0, 0)", "b"], ["b", 5]]


def test_a_pair_function_is_asked_for_both_orders():
    problem = QMST.from_networkx(nx.path_graph("abc"), lambda e, f: 3, weight=None)
    assert problem.evaluate({"edges": [0, 1]}) == 6


def test_a_huge_vertex_number_takes_no_memory():
    assert "vertex 1" in QMST([[0, 10**12]], [1], [[0]]).disconnection()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda required: 1 / 0, "failed: ZeroDivisionError"),
        (lambda required: [True, False, True], "must return the chosen indices"),
        (lambda required: [0, 1], "returned the forbidden element 0"),
        (lambda required: [1] if required.any() else [0, 1], "all members need one size"),
    ],
)
def test_an_oracle_that_breaks_its_promises_is_named(answer, message):
    class Broken:
        def cheapest(self, cost, required, forbidden):
            return answer(required)

    with pytest.raises(PluginError, match=f"Broken.cheapest.*{message}"):
        StructuredProblem(Broken(), np.eye(3)).evaluate({"chosen": [1, 2]})
