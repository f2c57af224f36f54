"""The charts of one run: its bounds over time, and its cuts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnb.result import Result
from bnb.search.plugins import PluginStatistics
from quadbnb.reports import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_bounds(axes: Axes, result: Result) -> None:
    seconds, _, bound, objective = np.array(result.history, dtype=float).reshape(-1, 4).T
    axes.fill_between(seconds, bound, objective, step="post", color=style.SKY, alpha=0.15, lw=0)
    for values, name, colour in (
        (objective, "incumbent", style.RED),
        (bound, "bound", style.BLUE),
    ):
        changes = (np.diff(values, prepend=np.inf) != 0).tolist()
        axes.step(seconds, values, ".-", where="post", color=colour, label=name, markevery=changes)
    if result.root_bound is not None:
        axes.axhline(result.root_bound, color=style.GREY, ls=":", label="root bound", zorder=1)
    axes.set(xlabel="seconds", ylabel="objective")
    axes.set_xlim(left=0)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    style.legend_above(axes)


def cut_families(result: Result) -> list[PluginStatistics]:
    return [entry for entry in result.statistics if entry.kind in ("cut family", "constraint")]


def draw_cuts(axes: Axes, result: Result) -> None:
    families = cut_families(result)
    rows = np.arange(len(families))
    for shift, name, colour, counts in (
        (-0.2, "found", style.GREY, [family.found for family in families]),
        (0.2, "added", style.BLUE, [family.used for family in families]),
    ):
        bars = axes.barh(rows + shift, counts, 0.38, color=colour, label=name)
        axes.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize=9)
    axes.set_yticks(rows, [style.label(family.name) for family in families])
    axes.set(xlabel="cuts", ylim=(max(len(families), 2) - 0.4, -0.6))
    axes.margins(x=0.12)
    if families:
        style.legend_above(axes)
