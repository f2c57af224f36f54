"""The map of sites, customers and assignments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnb.common import Floats, InputError, Ints, Solution
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from quadbnb.reports import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMES = 25


def has_map(problem: Problem) -> bool:
    return isinstance(problem, LocationProblem) and not (
        problem.site_coordinates is None and problem.customer_coordinates is None
    )


def places_of(problem: LocationProblem) -> tuple[Floats, Floats]:
    """Sites and customers. A region across the date line is drawn in one piece."""
    given = (problem.site_coordinates, problem.customer_coordinates)
    sites, customers = (np.zeros((0, 2)) if part is None else part for part in given)
    both = np.concatenate((sites, customers))
    if problem.geographic and np.ptp(both[:, 0] % 360) < np.ptp(both[:, 0]) - 90:
        both[:, 0] %= 360
    return both[: len(sites)], both[len(sites) :]


def tints_of(sites: Floats, opened: Ints) -> np.ndarray:
    """A colour for each open site, unlike those of its nearest open neighbours."""
    from scipy.spatial import KDTree

    count = len(style.COLOURS)
    tint = np.zeros(len(sites), dtype=int)
    if len(opened) <= count:
        tint[opened] = np.arange(len(opened))
    else:
        tint[opened] = -1
        near = opened[KDTree(sites[opened]).query(sites[opened], count)[1]]
        for turn, (site, neighbours) in enumerate(zip(opened, near, strict=True)):
            choices = ((turn + step) % count for step in range(count))
            taken = set(tint[neighbours].tolist())
            tint[site] = next((choice for choice in choices if choice not in taken), 0)
    return np.array(style.COLOURS)[tint]


def draw_map(axes: Axes, problem: Problem, solution: Solution | None) -> None:
    from matplotlib.collections import LineCollection

    if not has_map(problem):
        raise InputError("a map needs coordinates, and this instance has none")
    assert isinstance(problem, LocationProblem)
    sites, customers = places_of(problem)
    crowded = len(sites) + len(customers) > style.MOST_VECTORS
    area = float(np.clip(2500 / (len(sites) + len(customers)), 2, 18))
    is_open = np.zeros(len(sites), dtype=bool)
    if solution is not None and len(sites):
        is_open = problem.values(solution, "open") > 0.5
    opened = np.flatnonzero(is_open)
    tints, served = tints_of(sites, opened), np.full(len(customers), style.GREY)
    left_out = np.zeros(len(customers), dtype=bool)
    if solution is not None and len(sites) and len(customers):
        serving = problem.serving_sites(solution)
        left_out = problem.unserved(solution) == 1
        served, links = tints[serving], np.stack((customers, sites[serving]), axis=1)[~left_out]
        lines = LineCollection(
            list(links), colors=served[~left_out], linewidths=0.8, alpha=0.5, zorder=1
        )
        lines.set_rasterized(crowded)
        axes.add_collection(lines)
    layers = (
        (sites[~is_open], "s", area * 1.6, "white", style.GREY),
        (customers[~left_out], "o", area, served[~left_out], "none"),
        (customers[left_out], "o", area, "white", style.INK),
        (sites[opened], "s", area * 4, tints[opened], style.INK),
    )
    for places, marker, size, face, edge in layers:
        if len(places):
            look = {"facecolors": face, "edgecolors": edge, "linewidths": min(area / 12, 0.9)}
            axes.scatter(*places.T, s=size, marker=marker, rasterized=crowded, **look)  # type: ignore
    if problem.site_names is not None and len(opened) <= MOST_NAMES:
        for site in opened.tolist():
            name = style.label(problem.site_names[site], 24)
            axes.annotate(name, tuple(sites[site]), (6, 5), textcoords="offset points", fontsize=8)
    _frame(axes, np.concatenate((sites, customers)), problem.geographic)
    handles = [
        style.dot(f"open site ({len(opened):,})", style.INK, "s", mfc=style.GREY),
        style.dot(f"closed site ({len(sites) - len(opened):,})", style.GREY, "s", mfc="white"),
        style.dot(f"customer ({len(customers):,})", style.GREY, markersize=4),
    ]
    if left_out.any():
        handles.append(style.dot(f"left out ({left_out.sum():,})", style.INK, mfc="white"))
    style.legend_below(axes, handles)


def _frame(axes: Axes, places: Floats, geographic: bool) -> None:
    """Equal distances look equal: a degree of longitude shrinks with the latitude."""
    latitude = np.radians(np.clip(places[:, 1].mean(), -80, 80)) if geographic else 0.0
    axes.set_aspect(1 / np.cos(latitude), adjustable="datalim")
    axes.set_axis_off()
