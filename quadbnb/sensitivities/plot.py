"""The bounds, drawn against the solutions that were found."""

import os
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.files import path_of, replacing
from quadbnb.extras import require
from quadbnb.reports.style import COLOURS, ORANGE, label, legend_above, rendered
from quadbnb.sensitivities.storage import travel_keys

MOST_CURVES = len(COLOURS)
MOST_MARKERS = 60
FORMATS = ("png", "svg", "pdf")


def figure_format(path: str | os.PathLike[str]) -> str:
    """Raises InputError if no figure can be drawn into this file."""
    require("matplotlib", "plot")
    if (suffix := path_of(path).suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"{path}: a figure is written as .png, .svg or .pdf")
    return suffix


def _curves(
    rows: tuple[str, ...], rhs: Floats, bounds: Floats
) -> tuple[str, Floats, dict[str, Any]]:
    """The horizontal axis, each point's place on it, and the points of each curve."""
    everything = {"": np.ones(len(bounds), dtype=bool)}
    if len(rows) == 1:
        return rows[0], rhs[:, 0], everything
    if len(rows) == 2:
        other = min((1, 0), key=lambda axis: len(np.unique(rhs[:, axis])))
        if len(levels := np.unique(rhs[:, other])) <= MOST_CURVES:
            curves = {f", {rows[other]} = {level:g}": rhs[:, other] == level for level in levels}
            return rows[1 - other], rhs[:, 1 - other], curves
    ranks = bounds.argsort().argsort().astype(float) + 1
    return "points, in the order of their bounds", ranks, everything


def _draw_travel(panels: Any, places: Floats, points: list[dict[str, Any]]) -> None:
    """Distances on the first panel, and shares of the demand on the second."""
    order, marker = np.argsort(places), "." if len(places) <= MOST_MARKERS else ""
    for number, key in enumerate(travel_keys(points)):
        values = np.array([point.get("travel", {}).get(key) for point in points], dtype=float)
        is_share, name = key.startswith("share_"), key.removeprefix("share_").replace("_", " ")
        name = label(name.replace("further", "further than today"))
        look = {"color": COLOURS[number % len(COLOURS)], "marker": marker, "label": name}
        panels[int(is_share)].plot(places[order], values[order] * (100 if is_share else 1), **look)
    for panel, name in zip(panels, ("distance", "demand (%)"), strict=True):
        panel.set(ylabel=name, ylim=(0, None))
        legend_above(panel, 4)


def draw(
    rows: tuple[str, ...],
    rhs: Floats,
    points: list[dict[str, Any]],
    path: str | os.PathLike[str] | None,
) -> Any:
    travel = travel_keys(points)
    size = (7.5, 9 if travel else 4.5)
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    bounds, objectives, gaps = (
        np.array([point.get(key) for point in points], dtype=float)
        for key in ("bound", "objective", "gap")
    )
    proven = all(p.get("status") == "optimal" for p in points if p.get("objective") is not None)
    across, places, curves = _curves(rows, rhs, bounds)
    has_gaps = bool(np.isfinite(gaps).any())
    ratios = [3] + [1] * has_gaps + [2, 2] * bool(travel)
    panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    for number, (name, members) in enumerate(curves.items()):
        at = np.flatnonzero(members)[np.argsort(places[members], kind="stable")]
        style = {"color": COLOURS[number], "marker": "." if len(at) <= MOST_MARKERS else ""}
        panels[0].plot(places[at], bounds[at], label=label(f"bound{name}"), **style)
        if np.isfinite(objectives[at]).any():
            found = ("optimum" if proven else "best solution found") if number == 0 else None
            marker = "o" if style["marker"] else ""
            colour = ORANGE if len(curves) == 1 else style["color"]
            panels[0].plot(
                places[at],
                objectives[at],
                "--",
                color=colour,
                marker=marker,
                mfc="none",
                label=found,
            )
        if has_gaps:
            panels[1].plot(places[at], 100 * gaps[at], clip_on=False, **style)
    if (hopeless := np.array([point["infeasible"] for point in points])).any():
        floor = np.full(hopeless.sum(), 0.03), "kx"
        where = panels[0].get_xaxis_transform()
        panels[0].plot(places[hopeless], *floor, transform=where, label="infeasible")
    panels[0].set_ylabel("objective")
    legend_above(panels[0])
    if has_gaps:
        panels[1].set(ylabel="gap (%)", ylim=(0, max(110 * np.nanmax(gaps), 0.01)))
    if travel:
        _draw_travel(panels[-2:], places, points)
    panels[-1].set_xlabel(label(across))
    if (places == np.rint(places)).all():
        panels[-1].xaxis.get_major_locator().set_params(integer=True)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.ticklabel_format(useOffset=False)
        panel.spines[["top", "right"]].set_visible(False)
    if path is not None:
        with replacing(path) as file:
            file.write(rendered(figure, figure_format(path)))
    return figure
