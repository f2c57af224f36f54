"""What plugins see of the search."""

from __future__ import annotations

import math
import operator
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.nonlinear import Nonlinear
from bnb.algebra.rows import Row
from bnb.algebra.variables import Variables
from bnb.common import Floats, InputError, Solution
from bnb.limits import Deadline
from bnb.search.linear import LinearRows, NoLinearProgram, SolvedProgram, TableauRow

if TYPE_CHECKING:
    from bnb.search.pseudocosts import Pseudocosts

P = TypeVar("P", bound=Any, covariant=True)


@dataclass(eq=False)
class Context(Generic[P]):
    """The run as a whole, kept up to date by the driver. Values are those being minimised."""

    problem: P
    deadline: Deadline = field(default_factory=Deadline)
    seed: int = 0
    gap: float = 1e-4
    constrained: frozenset[str] = frozenset()
    """The blocks that the user's constraints touch. If any, symmetry and dominance are void."""
    incumbent: Solution | None = None
    objective: float = math.inf
    cutoff: float = math.inf
    """Solutions at or above this value no longer matter."""
    initial_bound: float = -math.inf
    nodes: int = 0
    constraint_rows: Callable[[], tuple[Row, ...]] = tuple
    """The rows of the user's constraints so far; a rejected solution adds those it broke."""
    without_lp: str = "this point does not come from a linear program"
    """Why a plugin gets no rows, and which relaxation has them."""
    memory_limit: float | None = None
    """In megabytes, for a relaxation that can choose a method to fit."""
    notes: list[str] = field(default_factory=list)
    """What the result will tell the user about the run."""
    build_lp: Callable[[Context], Any] | None = None

    @cached_property
    def variables(self) -> Variables:
        """The problem's blocks, and for a general model that of its extra columns."""
        return self.problem.variables

    @cached_property
    def lp(self) -> Any:
        """The one LP that the run's relaxation, cuts and heuristics work on."""
        assert self.build_lp is not None
        return self.build_lp(weakref.proxy(self))

    @cached_property
    def rng(self) -> np.random.Generator:
        """The only source of randomness, so that a seed fixes the tree."""
        return np.random.default_rng(self.seed)


@dataclass(slots=True, eq=False)
class Point(Generic[P]):
    """A node's relaxed solution, or a candidate that constraints are asked about."""

    context: Context[P]
    x: Floats
    lower: Floats
    upper: Floats
    depth: int = 0
    bound: float = -math.inf
    warm_start: Any = None
    pseudocosts: Pseudocosts | None = None
    probe: Callable[[Any], tuple[float, float]] | None = None
    """For branching rules: the bounds of a column's or sum's two children, by strong branching."""
    linear: Callable[[], SolvedProgram] | None = None
    cuts: tuple[Row, ...] = ()
    """The rows that the relaxation was told to hold."""
    _solved: SolvedProgram | None = None

    @property
    def problem(self) -> P:
        return self.context.problem

    @property
    def variables(self) -> Variables:
        return self.context.variables

    def __getitem__(self, block: str) -> Floats:
        """One block's values, in its shape."""
        if (view := self.variables.view(block)) is not None:
            return view.of(self.x)
        span = self.variables.span(block)
        if span.stop > len(self.x):
            raise InputError(f"the block {block!r} is not at hand: list it in the plugin's `needs`")
        return self.x[span].reshape(self.variables.shapes[block])

    def value(self, expression: Expression | Nonlinear) -> Any:
        """An expression's value here: a number, or an array in the expression's shape."""
        self.variables.refuse_foreign(expression)
        for block in self.variables.blocks_of([expression.last_column]):
            self[block]
        values = expression.evaluate(self.x)
        return values if expression.shape else float(values)

    def bounds(self, block: str) -> tuple[Floats, Floats]:
        """The lower and upper bounds at this node of a block that the search branches on."""
        return block_bounds(self.variables, block, self.lower, self.upper)

    def _program(self) -> SolvedProgram:
        if self.linear is None:
            raise NoLinearProgram(self.context.without_lp)
        self._solved = self._solved or self.linear()
        return self._solved

    @property
    def rows(self) -> LinearRows:
        """The relaxation's rows, cuts included: `matrix`, `lower` and `upper`."""
        return self._program().rows

    @property
    def duals(self) -> Floats:
        """A multiplier for each of the rows, positive on a lower side."""
        return self._program().duals

    def reduced_costs(self, block: str) -> Floats:
        """In the block's shape, positive at a lower bound."""
        if (view := self.variables.view(block)) is not None:
            return np.where(view.columns < 0, 0.0, view.of(self._program().reduced_costs))
        shape = self[block].shape
        return self._program().reduced_costs[self.variables.span(block)].reshape(shape)

    def tableau(self, column: int | Expression) -> TableauRow | None:
        """The simplex row of a column or variable; None unless it is strictly within its bounds."""
        program = self._program()
        index = int(column.columns) if isinstance(column, Expression) else operator.index(column)
        if not 0 <= index < len(program.x):
            raise InputError(f"the relaxation has no column {index}")
        return program.tableau(index, self.problem.domain().integer)


def block_bounds(
    variables: Variables, block: str, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    if (view := variables.view(block)) is not None:
        return view.of(lower), view.of(upper)
    span, shape = variables.span(block), variables.shapes[block]
    if span.stop > len(lower):
        raise InputError(f"the search keeps no bounds on the block {block!r}")
    return lower[span].reshape(shape), upper[span].reshape(shape)
