"""An experiment's figures: performance profiles, and root bounds across the instances."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Floats
from quadbnb.experiments.analysis.comparison import Comparison
from quadbnb.experiments.analysis.means import mean
from quadbnb.reports import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST = {"nodes": 1.0, "seconds": 1e-3}
_MARKERS = "osD^vPX"


def performance_ratios(comparison: Comparison, measure: str) -> Floats:
    """[case][configuration]: effort over the least of any, infinite if unsolved (Dolan, Moré)."""
    effort = np.array(
        [
            [case[n].measure(measure) if case[n].solved else np.inf for n in comparison.compared]
            for case in comparison.cases.values()
        ]
    ).clip(_LEAST[measure])
    least = effort.min(axis=1, keepdims=True, initial=np.inf)
    return effort / np.where(np.isfinite(least), least, 1)


def draw_profile(axes: Axes, comparison: Comparison, measure: str) -> None:
    ratios = performance_ratios(comparison, measure)
    end = max(ratios[np.isfinite(ratios)].max(initial=1) * 1.3, 2)
    for column, name in enumerate(comparison.compared):
        own, place = np.sort(ratios[:, column]), comparison.configurations.index(name)
        factors = np.unique([1, *own[np.isfinite(own)], end])
        shares = np.searchsorted(own, factors, side="right") / len(own)
        axes.step(factors, shares, where="post", label=style.label(name), **style.series(place))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02), xlabel=f"factor over the fewest {measure}")
    axes.set_ylabel("solved within that factor")
    axes.grid(alpha=0.25)
    if comparison.compared:
        longest = max(len(style.label(name)) for name in comparison.compared)
        style.legend_above(axes, columns=max(1, 64 // (longest + 8)))


def _sweep(comparison: Comparison) -> tuple[str, list[float]] | None:
    """The parameter and its values, if the instances are one sweep over numbers."""
    steps = [entry["sweep"] for entry in comparison.instances.values()]
    if not all(step and isinstance(step[1], int | float) for step in steps):
        return None
    keys, values = zip(*steps, strict=True)
    return (
        (keys[0], list(values)) if len(set(keys)) == 1 and len(set(values)) == len(values) else None
    )


def draw_root_bounds(axes: Axes, comparison: Comparison) -> None:
    """Along a sweep, the bounds themselves; else each instance's root gap."""
    sweep, groups = _sweep(comparison), comparison.by_instance.values()
    across = np.array(sweep[1] if sweep else range(len(groups)))
    order = np.argsort(across)
    for place, name in enumerate(comparison.configurations):
        own = [[run for run in runs if run.configuration == name] for runs in groups]
        values = [mean(r.root_bound if sweep else comparison.root_gap(r) for r in rs) for rs in own]
        look = style.series(place) | ({"ms": 3} if sweep else {"linestyle": "", "alpha": 0.85})
        look |= {"marker": _MARKERS[place % len(_MARKERS)], "label": style.label(name)}
        axes.plot(across[order], np.array(values, dtype=float)[order], **look)
    if sweep:
        best = np.array([*map(comparison.best_objective, comparison.instances)], dtype=float)
        name = "optimum" if all(map(comparison.proven, comparison.instances)) else "best known"
        axes.plot(across[order], best[order], color=style.INK, linewidth=1, label=name)
        axes.set(xlabel=style.label(sweep[0]), ylabel="objective")
    else:
        names = [style.label(name, 24) for name in comparison.instances]
        step = len(names) // 30 + 1
        axes.set_xticks(across[::step], names[::step], rotation=35, ha="right", fontsize=8)
        axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        axes.set_ylabel("root gap")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)


FIGURES: dict[str, tuple[str, float, Callable[[Axes, Comparison], None]]] = {
    "nodes": ("Performance profile: nodes", 6, partial(draw_profile, measure="nodes")),
    "seconds": ("Performance profile: seconds", 6, partial(draw_profile, measure="seconds")),
    "root-bounds": ("Root bounds", 11, draw_root_bounds),
}
"""Each figure's title, its width in inches, and what draws it."""
