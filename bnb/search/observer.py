"""Following a search node by node, as the recording of a proof does."""

from collections.abc import Sequence

from bnb.node import Node, Outcome, Subproblem
from bnb.protocols import Relaxation
from bnb.search.tree import Fate


class NodeObserver:
    """Each method does nothing unless a subclass says otherwise."""

    def built(self, relaxation: Relaxation) -> None:
        """The relaxation has been built, and has solved nothing yet."""

    def solving(self, node: Subproblem) -> None:
        """The relaxation is about to solve a node, a round of cuts or a strong-branching probe."""

    def solved(self, node: Subproblem, outcome: Outcome) -> None:
        """It has answered. The observer may weaken the outcome before the search uses it."""

    def processed(self, node: Node, fate: Fate, children: Sequence[Node]) -> None:
        """A node has been settled or split, or stays open at the deadline."""
