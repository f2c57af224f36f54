"""The process that solves: it takes jobs on stdin, and answers on what was its stdout.

Between answers it says `RUNNING` or `LOADING`, so that compiling is never taken for a hang.
"""

import os
import pickle
import platform
import queue
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bnb.limits import clock

RUNNING, LOADING = "running", "loading"
WARM_UP_SECONDS, WARM_UP_NODES, MOST_WARM_UPS = 0.5, 20, 6
IDLE_SECONDS = 600.0
"""Then it ends: on a cluster, nothing else says that its experiment was killed."""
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
    from quadbnb.experiments.execution.identity import digest

    here = {path.parent / name: content for name, content in bundle.items()}
    if all(file.is_file() and file.read_bytes() == content for file, content in here.items()):
        return path
    folder = scratch / digest(bundle)
    for name, content in bundle.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / path.name


class _Solver:
    def __init__(self, say: Callable[[Any], None], scratch: Path) -> None:
        from numba.core import event

        self._say, self._scratch = say, scratch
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
            self._say(LOADING)

    def _load_ends(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._say(RUNNING)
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
        self._say(RUNNING)
        result = solve(problem, **options)
        return result, self._loading > 0 or len(sys.modules) > modules

    def answer(self, instance: bytes, job: Job) -> dict[str, Any]:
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


def _listen(jobs: "queue.SimpleQueue[Any]", source: Any, scratch: Path) -> None:
    """Read jobs. When the experiment is gone, end at once, even in the middle of a solve."""
    try:
        while True:
            jobs.put(pickle.load(source))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def main() -> None:
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a plugin or a library prints goes to the log

    def say(message: Any) -> None:
        answers.write(pickle.dumps(message))
        answers.flush()

    scratch = Path(sys.argv[1])
    solver = _Solver(say, scratch)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs, source, scratch), daemon=True).start()
    while True:
        try:
            instance, job = jobs.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(0)
        try:
            say(solver.answer(instance, job))
        except Exception as error:  # reported as this run's outcome; the process ends with it
            message = " ".join(f"{type(error).__name__}: {error}".split())
            say({"status": "error", "message": message, "log": traceback.format_exc()})
            os._exit(1)
