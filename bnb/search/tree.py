"""A record of the search tree, kept on request."""

from typing import Literal, NamedTuple

Fate = Literal["branched", "pruned", "infeasible", "solved", "unresolved", "open"]


class TreeNode(NamedTuple):
    """One node. The root's parent is -1; `bound` is None where there is no finite one.

    Fates: `pruned` by its bound; `solved`, closed by its own solution; `unresolved`, where the
    relaxation failed with nothing left to branch on; `open` when the run ended.
    """

    id: int
    parent: int
    depth: int
    bound: float | None
    fate: Fate
    branch: str
    """The change that made it, such as ``open[3] >= 1``."""
