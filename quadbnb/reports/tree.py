"""The picture of a search tree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Floats, InputError, Ints
from bnb.result import Result
from bnb.search.tree import TreeNode
from quadbnb.arguments import check_result
from quadbnb.reports import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FATE_COLOURS = {
    "branched": style.GREY,
    "pruned": style.BLUE,
    "open": style.ORANGE,
    "infeasible": style.RED,
    "solved": style.GREEN,
    "unresolved": style.PINK,
}
"""In drawing order, so that the rare fates lie on top."""


def recorded_nodes(result: Result) -> list[TreeNode]:
    """The tree's nodes, parents first."""
    check_result(result)
    if not result.tree and result.nodes:
        raise InputError("the result holds no search tree: solve with record=True, or --record")
    return sorted(result.tree, key=lambda node: (node.depth, node.id))


def layout(nodes: Sequence[TreeNode]) -> tuple[Floats, Ints]:
    """Each node's place across, over the middle of its leaves, and its parent's index or -1.

    A resumed search lacks the top of its tree, so there may be several roots.
    """
    index = {node.id: place for place, node in enumerate(nodes)}
    parents = [index.get(node.parent, -1) for node in nodes]
    leaves = [0] * (len(nodes) + 1)  # the last entry stands for the roots' parent
    for place in reversed(range(len(nodes))):
        leaves[place] = leaves[place] or 1
        leaves[parents[place]] += leaves[place]
    free, across = [0] * (len(nodes) + 1), []
    for place, parent in enumerate(parents):
        free[place] = free[parent]
        free[parent] += leaves[place]
        across.append(free[place] + leaves[place] / 2)
    return np.array(across, dtype=float), np.array(parents, dtype=np.int64)


def draw_tree(axes: Axes, result: Result) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator

    nodes = recorded_nodes(result)
    across, parents = layout(nodes)
    places = np.column_stack((across, [node.depth for node in nodes]))
    crowded = len(nodes) > style.MOST_VECTORS
    size = float(np.clip(70 / max(len(nodes), 1) ** 0.5, 1.2, 9))
    edges = np.stack((places[parents], places), axis=1)[parents >= 0]
    lines = LineCollection(list(edges), colors="#c3cad2", linewidths=size / 7 + 0.1, zorder=1)
    lines.set_rasterized(crowded)
    axes.add_collection(lines)
    fates, counts = np.array([node.fate for node in nodes]), Counter(node.fate for node in nodes)
    handles = []
    for fate, colour in FATE_COLOURS.items():
        if count := counts.get(fate):  # type: ignore[call-overload]
            mark = max(size, 4) if count < 30 and fate != "branched" else size
            x, y = places[fates == fate].T
            axes.plot(x, y, "o", color=colour, markersize=mark, mew=0, rasterized=crowded)
            handles.append(style.dot(f"{fate} ({count:,})", colour))
    axes.yaxis.set_inverted(True)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xticks=[], ylabel="depth")
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    if handles:
        style.legend_below(axes, handles)
