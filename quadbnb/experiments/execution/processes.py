"""Solving in other processes, so that a crash or a hang costs one run and nothing else.

The same two functions serve local threads and Dask workers. A process is used again after a
clean run, which spares the next one its imports.
"""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import psutil

from quadbnb.experiments.execution.worker import IDLE_SECONDS, LOADING, RUNNING, Job, machine

LOADING_PATIENCE = 1800.0
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_START = "from quadbnb.experiments.execution.worker import main; main()"


class _Process:
    def __init__(self) -> None:
        self.busy, self._hung = True, False
        self.last_used = time.monotonic()
        self._scratch = Path(tempfile.mkdtemp(prefix="quadbnb-"))
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with open(self._scratch / "log", "ab") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-u", "-X", "faulthandler", "-c", _START, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=dict.fromkeys(_THREADS, "1") | os.environ | {"PYTHONPATH": path},
                process_group=0,  # Ctrl-C is for the experiment, which then ends its runs
            )

    def alive(self) -> bool:
        return self._child.poll() is None

    def kill(self) -> None:
        if self.alive():
            with contextlib.suppress(psutil.Error):
                for process in psutil.Process(self._child.pid).children(recursive=True):
                    process.kill()
            self._child.kill()

    def close(self) -> None:
        self.kill()
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                assert pipe is not None
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _give_up(self) -> None:
        self._hung = True
        self.kill()

    def _receive(self, seconds: float | None) -> Any:
        assert self._child.stdout is not None
        timer = threading.Timer(min(seconds or 1e6 * 3600, threading.TIMEOUT_MAX), self._give_up)
        timer.daemon = True
        timer.start()
        try:
            return pickle.load(self._child.stdout)
        finally:
            timer.cancel()

    def solve(self, instance: bytes, job: Job) -> dict[str, Any]:
        assert self._child.stdin is not None
        try:
            os.truncate(self._scratch / "log", 0)
            pickle.dump((instance, job), self._child.stdin)
            self._child.stdin.flush()
            message: Any = LOADING
            while message in (LOADING, RUNNING):
                message = self._receive(LOADING_PATIENCE if message == LOADING else job.patience)
        except (EOFError, OSError, pickle.UnpicklingError):
            return self._failure(job)
        return message

    def _failure(self, job: Job) -> dict[str, Any]:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        log = ""
        with contextlib.suppress(OSError), open(self._scratch / "log", "rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 4000, 0))
            log = file.read().decode(errors="replace")
        if self._hung:
            message = f"killed after {job.patience or LOADING_PATIENCE:g} s without an answer"
            return {"status": "hung", "message": message, "log": log, "patience": job.patience}
        code = self._child.returncode or 0
        cause = f"exit status {code}" if code >= 0 else f"signal {-code}: {signal.strsignal(-code)}"
        return {"status": "crashed", "message": f"the process ended with {cause}", "log": log}


_lock = threading.Lock()
_processes: dict[str, list[_Process]] = defaultdict(list)
_released: set[str] = set()


def _take(experiment: str) -> _Process | None:
    with _lock:
        if experiment in _released:
            return None
        for process in _processes[experiment]:
            recent = time.monotonic() - process.last_used < IDLE_SECONDS / 2
            if not process.busy and recent and process.alive():
                process.busy = True
                return process
        _processes[experiment].append(_Process())
        return _processes[experiment][-1]


def attempt(experiment: str, instance: bytes, job: Job) -> dict[str, Any]:
    """Solve in one of this experiment's processes on this host. Returns the run's record."""
    if (process := _take(experiment)) is None:
        return {"status": "crashed", "message": "the experiment was stopped"}
    record: dict[str, Any] = {}
    try:
        record = process.solve(instance, job)
    finally:
        with _lock:
            process.busy, process.last_used = False, time.monotonic()
            if "result" not in record or experiment in _released:
                process.close()
    return record | {"machine": machine()}


def release(experiment: str) -> None:
    """End this experiment's processes on this host, busy or not."""
    with _lock:
        _released.add(experiment)
        for process in _processes.pop(experiment, ()):
            if process.busy:
                process.kill()
            else:
                process.close()
