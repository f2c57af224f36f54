"""What the runs say together: best values, gaps closed, means, and contradictions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bnb.result import Result
from bnb.search.debug import REMOVES
from quadbnb.experiments.analysis.means import mean, ratio_interval, shifted_geometric_mean
from quadbnb.experiments.folder import FAILURES, Folder

SOLVED = ("optimal", "infeasible", "unbounded")
AGREEMENT = 1e-6
"""A bound may pass another run's solution by this share, which feasibility tolerances allow."""


@dataclass(frozen=True)
class Run:
    """`status` is the result's, one of FAILURES, or `missing` for a run not done yet."""

    instance: str
    configuration: str
    seed: int
    status: str
    result: Result | None
    message: str
    machine: Mapping[str, Any]

    @classmethod
    def of(cls, folder: Folder, instance: str, configuration: str, seed: int, key: str) -> "Run":
        record = folder.run(key) or {"status": "missing"}
        result = None if record["status"] in FAILURES else record.get("result")
        message, machine = str(record.get("message", "")), dict(record.get("machine", {}))
        return cls(instance, configuration, seed, record["status"], result, message, machine)

    @property
    def solved(self) -> bool:
        return self.status in SOLVED

    @property
    def removed_optimum(self) -> bool:
        return self.status == "error" and REMOVES in self.message

    @property
    def root_bound(self) -> float | None:
        """None unless the root was finished."""
        if self.result is None or (self.status == "time_limit" and self.result.nodes <= 1):
            return None
        return self.result.root_bound

    def measure(self, name: str) -> float:
        return getattr(self.result, name)


class Comparison:
    """A case is an instance with a seed; each configuration has one run of each case."""

    def __init__(self, folder: Folder) -> None:
        index = folder.index()
        self.name, self.baseline = str(index["name"]), index["baseline"]
        self.start_from_optimum = bool(index["start_from_optimum"])
        self.shifts = {name: float(index["shifts"][name]) for name in ("nodes", "seconds")}
        self.instances = {entry["name"]: entry for entry in index["instances"]}
        self.runs = [Run.of(folder, *entry) for entry in index["runs"]]
        self.configurations = list(dict.fromkeys(run.configuration for run in self.runs))
        self.optima = {
            name: Run.of(folder, name, "the search for the start", 0, entry["optimum_run"])
            for name, entry in self.instances.items()
            if entry["optimum_run"] is not None
        }
        self.cases: dict[tuple[str, int], dict[str, Run]] = defaultdict(dict)
        self.by_instance: dict[str, list[Run]] = {name: [] for name in self.instances}
        for run in self.runs:
            self.cases[run.instance, run.seed][run.configuration] = run
            self.by_instance[run.instance].append(run)
        self.left_out = {n: why for n in self.configurations if (why := self._unfit(n))}
        """The configurations that take no part in means and profiles, each with the reason."""
        self.compared = [name for name in self.configurations if name not in self.left_out]
        self.planned_baseline = self.baseline
        if self.baseline in self.left_out and self.compared:
            self.baseline = self.compared[0]
        self.common = [c for c in self.cases.values() if all(c[n].solved for n in self.compared)]
        self.best = {name: self._best(name) for name in self.instances}

    def _unfit(self, configuration: str) -> str | None:
        runs = [case[configuration] for case in self.cases.values()]
        if any(run.removed_optimum for run in runs):
            return "it removed a known optimum"
        done = [run for run in runs if run.status != "missing"]
        return "all its runs failed" if done and all(r.status in FAILURES for r in done) else None

    def _sign(self, instance: str) -> int:
        return -1 if self.instances[instance]["maximise"] else 1

    def _witnesses(self, instance: str) -> list[Run]:
        first = [self.optima[instance]] if instance in self.optima else []
        return [*self.by_instance[instance], *first]

    def _best(self, instance: str) -> tuple[float, str] | None:
        """The best objective that is known, and who found it."""
        found = [
            (r.result.objective, r.configuration) for r in self._witnesses(instance) if r.result
        ]
        found.append((self.instances[instance]["known_objective"], "the given solution"))
        known = [(value, source) for value, source in found if value is not None]
        return min(known, key=lambda pair: self._sign(instance) * pair[0], default=None)

    def best_objective(self, instance: str) -> float | None:
        return best[0] if (best := self.best[instance]) else None

    def proven(self, instance: str) -> bool:
        return any(run.status == "optimal" for run in self._witnesses(instance))

    def _slack(self, instance: str, value: float) -> float:
        relative, absolute = self.instances[instance]["tolerances"]
        return max(max(relative, AGREEMENT) * abs(value), absolute)

    def root_gap(self, run: Run) -> float | None:
        best = self.best_objective(run.instance)
        return (
            abs(best - run.root_bound) / abs(best) if best and run.root_bound is not None else None
        )

    def gap_closed(self, run: Run) -> float | None:
        """The share of the baseline's root gap, to the best objective, that this root closes."""
        best = self.best_objective(run.instance)
        base = self.cases[run.instance, run.seed][self.baseline].root_bound
        if best is None or base is None or run.root_bound is None:
            return None
        if self._sign(run.instance) * (best - base) <= self._slack(run.instance, best):
            return None
        return (run.root_bound - base) / (best - base) + 0.0

    @cached_property
    def rooted(self) -> list[dict[str, Run]]:
        """The cases for which every configuration's closed gap is known."""
        cases = self.cases.values()
        return [
            case
            for case in cases
            if all(self.gap_closed(case[n]) is not None for n in self.compared)
        ]

    def mean_gap_closed(self, configuration: str) -> float | None:
        if configuration in self.left_out:
            return None
        return mean(self.gap_closed(case[configuration]) for case in self.rooted)

    def mean(self, configuration: str, measure: str) -> float | None:
        """Over the cases that every compared configuration solved."""
        if configuration in self.left_out:
            return None
        values = [case[configuration].measure(measure) for case in self.common]
        return shifted_geometric_mean(values, self.shifts[measure])

    def ratio(self, configuration: str, measure: str) -> float | None:
        own, base = self.mean(configuration, measure), self.mean(self.baseline, measure)
        return own / base if own is not None and base else None

    def interval(self, configuration: str, measure: str) -> tuple[float, float] | None:
        """The 95% confidence interval of `ratio`, over the instances, or over the seeds of one."""
        if configuration == self.baseline or self.ratio(configuration, measure) is None:
            return None
        pairs = [(case[configuration], case[self.baseline]) for case in self.common]
        own, base = ([run.measure(measure) for run in runs] for runs in zip(*pairs, strict=True))
        groups: list[Any] = [run.instance for run, _ in pairs]
        if len(set(groups)) == 1:
            if len(set(own)) == len(set(base)) == 1:
                return None  # one observation, repeated
            groups = [run.seed for run, _ in pairs]
        return ratio_interval(own, base, self.shifts[measure], groups)

    def unmoved_by_seeds(self, instance: str, configuration: str) -> bool:
        """Whether several seeds were tried, and all took the same number of nodes to solve."""
        runs = [run for run in self.by_instance[instance] if run.configuration == configuration]
        solved = len(runs) > 1 and all(run.solved for run in runs)
        return solved and len({run.measure("nodes") for run in runs}) == 1

    def removals(self) -> list[str]:
        """For each configuration, each cut family or bound that removed an optimum."""
        groups: dict[tuple[str, str], list[Run]] = defaultdict(list)
        for run in self.runs:
            if run.removed_optimum:
                culprit = run.message.partition(": ")[2].partition(f" {REMOVES}")[0]
                groups[run.configuration, culprit.partition(" at depth")[0]].append(run)
        return [
            f"{culprit} removes the optimum in {len(runs)} of {len(self.cases)} runs of {name}; "
            f"on {runs[0].instance} (seed {runs[0].seed}){runs[0].message.partition(REMOVES)[2]}"
            for (name, culprit), runs in groups.items()
        ]

    def disagreements(self) -> list[str]:
        """Every removed optimum, and every proof that another run contradicts."""
        lines = self.removals()
        for instance in self.instances:
            for run in self._witnesses(instance):
                if (conflict := self._conflict(run)) is not None:
                    lines.append(f"{instance}: {run.configuration} (seed {run.seed}) {conflict}")
        return lines

    def _conflict(self, run: Run) -> str | None:
        if run.result is None:
            return None
        bound, best = run.result.bound, self.best[run.instance]
        if run.status == "unbounded":
            for other in self._witnesses(run.instance):
                if other.solved and other.status != "unbounded":
                    return f"says unbounded, but {other.configuration} says {other.status}"
            return None
        if best is None:
            return None
        against = f"but {best[1]} has a solution of {best[0]:.10g}"
        if run.status == "infeasible":
            return f"says infeasible, {against}"
        slack = self._slack(run.instance, best[0])
        if bound is None or self._sign(run.instance) * (bound - best[0]) <= slack:
            return None
        if run.status == "optimal":
            return f"says {run.result.objective:.10g} is optimal, {against}"
        return f"proves the bound {bound:.10g}, {against}"

    def warnings(self) -> list[str]:
        """What a reader must know before trusting the tables."""
        lines = [f"{name} is left out of the means: {why}" for name, why in self.left_out.items()]
        if self.baseline != self.planned_baseline:
            lines.append(f"the baseline is {self.baseline}, in place of {self.planned_baseline}")
        lines += dict.fromkeys(
            f"{run.instance}, {run.configuration}: {note.removeprefix('warning: ')}"
            for run in self.runs
            for note in (run.result.notes if run.result else ())
            if "the known optimum" in note
        )
        lines += [
            f"{run.instance}, {run.configuration}, seed {run.seed}: {run.status}: {run.message}"
            for run in (*self.optima.values(), *self.runs)
            if run.status in FAILURES and not run.removed_optimum
        ]
        if missing := sum(run.status == "missing" for run in self.runs):
            lines.append(f"{missing} of {len(self.runs)} runs are not done; run again to go on")
        for name, run in self.optima.items():
            if not run.solved and run.status != "missing":
                start = "the best solution found" if run.result and run.result.solution else "none"
                lines.append(f"{name}: no optimum was proven ({run.status}); the start is {start}")
        kinds = {
            (run.machine.get("cpu"), run.machine.get("cores")) for run in self.runs if run.result
        }
        if len(kinds) > 1:
            lines.append(f"the runs come from {len(kinds)} kinds of machine, so seconds differ")
        return lines
