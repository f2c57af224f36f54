"""Between the problem that is searched and the one that the user stated."""

from dataclasses import replace

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.rows import Row
from bnb.common import Floats, Ints, Solution
from bnb.node import Node, Sum
from bnb.protocols import Problem
from bnb.search.point import Context, Point


class Translation:
    """Users' plugins, starts and results pass through one. Here the two problems are the same.

    `problem` has the stated variables. A `stated_` method takes what is in the search's terms,
    and a `searched_` method what is in the user's.
    """

    columns: ColumnMap | None = None
    """From the stated columns to the searched ones, if they differ."""
    scale = 1.0
    """A stated value is so many times the searched one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def stated_solution(self, solution: Solution) -> Solution:
        return solution

    def searched_solution(self, solution: Solution) -> Solution:
        """Raises InvalidSolution if it is malformed."""
        return solution

    def stated_context(self, context: Context) -> Context:
        """Always the same object, brought up to date."""
        return context

    def stated_point(self, point: Point) -> Point:
        return point

    def stated_node(self, node: Node) -> Node:
        return node if self.scale == 1 else replace(node, bound=node.bound * self.scale)

    def stated_vector(self, x: Floats) -> Floats:
        return x if self.columns is None else self.columns.inverse.vector(x)

    def searched_vector(self, x: Floats) -> Floats:
        return x if self.columns is None else self.columns.vector(x)

    def stated_row(self, row: Row) -> Row:
        return row if self.columns is None else self.columns.inverse.row(row)

    def searched_row(self, row: Row) -> Row:
        return row if self.columns is None else self.columns.row(row)

    def stated_columns(self, columns: Ints) -> Ints:
        if self.columns is None:
            return columns
        stated = self.columns.inverse.place[columns]
        stated.sort()
        return stated

    def searched_target(self, target: int | Sum) -> int | Sum:
        """What to branch on. A sum may change by a whole constant, which leaves the same halves."""
        if self.columns is None:
            return target
        if isinstance(target, Sum):
            return Sum(*self.columns.terms(target.index, target.value)[:2])
        return self.columns.place.item(target)
