"""What all figures share. They are made without pyplot, so they need no screen and leak nothing."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from quadbnb.extras import require
from quadbnb.reports.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#c9b800",
)
"""After Okabe and Ito, whose colours stay apart for colour-blind readers."""
GREY, INK = "#9aa5b1", "#1f2933"
MOST_VECTORS = 1500
"""More marks than this are drawn as an image, which keeps pages small and quick."""


def new_axes(width: float = 6.0, height: float = 4.2) -> Axes:
    figure = require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def figure_of(axes: Axes) -> Figure:
    figure: Any = axes.figure
    return figure.figure  # the whole figure, if these axes lie in a part of one


def label(name: str, most: int = 40) -> str:
    """A user's name, safe from matplotlib's formulas and its rule that hides `_name`."""
    text = printable(name if len(name) <= most else name[: most - 1] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def series(place: int) -> dict[str, Any]:
    """The colour and dashes of one line among several."""
    dashes = ("-", "--", "-.", ":")
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": dashes[place % len(dashes)]}


def legend_below(axes: Axes, handles: Sequence[Any]) -> None:
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=int(figure_of(axes).get_figwidth() * axes.get_position().width / 1.4) or 1,
        frameon=False,
        fontsize=9,
        handletextpad=0.2,
        columnspacing=1.0,
    )


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Outside the axes, where it covers no curve."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9)


def dot(name: str, colour: str, marker: str = "o", **style: Any) -> Any:
    """A legend entry of a fixed size, however small the marks that it explains."""
    from matplotlib.lines import Line2D

    return Line2D([], [], label=name, color=colour, marker=marker, linestyle="", **style)


def rendered(figure: Figure, kind: str) -> bytes:
    """As `svg`, `pdf` or `png`, with no date in it."""
    from matplotlib import rc_context

    stream = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "quadbnb", "pdf.fonttype": 42}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has fonts of its own
        figure.savefig(stream, format=kind, dpi=150, metadata=metadata)
    return stream.getvalue()
