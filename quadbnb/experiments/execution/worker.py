"""One run of an experiment, as a worker process carries it out."""

import os
import pickle
import platform
import sys
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from bnb.limits import clock
from quadbnb.digests import digest
from quadbnb.executors.processes import Parent

LOADING_PATIENCE = 1800.0
"""The watchdog's seconds while code is imported or compiled, which must not count as a hang."""
WARM_UP_SECONDS, WARM_UP_NODES, MOST_WARM_UPS = 0.5, 20, 6
REPEAT_BELOW_SECONDS = 5.0
"""A shorter run that had to load code is done again; from a longer one the time is taken off."""


class Job(NamedTuple):
    """One solve, apart from its instance."""

    options: bytes
    """Pickled anew for each solve, so that no plugin's state passes from one to the next."""
    files: dict[Path, dict[str, bytes]]
    extra: dict[str, Any]
    """The seed and the start."""
    method: str
    """Jobs with the same method run the same code, and so share a warm-up."""
    patience: float | None
    only_constraints: bool = False
    """Of the plugins, leave out all that do not define the problem."""


def machine() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    if os.path.exists("/proc/cpuinfo"):
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    system = f"{platform.system()} {platform.machine()}"
    return {"host": platform.node(), "system": system, "cpu": processor, "cores": os.cpu_count()}


def _local(path: Path, bundle: dict[str, bytes], scratch: Path) -> Path:
    """The file itself where this host has it unchanged; else a copy of what was sent."""
    here = {path.parent / name: content for name, content in bundle.items()}
    if all(file.is_file() and file.read_bytes() == content for file, content in here.items()):
        return path
    folder = scratch / digest(bundle)
    for name, content in bundle.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / path.name


class RunFailed(Exception):
    """A message and a traceback, in place of an exception that might not pickle."""


class Solver:
    def __init__(self, parent: Parent) -> None:
        from numba.core import event

        self._watchdog, self._scratch = parent
        self._patience: float | None = None
        self._warm: set[str] = set()
        self._depth, self._loading = 0, 0.0

        class Listener(event.Listener):
            on_start, on_end = self._load_starts, self._load_ends

        # numba holds this lock both to compile and to load from its cache.
        event.register("numba:compiler_lock", Listener())

    def _load_starts(self, _event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._loading -= clock()
            self._watchdog(LOADING_PATIENCE)

    def _load_ends(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._watchdog(self._patience)
            self._loading += clock()

    def _options(self, job: Job) -> dict[str, Any]:
        def placed(value: Any) -> Any:
            known = isinstance(value, Path) and value in job.files
            return _local(value, job.files[value], self._scratch) if known else value

        options = {name: placed(value) for name, value in pickle.loads(job.options).items()}
        plugins = [*map(placed, options.get("plugins", ()))]
        if job.only_constraints:
            from quadbnb.plugins import Loaded

            plugins = Loaded.of(plugins)["constraints"]
        return options | {"plugins": plugins} | job.extra

    def _solve(self, instance: bytes, job: Job, warming: bool = False) -> tuple[Any, bool]:
        """The result, and whether any code was imported or compiled for it."""
        from quadbnb.solving import solve

        problem, options = pickle.loads(instance), self._options(job)
        if warming:
            for name, most in (("time_limit", WARM_UP_SECONDS), ("node_limit", WARM_UP_NODES)):
                options[name] = most if options.get(name) is None else min(options[name], most)
            options.update(workers=1, scheduler=None, callbacks=(), verbose=False)
        self._loading, modules = 0.0, len(sys.modules)
        self._watchdog(self._patience)
        result = solve(problem, **options)
        return result, self._loading > 0 or len(sys.modules) > modules

    def __call__(self, instance: bytes, job: Job) -> dict[str, Any]:
        self._patience = job.patience
        self._watchdog(LOADING_PATIENCE)
        try:
            return self._answer(instance, job)
        except Exception as error:
            message = " ".join(f"{type(error).__name__}: {error}".split())
            raise RunFailed(message, traceback.format_exc()) from None

    def _answer(self, instance: bytes, job: Job) -> dict[str, Any]:
        from bnb.search.debug import CHECK

        if job.method not in self._warm:
            for _ in range(MOST_WARM_UPS):
                if not self._solve(instance, job, warming=True)[1]:
                    break
            self._warm.add(job.method)
        result, loaded = self._solve(instance, job)
        if loaded and result.seconds - self._loading < REPEAT_BELOW_SECONDS:
            result, _ = self._solve(instance, job)
        checking = sum(entry.seconds for entry in result.statistics if entry.kind == CHECK)
        seconds = max(result.seconds - self._loading - checking, 0.0)
        return {"status": result.status.value, "result": result.to_dict() | {"seconds": seconds}}
