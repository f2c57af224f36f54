"""Writing an experiment's CSV file, tables, figures and page."""

import importlib.util
from collections import Counter

from bnb.files import replacing, write_text
from quadbnb.experiments.analysis.comparison import Comparison
from quadbnb.experiments.analysis.figures import FIGURES
from quadbnb.experiments.analysis.tabulation import TABLES, flat
from quadbnb.experiments.folder import Folder
from quadbnb.experiments.outcome import FORMATS, Experiment
from quadbnb.extras import how_to_install
from quadbnb.reports import page, style
from quadbnb.reports.tables import Table, csv_text, option_text

NO_FIGURES = f"the figures need matplotlib: {how_to_install('plot')}"
_SUFFIXES = {"text": "txt", "markdown": "md", "latex": "tex"}


def publish(experiment: Experiment, folder: Folder) -> None:
    comparison = experiment._comparison
    header = [*experiment.runs[0], "format_version"]
    write_text(folder.path / "runs.csv", csv_text(header, ([*flat(r), 1] for r in experiment.runs)))
    one_seed = len(comparison.cases) == len(comparison.instances)
    tables = [make(comparison) for name, make in TABLES.items() if name != "spread" or not one_seed]
    tables = [table for table in tables if table.rows]
    flags = [f"DISAGREEMENT: {line}" for line in experiment.disagreements]
    flags += [f"Warning: {line}" for line in experiment.warnings]
    for name, (render, escape) in FORMATS.items():
        parts = [*(escape(flag) + "\n" for flag in flags), *map(render, tables)]
        write_text(folder.path / f"tables.{_SUFFIXES[name]}", "\n".join(parts))
    cards = [
        page.list_card(_alarm(comparison), experiment.disagreements, alarm=True),
        page.list_card("Warnings", experiment.warnings),
        page.table_card(tables[0], wide=True),
        *_figures(experiment, folder),
        *(page.table_card(table, len(table.header) > 4) for table in tables[1:]),
        page.table_card(_configurations(comparison), wide=True),
        *_environment(comparison),
    ]
    write_text(folder.path / "report.html", page.page(comparison.name, _extent(comparison), cards))


def _alarm(comparison: Comparison) -> str:
    return "An optimum was removed" if comparison.removals() else "Configurations disagree"


def _figures(experiment: Experiment, folder: Folder) -> list[str]:
    if importlib.util.find_spec("matplotlib") is None:
        experiment.warnings.append(NO_FIGURES)
        return [page.list_card("Figures", [NO_FIGURES])]
    cards = []
    for name, (title, width, _) in FIGURES.items():
        figure = experiment.plot(name)
        cards.append(page.figure_card(title, figure, wide=width > 6))
        figure.set_layout_engine("none")  # the layout is done, and is most of the work
        with replacing(folder.subfolder("figures") / f"{name}.pdf") as file:
            file.write(style.rendered(figure, "pdf"))
    return cards


def _extent(comparison: Comparison) -> str:
    counts = {
        "instance": len(comparison.instances),
        "configuration": len(comparison.configurations),
        "seed": len(comparison.cases) // len(comparison.instances),
    }
    text = " × ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())
    return text + ", each run started from the optimum" * comparison.start_from_optimum


def _configurations(comparison: Comparison) -> Table:
    """Each configuration's options as the solver resolved them, in its first finished run."""
    used = {run.configuration: run.result.options for run in comparison.runs[::-1] if run.result}
    lines = []
    for name in comparison.configurations:
        options = ((k, v) for k, v in used.get(name, {}).items() if k != "seed")
        shown = (f"{k}: {option_text(v)}" for k, v in options if v is not None and v is not False)
        lines.append((name, "; ".join(shown)))
    return Table("Options", ("", ""), lines, labels=2)


def _environment(comparison: Comparison) -> list[str]:
    done = [run for run in comparison.runs if run.result]
    machines = Counter(", ".join(f"{k}: {v}" for k, v in run.machine.items()) for run in done)
    versions = {pair for run in done if run.result for pair in run.result.versions.items()}
    return [
        page.facts_card("Machines", ((f"{n} runs", text) for text, n in machines.items())),
        page.facts_card("Versions", sorted(versions)),
    ]
