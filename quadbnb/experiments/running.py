"""`experiment`: find what is missing, run it, and write the tables."""

import contextlib
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any, NamedTuple

import cloudpickle
from tqdm import tqdm

from bnb.common import InputError, Solution
from bnb.problems.validation import whole_number
from bnb.protocols import Problem
from quadbnb.digests import attached_to, digest, digest_of_options, files_of
from quadbnb.experiments.execution.executors import ClusterExecutor, Executor
from quadbnb.experiments.execution.worker import Job
from quadbnb.experiments.folder import FAILURES, Folder
from quadbnb.experiments.outcome import Experiment, read_experiment
from quadbnb.experiments.plan import Plan, Source, check_names, read_plan
from quadbnb.experiments.publishing import publish
from quadbnb.formats.results import claim_of
from quadbnb.formats.text import naming
from quadbnb.plugins import installed
from quadbnb.reports.tables import printable
from quadbnb.versions import VERSION


def experiment(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    folder: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    verbose: bool = False,
) -> Experiment:
    """Do the runs of a plan that `folder` lacks, and write its tables, figures and page there.

    `plan` is a TOML file, or a dict with the same keys. `workers` runs go at a time: by default
    one, or all that the cluster at `scheduler` can take. `retry` repeats the runs that failed.
    """
    workers = None if workers is None else whole_number("workers", workers, 1)
    checked, store = read_plan(plan), Folder(folder)
    with contextlib.nullcontext() if isinstance(plan, Mapping) else naming(plan):
        campaign = _Campaign(checked, store, retry, verbose)
    store.claim()
    try:
        campaign.run(workers, scheduler)
    except KeyboardInterrupt:
        campaign.save_index()
        publish(read_experiment(folder), store)
        raise
    outcome = read_experiment(folder)
    publish(outcome, store)
    return outcome


class _Method:
    """A configuration, ready to be sent."""

    def __init__(self, name: str, options: dict[str, Any], patience: float | None) -> None:
        self.name, self.options, self.patience = name, options, patience
        self.only_constraints = False
        with naming(f"configuration {name!r}"):
            self.files = files_of(options)
            self.pickled = _pickled(options)
            self.digest = digest_of_options(options, self.files)


def _pickled(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"cannot be sent to another process: {error}") from None


def _identity(problem: Problem) -> str:
    """Plugins may read a user's attributes of the problem, so those count too."""
    attached = attached_to(problem)
    return problem.fingerprint() + (digest(attached, {}) if attached else "")


class _Instance:
    """What is kept of an instance while its data is not in memory."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.start: Solution | None = None
        self.optimum_run: str | None = None
        with naming(f"instance {source.name!r}"):
            problem = source.load()
            self.kind, self.fingerprint = problem.kind, problem.fingerprint()
            self.identity = _identity(problem)
            self.traits = problem.objective_traits()
            self.known = None if source.solution is None else self._read_solution(problem)

    def _read_solution(self, problem: Problem) -> float:
        assert self.source.solution is not None
        with naming(self.source.solution):
            solution = claim_of(self.source.solution, problem).solution
            if solution is None:
                raise InputError("the result holds no solution")
            value = problem.evaluate(solution)
        self.start = problem.describe(solution)
        return self.traits.outward(value)

    def pickled(self) -> bytes:
        problem = self.source.load()
        with naming(f"instance {self.source.name!r}"):
            if _identity(problem) != self.identity:
                raise InputError("it changed during the experiment; run again")
            return _pickled(problem)

    def entry(self) -> dict[str, Any]:
        return {
            "name": self.source.name,
            "problem": self.kind,
            "fingerprint": self.fingerprint,
            "maximise": self.traits.maximise,
            "tolerances": [self.traits.relative_tolerance, self.traits.absolute_tolerance],
            "sweep": self.source.sweep,
            "known_objective": self.known,
            "optimum_run": self.optimum_run,
        }


class _Task(NamedTuple):
    key: str
    instance: _Instance
    method: _Method
    seed: int
    job: Job


def _task(instance: _Instance, method: _Method, seed: int, start: Solution | None) -> _Task:
    extra: dict[str, Any] = {"seed": method.options.get("seed", seed)}
    debug = method.options.get("debug_solution")
    if start is not None:
        extra["start"] = {"solution": start}
    if isinstance(debug, bool) or (debug is None and start is not None):
        extra["debug_solution"] = extra.get("start")
    identity = (VERSION, instance.identity, method.digest, extra["seed"], repr(start))
    watched = start is not None and _has_users_code(method.options)
    key = digest((*identity, "watched") if watched or method.only_constraints else identity)
    warm_up = instance.kind + method.digest
    job = Job(
        method.pickled, method.files, extra, warm_up, method.patience, method.only_constraints
    )
    return _Task(key, instance, method, seed, job)


def _has_users_code(options: Mapping[str, Any]) -> bool:
    """Then a saved run that was not held against the optimum cannot be trusted."""
    given = [*(options.get("cuts") or ()), options.get("relaxation")]
    own = (item in installed() if isinstance(item, str) else item is not None for item in given)
    return bool(options.get("plugins")) or any(own)


class _Campaign:
    def __init__(self, plan: Plan, folder: Folder, retry: bool, verbose: bool) -> None:
        self._plan, self._folder, self._retry, self._verbose = plan, folder, retry, verbose
        self._methods = [_Method(k, v, plan.patience(v)) for k, v in plan.configurations.items()]
        self._instances = [_Instance(source) for source in plan.sources]
        check_names(plan, {instance.kind for instance in self._instances})
        self._optima: list[_Task] = []
        if plan.optimum is not None:
            method = _Method("optimum", plan.optimum, plan.patience(plan.optimum))
            method.only_constraints = plan.shares_plugins
            self._optima = [_task(i, method, 0, None) for i in self._instances if i.start is None]
        for task in self._optima:
            task.instance.optimum_run = task.key

    def _tasks(self) -> list[_Task]:
        for task in self._optima:
            result = (self._folder.run(task.key) or {}).get("result")
            task.instance.start = None if result is None else result.solution
        from_optimum = self._plan.optimum is not None
        return [
            _task(instance, method, seed, instance.start if from_optimum else None)
            for instance in self._instances
            for seed in self._plan.seeds
            for method in self._methods
        ]

    def save_index(self) -> list[_Task]:
        plan, tasks = self._plan, self._tasks()
        self._folder.save_index(
            {
                "name": plan.name,
                "baseline": plan.baseline,
                "start_from_optimum": plan.optimum is not None,
                "shifts": plan.shifts,
                "instances": [instance.entry() for instance in self._instances],
                "runs": [[t.instance.source.name, t.method.name, t.seed, t.key] for t in tasks],
            }
        )
        return tasks

    def _missing(self, task: _Task) -> bool:
        record = self._folder.run(task.key)
        if record is None:
            return True
        if record["status"] == "hung" and record.get("patience") != task.job.patience:
            return True
        return self._retry and record["status"] in FAILURES

    def run(self, workers: int | None, scheduler: str | None) -> None:
        self.save_index()
        with contextlib.ExitStack() as stack:
            place = None
            for title in ("Optima", "Runs"):
                tasks = self._optima if title == "Optima" else self.save_index()
                distinct = {task.key: task for task in reversed(tasks)}
                missing = [t for t in tasks if distinct[t.key] is t and self._missing(t)]
                if missing:
                    if place is None:
                        place = _executor(workers, scheduler)
                        stack.callback(place.close)
                    self._carry_out(title, missing, len(distinct), place)
                elif tasks and self._verbose:
                    print(f"{title}: all {len(distinct)} are saved already", file=sys.stderr)

    def _carry_out(self, title: str, tasks: list[_Task], total: int, at: Executor) -> None:
        done, hidden = total - len(tasks), not self._verbose
        with tqdm(desc=title, total=total, initial=done, unit="run", disable=hidden) as bar:
            for task, record in _records(tasks, at):
                name = task.instance.source.name
                about = {"instance": name, "configuration": task.method.name, "seed": task.seed}
                self._folder.save_run(task.key, about | record)
                if record["status"] in FAILURES and self._verbose:
                    line = f"{name}, {task.method.name}: {record['status']}: {record['message']}"
                    bar.write(printable(line), file=sys.stderr)
                bar.update()


def _executor(workers: int | None, scheduler: str | None) -> Executor:
    return Executor(workers) if scheduler is None else ClusterExecutor(workers, scheduler)


def _records(tasks: list[_Task], at: Executor) -> Iterator[tuple[_Task, dict[str, Any]]]:
    """Each task's record as it ends. An instance is sent once, just before its first task."""
    waiting, running = tasks[::-1], dict[Any, _Task]()
    instance = sent = None
    while waiting or running:
        for _ in range(min(at.room() - len(running), len(waiting))):
            task = waiting.pop()
            if task.instance is not instance:
                instance, sent = task.instance, at.share(task.instance.pickled())
            running[at.submit(sent, task.job)] = task
        for future in wait(running, 1, FIRST_COMPLETED).done:  # then workers may have joined
            yield running.pop(future), at.record(future)
