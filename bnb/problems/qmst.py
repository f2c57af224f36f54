"""The quadratic minimum spanning tree problem, and its way from and to networkx."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from bnb.common import Floats, InputError, Ints, InvalidSolution, Solution
from bnb.problems.base import DataProblem
from bnb.problems.structured import Selection
from bnb.problems.validation import indices, number_array, real_number, whole_number


@dataclass(frozen=True, eq=False, repr=False)
class QMST(Selection, DataProblem):
    """Choose the spanning tree with the least `Σ_e edge_cost[e] + Σ_ef pair_cost[e, f]`.

    The sums run over the tree's edges: both orders of a pair count, and the diagonal once.
    Vertices are numbered from 0; `vertices` says how many there are, if not the edges.
    """

    kind: ClassVar[str] = "qmst"
    axes: ClassVar = {"edges": ("edge",), "edge_cost": ("edge",), "pair_cost": ("edge", "edge")}

    edges: Ints
    edge_cost: Floats
    pair_cost: Floats
    _: KW_ONLY
    vertices: int = 0
    vertex_names: Sequence[str | int] | None = None
    _graph: Any = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._match_labels()
        size = len(self.edges) if hasattr(self.edges, "__len__") else 1
        if size == 0:
            ends, edge_cost, pair_cost = np.zeros((0, 2)), np.zeros(0), np.zeros((0, 0))
            if np.size(self.edge_cost) or np.size(self.pair_cost):
                raise InputError("there are costs, but edges is empty")
        else:
            ends = number_array("edges", self.edges, (None, 2), least=0)
            edge_cost = number_array("edge_cost", self.edge_cost, (len(ends),))
            pair_cost = number_array("pair_cost", self.pair_cost, (len(ends), len(ends)))
        for e, side in np.argwhere((ends != np.rint(ends)) | (ends > 2**53))[:1]:
            raise InputError(f"edges[{e}][{side}] is {ends[e, side]:g}: not a vertex's number")
        vertices = whole_number("vertices", self.vertices)
        if (names := self.vertex_names) is not None:
            if isinstance(names, str) or not hasattr(names, "__len__"):
                raise InputError("vertex_names must be a list of names")
            if vertices not in (0, len(names)):
                raise InputError(f"vertex_names has {len(names)} names, expected {vertices}")
            vertices = len(names)
            self._store(vertex_names=tuple(_plain(name) for name in names))
        vertices = vertices or int(ends.max(initial=-1)) + 1
        if vertices == 0:
            raise InputError("the graph has no vertices")
        for e, side in np.argwhere(ends >= vertices)[:1]:
            raise InputError(
                f"edges[{e}][{side}] is {ends[e, side]:g}: vertices run from 0 to {vertices - 1}"
            )
        self._store(
            edges=ends.astype(np.int64), edge_cost=edge_cost, pair_cost=pair_cost, vertices=vertices
        )

    @classmethod
    def from_networkx(cls, graph: Any, pair_cost: Any, weight: str | None = "weight") -> QMST:
        """The problem on an undirected graph or multigraph; `tree` gives the answer as one.

        `pair_cost` is a function of two edges, called for both orders; or a mapping from pairs
        of edges, each entry counting once; or a matrix in the order of `graph.edges`.
        `weight` names the attribute that holds an edge's own cost; None means no such costs.
        """
        if not hasattr(graph, "is_directed") or graph.is_directed():
            raise InputError("graph must be an undirected networkx graph")
        number = {label: vertex for vertex, label in enumerate(graph)}
        edges = list(graph.edges)
        problem = cls(
            np.array([(number[edge[0]], number[edge[1]]) for edge in edges]),
            _weights(graph, weight),
            _pair_matrix(edges, pair_cost),
            vertex_names=list(graph),
        )
        problem._store(_graph=(graph.copy(), edges))
        return problem

    def tree(self, solution: Solution) -> Any:
        """A solution as a networkx graph, with the labels and attributes of the graph given."""
        import networkx as nx

        chosen = self._tree_edges(solution).tolist()
        if self._graph is not None:
            graph, edges = self._graph
            tree = graph.copy()
            tree.remove_edges_from([edges[e] for e in set(range(len(edges))) - set(chosen)])
            return tree
        tree = nx.Graph()
        tree.add_nodes_from(self._name(vertex) for vertex in range(self.vertices))
        tree.add_weighted_edges_from((*self._ends(e), float(self.edge_cost[e])) for e in chosen)
        return tree

    @property
    def count(self) -> int:
        return self.vertices - 1

    def _given_linear(self) -> Floats:
        return self.edge_cost

    def _name(self, vertex: int) -> str | int:
        return vertex if self.vertex_names is None else self.vertex_names[vertex]

    def _ends(self, edge: int) -> list[str | int]:
        return [self._name(vertex) for vertex in self.edges[edge].tolist()]

    def _unreached(self, edges: Ints) -> int | None:
        """The first vertex that these edges do not join to vertex 0."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_node(0)
        graph.add_edges_from(edges.tolist())
        reached = nx.node_connected_component(graph, 0)
        return next((vertex for vertex in range(self.vertices) if vertex not in reached), None)

    def disconnection(self) -> str | None:
        """Why the graph has no spanning tree, if it has none."""
        if (vertex := self._unreached(self.edges)) is None:
            return None
        return (
            "the graph is disconnected: "
            f"no path joins vertex {self._name(0)!r} to vertex {self._name(vertex)!r}"
        )

    def _tree_edges(self, solution: Solution) -> Ints:
        chosen = indices(solution, "edges", len(self.edges))
        if len(chosen) != self.count:
            raise InvalidSolution(f"edges has {len(chosen)} entries; a tree here has {self.count}")
        if (vertex := self._unreached(self.edges[chosen])) is not None:
            raise InvalidSolution(
                f"edges has a cycle, and leaves out vertex {self._name(vertex)!r}"
            )
        return chosen

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {"edges": (len(self.edges),)}

    def evaluate(self, solution: Solution) -> float:
        return self.cost_of(self._tree_edges(solution))

    def values(self, solution: Solution, block: str) -> Floats:
        return self.indicator(indices(solution, "edges", len(self.edges)))

    def solution_at(self, x: Floats) -> Solution | None:
        chosen = np.flatnonzero(x[: len(self.edges)] > 0.5)
        if len(chosen) != self.count or self._unreached(self.edges[chosen]) is not None:
            return None
        return {"edges": chosen.tolist()}

    def candidates(self) -> Iterator[Solution | None]:
        subsets = itertools.combinations(range(len(self.edges)), self.count)
        return (self.solution_at(self.indicator(np.array(s, dtype=np.int64))) for s in subsets)

    def describe(self, solution: Solution) -> Solution:
        described: Solution = {"edges": sorted(self._tree_edges(solution).tolist())}
        if self.vertex_names is not None:
            described["edge_names"] = [self._ends(edge) for edge in described["edges"]]
        return described


def _plain(label: Any) -> str | int:
    """A vertex's label as JSON can carry it."""
    return int(label) if isinstance(label, numbers.Integral) else str(label)


def _weights(graph: Any, weight: str | None) -> Floats:
    if weight is None:
        return np.zeros(graph.number_of_edges())
    found = list(graph.edges(data=weight))
    if weight == "weight" and all(value is None for _, _, value in found):
        return np.ones(len(found))  # as networkx reads an unweighted graph
    return np.array([real_number(f"{weight!r} of edge {(u, v)}", value) for u, v, value in found])


def _pair_matrix(edges: list[tuple[Any, ...]], pair_cost: Any) -> Any:
    if not callable(pair_cost) and not isinstance(pair_cost, Mapping):
        return pair_cost
    matrix = np.zeros((len(edges), len(edges)))
    if callable(pair_cost):
        for e, first in enumerate(edges):
            for f, second in enumerate(edges):
                if e != f:
                    matrix[e, f] = _pair_value((first, second), pair_cost(first, second))
        return matrix
    number = {(v, u, *key): e for e, (u, v, *key) in enumerate(edges)}
    number |= {edge: e for e, edge in enumerate(edges)}
    for pair, value in pair_cost.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or any(e not in number for e in pair):
            raise InputError(f"pair_cost has the key {pair!r:.80}: not two edges of the graph")
        matrix[number[pair[0]], number[pair[1]]] += _pair_value(pair, value)
    return matrix


def _pair_value(pair: tuple[Any, ...], value: Any) -> float:
    if not isinstance(value, numbers.Real | np.bool_):
        raise InputError(f"pair_cost of {pair} is {value!r:.40}, not a number")
    return float(value)
