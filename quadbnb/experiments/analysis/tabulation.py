"""An experiment's tables, and its one row for each run."""

import json
from collections import Counter
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from bnb.search.plugins import PluginStatistics
from quadbnb.experiments.analysis.comparison import Comparison, Run
from quadbnb.experiments.analysis.means import mean, shifted_geometric_mean
from quadbnb.reports.charts import cut_families
from quadbnb.reports.tables import Table

_FIELDS = ("objective", "bound", "gap", "initial_bound", "root_bound")


def rows(comparison: Comparison) -> list[dict[str, Any]]:
    results = [run.result for run in comparison.runs if run.result]
    families = dict.fromkeys(entry.name for result in results for entry in cut_families(result))
    return [_row(comparison, run, list(families)) for run in comparison.runs]


def _row(comparison: Comparison, run: Run, families: list[str]) -> dict[str, Any]:
    result = run.result
    added = {entry.name: entry.used for entry in cut_families(result)} if result else {}
    return {
        "instance": run.instance,
        "configuration": run.configuration,
        "seed": result.options.get("seed", run.seed) if result else run.seed,
        "problem": comparison.instances[run.instance]["problem"],
        "status": run.status,
        **{name: getattr(result, name, None) for name in _FIELDS},
        "best_objective": comparison.best_objective(run.instance),
        "root_gap": comparison.root_gap(run),
        "root_gap_closed": comparison.gap_closed(run),
        "nodes": result and result.nodes,
        "seconds": result and result.seconds,
        "cuts": sum(added.values()) if result else None,
        **{f"cuts:{name}": added.get(name) for name in families},
        "message": run.message,
        "options": result.options if result else {},
        "versions": result.versions if result else {},
        "machine": dict(run.machine),
    }


def flat(row: dict[str, Any]) -> list[Any]:
    """A row's values for a CSV file."""
    as_json = partial(json.dumps, ensure_ascii=False)
    return [as_json(value) if isinstance(value, dict) else value for value in row.values()]


def _shown(value: float | None, pattern: str) -> str:
    return "-" if value is None else format(value, pattern)


def _amount(value: float | None, measure: str) -> str:
    """Nodes with a decimal only where a small mean has one; seconds to three digits."""
    if value is None or value >= 100:
        return _shown(value, ",.0f")
    if measure == "nodes":
        return f"{value:.1f}".removesuffix(".0")
    return f"{value:.{1 if value >= 10 else 2 if value >= 1 else 3}f}"


def _over(comparison: Comparison, count: int) -> str:
    repeated = len(comparison.cases) > len(comparison.instances)
    unit = "pairs of instance and seed" if repeated else "instances"
    return f"{count} of {len(comparison.cases)} {unit}"


def _ratio(value: float | None) -> str:
    return _shown(value, "#.3g").rstrip(".")


def _idle_seeds(comparison: Comparison) -> str:
    """A sentence on where the seeds gave equal nodes, if they did anywhere."""
    places = []
    for name in comparison.configurations:
        if count := sum(comparison.unmoved_by_seeds(i, name) for i in comparison.instances):
            places.append(f"'{name}' on {count} of {len(comparison.instances)} instances")
    said = f" The seeds made no difference to the nodes of {'; '.join(places)}."
    return f"{said} There they are one observation, and show no noise." if places else ""


def summary(comparison: Comparison) -> Table:
    lines = []
    for name in comparison.configurations:
        runs = [case[name] for case in comparison.cases.values()]
        others = Counter(
            "removed the optimum" if run.removed_optimum else run.status
            for run in runs
            if not run.solved
        )
        line = [name, f"{len(runs) - others.total()}/{len(runs)}"]
        line.append(", ".join(f"{n} {s.replace('_', ' ')}" for s, n in others.items()) or "0")
        line.append(_shown(comparison.mean_gap_closed(name), ".1%"))
        for measure in ("nodes", "seconds"):
            line.append(_amount(comparison.mean(name, measure), measure))
            line.append(_ratio(comparison.ratio(name, measure)))
            ends = comparison.interval(name, measure)
            line.append("-" if ends is None else f"[{_ratio(ends[0])}, {_ratio(ends[1])}]")
        lines.append(line)
    one_instance = len({case[comparison.baseline].instance for case in comparison.common}) == 1
    note = (
        "Nodes and seconds are shifted geometric means (shifts {nodes:g} and {seconds:g}) ".format(
            **comparison.shifts
        )
        + f"over the {_over(comparison, len(comparison.common))} that every configuration solved. "
        f"Ratios are to '{comparison.baseline}', with paired 95% confidence intervals over the "
        f"{'seeds' if one_instance else 'instances'}; one that holds 1 may be chance. "
        "Gap closed is the mean share of the baseline's root gap, "
        f"over {_over(comparison, len(comparison.rooted))}."
        + "".join(f" '{name}' is left out: {why}." for name, why in comparison.left_out.items())
        + _idle_seeds(comparison)
    )
    ratio = ("Ratio", "95% interval")
    header = ("Solved", "Unsolved", "Gap closed", "Nodes", *ratio, "Seconds", *ratio)
    return Table("Summary", ("Configuration", *header), lines, note)


def _by_instance(comparison: Comparison, cell: Callable[[list[Run]], str]) -> list[list[str]]:
    def line(runs: list[Run]) -> list[str]:
        groups = ([r for r in runs if r.configuration == c] for c in comparison.configurations)
        return [
            next((r.status for r in group if r.result is None), None) or cell(group)
            for group in groups
        ]

    return [[name, *line(runs)] for name, runs in comparison.by_instance.items()]


def effort(comparison: Comparison, measure: str) -> Table:
    def cell(runs: list[Run]) -> str:
        value = shifted_geometric_mean(
            [r.measure(measure) for r in runs], comparison.shifts[measure]
        )
        return ("" if all(run.solved for run in runs) else "> ") + _amount(value, measure)

    names, lines = comparison.configurations, _by_instance(comparison, cell)
    note = f"The mean is over the {_over(comparison, len(comparison.common))} that all solved."
    if any(run.result and not run.solved for run in comparison.runs):
        note += " A value after > is from a run that stopped unsolved."
    if len(comparison.cases) > len(comparison.instances):
        note += " Each cell is the shifted geometric mean over the seeds."
        note += _idle_seeds(comparison) * (measure == "nodes")
    means = (_amount(comparison.mean(name, measure), measure) for name in names)
    lines.append(["Shifted geometric mean", *means])
    return Table(measure.capitalize(), ("Instance", *names), lines, note)


def root_bounds(comparison: Comparison) -> Table:
    lines = _by_instance(comparison, lambda runs: _value(mean(r.root_bound for r in runs)))
    for line in lines:
        best = comparison.best_objective(line[0])
        line.append(_value(best) + "*" * (best is not None and not comparison.proven(line[0])))
    unproven = any(line[-1].endswith("*") for line in lines)
    note = "A star marks a best objective that is not proven optimal." * unproven
    return Table("Root bounds", ("Instance", *comparison.configurations, "Optimum"), lines, note)


def _value(value: float | None) -> str:
    if value is not None and 1 <= abs(value) < 1e12:
        return format(value, ",.3f" if abs(value) < 1e4 else ",.1f")
    return _shown(value, ".6g")


def gap_closed(comparison: Comparison) -> Table:
    names = comparison.configurations
    lines = _by_instance(comparison, lambda rs: _shown(mean(map(comparison.gap_closed, rs)), ".1%"))
    lines.append(["Mean", *(_shown(comparison.mean_gap_closed(name), ".1%") for name in names)])
    note = (
        f"The share of the gap between the root bound of '{comparison.baseline}' and the optimum."
    )
    return Table("Root gap closed", ("Instance", *names), lines, note)


def final_gap(comparison: Comparison) -> Table:
    def gap(runs: list[Run]) -> float | None:
        gaps = (
            0.0 if r.status in ("infeasible", "unbounded") else getattr(r.result, "gap", None)
            for r in runs
        )
        return mean(gaps)

    lines = _by_instance(comparison, lambda runs: _shown(gap(runs), ".2%"))
    note = "Between objective and bound when the run ended; a dash where one of them is unknown."
    if len(comparison.cases) > len(comparison.instances):
        note += " Each cell is the mean over the seeds."
    return Table("Final gap", ("Instance", *comparison.configurations), lines, note)


def cuts(comparison: Comparison) -> Table:
    lines = []
    for name in comparison.configurations:
        results = [result for case in comparison.cases.values() if (result := case[name].result)]
        totals: dict[str, PluginStatistics] = {}
        for entry in (entry for result in results for entry in cut_families(result)):
            totals.setdefault(entry.name, PluginStatistics(entry.name, entry.kind)).add(entry)
        for family, total in totals.items():
            counts = (
                _amount(n / len(results), "nodes") for n in (total.calls, total.found, total.used)
            )
            lines.append([name, family, *counts, _amount(total.seconds / len(results), "seconds")])
    header = ("Configuration", "Family", "Calls", "Found", "Added", "Seconds")
    return Table("Cuts", header, lines, "Means over each configuration's finished runs.", labels=2)


def spread(comparison: Comparison) -> Table:
    lines = []
    for instance, runs in comparison.by_instance.items():
        for name in comparison.configurations:
            own = [run for run in runs if run.configuration == name]
            done = [run for run in own if run.result]
            line = [instance, name, f"{sum(run.solved for run in own)}/{len(own)}"]
            for measure in ("nodes", "seconds"):
                values = [run.measure(measure) for run in done]
                line += [_amount(f(values) if done else None, measure) for f in (min, median, max)]
            lines.append([*line, "no difference" * comparison.unmoved_by_seeds(instance, name)])
    figures = (f"{w} {m}" for m in ("nodes", "seconds") for w in ("Least", "Median", "Most"))
    header = ("Instance", "Configuration", "Solved", *figures, "Seeds")
    note = "A difference between configurations that is smaller than this spread may be chance."
    return Table("Spread over seeds", header, lines, note + _idle_seeds(comparison), labels=2)


TABLES: dict[str, Callable[[Comparison], Table]] = {
    "summary": summary,
    "nodes": partial(effort, measure="nodes"),
    "seconds": partial(effort, measure="seconds"),
    "root-bounds": root_bounds,
    "gap-closed": gap_closed,
    "final-gap": final_gap,
    "cuts": cuts,
    "spread": spread,
}
