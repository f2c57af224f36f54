"""What the driver asks of problems, relaxations and plugins."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bnb.algebra.cut import Cut
from bnb.algebra.expressions import Expression
from bnb.algebra.rows import Row
from bnb.algebra.variables import Variables
from bnb.common import Bools, Floats, InputError, Ints, Solution
from bnb.node import Changes, Child, Node, Outcome, Subproblem, Subtree, Sum

if TYPE_CHECKING:
    from bnb.search.point import Context, Point
    from bnb.search.pseudocosts import Pseudocosts


class Domain(NamedTuple):
    """The root's bounds on the columns that the search may change: the leading blocks."""

    lower: Floats
    upper: Floats
    integer: Bools

    @staticmethod
    def binary(size: int) -> Domain:
        return Domain(np.zeros(size), np.ones(size), np.ones(size, dtype=bool))


@dataclass(frozen=True)
class Objective:
    """What the search may assume about a problem's objective."""

    maximise: bool = False
    """The problem flips its own costs, so the search minimises; results are flipped back."""
    integral: bool = False
    """Every solution's value is a whole multiple of `step`, so bounds may be rounded up."""
    determined: bool = True
    """The integer columns settle the solution, so a node that fixes them all is just evaluated."""
    relative_tolerance: float = 1e-9
    """What a gap of zero means."""
    absolute_tolerance: float = 0.0
    """A difference this small closes the gap, for optima at or near zero."""
    absolute_gap: float = 0.0
    """The user's wish to stop at such a difference. Unlike the tolerance, it shows in the gap."""
    scale: float = 1.0
    offset: float = 0.0
    """The user's value is `scale·value + offset`, and the absolute tolerances are in its unit.
    The scale is a power of two, and `integral` speaks of `scale·value`."""
    step: float = 1.0

    def stated(self, value: float) -> float:
        return self.scale * value + self.offset

    def outward(self, value: float) -> float:
        """As results give it: stated, and flipped back."""
        return (-1.0 if self.maximise else 1.0) * self.stated(value) + 0.0

    def inward(self, shown: float) -> float:
        return ((-shown if self.maximise else shown) - self.offset) / self.scale


class Problem(ABC):
    """An instance: its data, its variables, and the exact value of a solution."""

    kind: ClassVar[str]
    free_blocks: ClassVar[frozenset[str]] = frozenset()
    """Blocks that follow from the integer ones only while no user's constraint touches them."""
    form: str | None = None
    """A digest of the extra columns, if any. Stored cuts and decisions hold only for the same."""

    @abstractmethod
    def blocks(self) -> dict[str, tuple[int, ...]]:
        """Names and shapes, ordered so that each relaxation works on the first few."""

    @abstractmethod
    def domain(self) -> Domain: ...

    @abstractmethod
    def evaluate(self, solution: Solution) -> float:
        """The value to minimise, from the original data. Raises InvalidSolution with the cause."""

    @abstractmethod
    def values(self, solution: Solution, block: str) -> Floats:
        """What one block's variables are in a valid solution."""

    @abstractmethod
    def solution_at(self, x: Floats) -> Solution | None:
        """The solution that a point with whole integer columns stands for, if any."""

    @abstractmethod
    def describe(self, solution: Solution) -> Solution:
        """A valid solution as results carry it: plain JSON values, with names where known."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the data, to tell whether a stored run belongs to this instance."""

    def objective_traits(self) -> Objective:
        return Objective()

    def own_constraints(self) -> dict[str, Any]:
        """By name, inequalities that `evaluate` enforces and that relaxations must be handed."""
        return {}

    def noise(self, solution: Solution) -> float | None:
        """The absolute tolerance beside this solution, where that depends on the solution."""
        return None

    def blur(self, solution: Solution) -> float:
        """How far rounding may move the objective around a solution, in it or in its bounds."""
        return 0.0

    def fitting_scale(self, solution: Solution) -> float | None:
        """A better `Objective.scale` for a search that has this incumbent, if there is one."""
        return None

    def rescaled(self, scale: float) -> Problem:
        """The same problem with that `Objective.scale`."""
        return self

    def candidate_at(self, x: Floats) -> Solution | None:
        """What the driver offers as a solution when a node's integer columns are whole."""
        return self.solution_at(x)

    def follows(self, solution: Solution, decisions: Changes) -> bool:
        """Whether a solution obeys a node's decisions. Problems without decisions need none."""
        return True

    def candidates(self) -> Iterator[Solution | None]:
        """Every solution of a small instance, among others that `evaluate` refuses."""
        lower, upper, integer = self.domain()
        if not integer.all() or not (upper - lower < 2**20).all():
            raise InputError(f"{self!r} cannot be enumerated: it needs small integer ranges")
        ranges = (np.arange(low, high + 1) for low, high in zip(lower, upper, strict=True))
        return (self.solution_at(np.array(x)) for x in itertools.product(*ranges))

    @cached_property
    def variables(self) -> Variables:
        """The named blocks that cuts and constraints are written on."""
        return Variables(self.blocks())

    def vector(self, solution: Solution, size: float = math.inf) -> Floats:
        """A valid solution's blocks in one array, as many as cover `size` columns."""
        names = [name for name, span in self.variables.spans.items() if span.start < size]
        parts = [np.ravel(self.values(solution, name)) for name in names]
        return np.concatenate([np.zeros(0), *parts])


class Relaxation(ABC):
    """A source of bounds. It is built once per process, when the first node needs it."""

    @abstractmethod
    def solve(self, node: Subproblem) -> Outcome: ...

    def branch(self, node: Subproblem, outcome: Outcome) -> Sequence[Child] | None:
        """Children that cover every solution below the cutoff, the most promising first.

        `node` has the outcome's fixings applied. None leaves the choice to the driver.
        """
        return None

    def search_below(
        self, node: Subproblem, pseudocosts: Pseudocosts, most_nodes: int
    ) -> Subtree | None:
        """Search below a solved node without the driver. None leaves it to be split as usual."""
        return None

    def restart(self, cutoff: float) -> float | None:
        """Asked after each node. None goes on with the tree; otherwise the root is solved anew.

        It may then leave out solutions above the cutoff, and returns a bound on those.
        """
        return None


class CutFamily(Protocol):
    """Finds violated inequalities, as valid cuts or as lazy constraints.

    Optional attributes: `name`; `needs`, the blocks it reads; `priority`, `frequency` and
    `max_depth`; `optimality`, when all its cuts are of that kind, and `survives`, the blocks
    on which a user's constraints leave those cuts valid.
    """

    def separate(self, point: Point) -> Iterable[Cut]: ...


class StartHeuristic(Protocol):
    """Builds solutions before any relaxation exists."""

    def construct(self, context: Context) -> Iterable[Solution]: ...


class NodeHeuristic(Protocol):
    """Builds solutions from a node's relaxed point."""

    def propose(self, point: Point) -> Iterable[Solution]: ...


class ImprovementHeuristic(Protocol):
    """Searches around each new incumbent that came from elsewhere."""

    def improve(self, solution: Solution, context: Context) -> Iterable[Solution]: ...


Heuristic = StartHeuristic | NodeHeuristic | ImprovementHeuristic


class BranchingRule(Protocol):
    def choose(self, point: Point, candidates: Ints) -> int | Expression | Sum:
        """A fractional column or its variable, or a sum of integer variables that is fractional."""


class NodeSelector(Protocol):
    """Orders the open nodes. An optional ``plunge(child, bound, cutoff)`` takes a child next."""

    def rank(self, node: Node) -> Any:
        """The node of least rank is solved first; ties go to the older."""


class Separator:
    """The cut manager, as the driver sees it. This one has no families."""

    idle = True
    """Whether there is never anything to separate."""

    def rows(self, local: tuple[Row, ...]) -> tuple[Row, ...]:
        """What the relaxation should hold at a node with these local cuts."""
        return ()

    def separate(self, point: Point, bounds: list[float]) -> tuple[Row, ...] | None:
        """One round, given the node's bound after each solve so far.

        Returns the new local cuts if the rows have changed, and None when the node is done.
        """
        return None

    def objection(self, solution: Solution) -> str | None:
        """The constraint that a solution breaks, if any."""
        return None

    def constraint_rows(self) -> tuple[Row, ...]:
        """The rows of the user's constraints that are known so far."""
        return ()

    def export(self) -> list[Row]:
        """The global linear cuts in use."""
        return []

    def adopt(self, rows: Iterable[Row]) -> None:
        """Take over cuts that `export` gave in another process."""
