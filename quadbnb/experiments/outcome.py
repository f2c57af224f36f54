"""An experiment's results, as users see them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bnb.common import InputError
from quadbnb.experiments.analysis import tabulation
from quadbnb.experiments.analysis.comparison import Comparison
from quadbnb.experiments.analysis.figures import FIGURES
from quadbnb.experiments.folder import INDEX, Folder
from quadbnb.reports import style
from quadbnb.reports.tables import Table, as_html, as_latex, as_markdown, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LINES = 20
FORMATS = {
    "text": (Table.text, printable),
    "markdown": (Table.markdown, as_markdown),
    "latex": (Table.latex, as_latex),
}
"""How to render a table, and how to escape a line of text."""


def _check_choice(what: str, name: str, choices: Iterable[str]) -> None:
    if name not in choices:
        raise InputError(f"unknown {what} {name!r:.40}; choose from: {', '.join(choices)}")


class Experiment:
    """What `experiment` and `read_experiment` return. Printed, it is the summary."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self.runs: list[dict[str, Any]] = tabulation.rows(comparison)
        """One dict for each run, with the columns of runs.csv."""
        self.disagreements: list[str] = comparison.disagreements()
        """The proofs that another run contradicts. Any entry means that something is invalid."""
        self.warnings: list[str] = comparison.warnings()
        """Runs that failed or are not done, and starts that are not proven optimal."""

    def table(self, name: str = "summary", format: str = "text") -> str:
        """One table as text, markdown or latex, led by any family that removed an optimum.

        `summary`, `nodes`, `seconds`, `root-bounds`, `gap-closed`, `final-gap`, `cuts` or `spread`.
        """
        _check_choice("table", name, tabulation.TABLES)
        _check_choice("format", format, FORMATS)
        render, escape = FORMATS[format]
        flags = (escape(f"DISAGREEMENT: {line}") + "\n" for line in self._comparison.removals())
        return "\n".join([*flags, render(tabulation.TABLES[name](self._comparison))])

    def plot(self, name: str = "nodes", axes: Axes | None = None) -> Figure:
        """The performance profile of `nodes` or `seconds`, or the `root-bounds`."""
        _check_choice("plot", name, FIGURES)
        _, width, draw = FIGURES[name]
        axes = style.new_axes(width) if axes is None else axes
        draw(axes, self._comparison)
        return style.figure_of(axes)

    def _flags(self) -> list[str]:
        lines = []
        for mark, entries in (("DISAGREEMENT", self.disagreements), ("Warning", self.warnings)):
            lines += [f"{mark}: {printable(entry)}" for entry in entries[:MOST_LINES]]
            if len(entries) > MOST_LINES:
                lines.append(f"{mark}: and {len(entries) - MOST_LINES} more")
        return lines

    def __str__(self) -> str:
        return "\n".join([*self._flags(), "", tabulation.summary(self._comparison).text()]).strip()

    def _repr_html_(self) -> str:
        flags = "".join(f"<p><b>{as_html(line)}</b></p>" for line in self._flags())
        return flags + tabulation.summary(self._comparison).html()


def read_experiment(folder: str | os.PathLike[str]) -> Experiment:
    """Open an experiment's folder, finished or not. It needs neither the plan nor the instances."""
    store = Folder(folder)
    try:
        return Experiment(Comparison(store))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{store.path / INDEX}: damaged: {error!r:.80}") from None
