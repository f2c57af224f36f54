"""What cut families and heuristics for general models may ask of the LP and of Ipopt."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

from bnb.algebra.rows import SparseRows
from bnb.common import Floats, Ints, Solution
from bnb.node import Outcome, Subproblem, Subtree
from bnb.reformulation.lifted.form import Lifted

if TYPE_CHECKING:
    from bnb.search.pseudocosts import Pseudocosts


class Implications(NamedTuple):
    """Entry k: `x[binary[k]] = v` keeps `x[column[k]]` within `lower[v, k]` and `upper[v, k]`."""

    binary: Ints
    column: Ints
    lower: Floats
    upper: Floats


class Subsolver(Protocol):
    """Points and bounds cover all the lifted columns."""

    lifted: Lifted
    implications: Implications

    @property
    def work(self) -> int:
        """All that the run has done so far: the clock of every `Budget`."""

    @property
    def has_grown(self) -> bool:
        """Whether the run is long enough to repay compiling the methods for long ones."""

    @property
    def solve_work(self) -> int:
        """The run's work for each LP that it has solved."""

    def charge(self, work: int) -> None:
        """Count work that was done elsewhere."""

    def explore(self, node: Subproblem) -> Outcome:
        """Solve a node of a sub-search, under the rows that the main search holds."""

    def explore_below(
        self, node: Subproblem, pseudocosts: Pseudocosts, most_nodes: int
    ) -> Subtree | None:
        """`Relaxation.search_below`, for a sub-search."""

    def restricted(self, rows: SparseRows) -> AbstractContextManager[None]:
        """Hold further rows for a while. No basis from that time may be used later."""

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """Bounds on all columns, tightened from those on the model's; None if infeasible."""

    def tighten(self, lower: Floats, upper: Floats, changed: Ints) -> bool:
        """Propagate changes to a box, in place. False if it has become infeasible."""

    def approximate(self, lower: Floats, upper: Floats, cutoff: float) -> Outcome:
        """Solve the outer approximation over a box."""

    def nearest(self, cost: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Minimise another objective over the outer approximation."""

    def complete(self, x: Floats) -> Solution | None:
        """The best solution with the integer columns of `x`, if there is one."""

    def completions(self, x: Floats) -> Sequence[Solution]:
        """Solutions with the integer columns of `x`, by the cheapest means."""

    def perspective_cuts(self, x: Floats) -> SparseRows: ...

    def rows(self) -> SparseRows:
        """The rows of the last LP; those that hold only locally have no sides."""

    def tableau(self, columns: Ints) -> list[Floats]:
        """The multipliers of `rows` that give the tableau rows of these columns, where basic."""
