"""Worker processes, so that a crash or a hang costs one task and nothing else.

A worker takes pickled requests on stdin, and answers on what was its stdout. It ends when that
pipe closes, so it never outlives its parent. Unlike those of `multiprocessing` it reruns no
user's script, and can be started by a Dask worker.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import psutil

IDLE_SECONDS = 600.0
"""Then a pool's worker ends: on a cluster, nothing else says that its client was killed."""
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_START = "from quadbnb.executors.processes import main; main()"


class Parent(NamedTuple):
    """What a worker process offers to the service that runs in it."""

    watchdog: Callable[[float | None], None]
    """Asks to be killed unless an answer or another such call comes within so many seconds."""
    scratch: Path


Service = Callable[[Parent], Callable[..., Any]]
"""Called once in the worker. What it returns answers each request."""


class WorkerLost(Exception):
    def __init__(self, message: str, log: str = "", hung: bool = False) -> None:
        super().__init__(message)
        self.log, self.hung = log, hung


class Worker:
    """One process. What it prints goes to our stderr, or to a log if it is `logged`."""

    def __init__(self, service: Service, logged: bool = False) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="quadbnb-"))
        self._timer = threading.Timer(0, self.close)
        self._expired: float | None = None
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with open(self._scratch / "log", "ab") as log:
            self._child: Any = subprocess.Popen(
                [sys.executable, "-P", "-u", "-X", "faulthandler", "-c", _START, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log if logged else None,
                env=dict.fromkeys(_THREADS, "1") | os.environ | {"PYTHONPATH": path},
                process_group=0,  # Ctrl-C is for the parent, which then ends its workers
            )
        self._service = service

    def alive(self) -> bool:
        return self._expired is None and self._child.poll() is None

    def watchdog(self, seconds: float | None, idle: bool = False) -> None:
        """Kill the process after so many seconds, unless this is called again before."""

        def expire() -> None:
            self._expired = seconds
            (self.close if idle else self._kill)()

        self._timer.cancel()
        if seconds:
            self._timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
            self._timer.daemon = True
            self._timer.start()

    def call(self, *arguments: Any) -> Any:
        """The service's answer. Raises what the service raised, or WorkerLost."""
        try:
            os.truncate(self._scratch / "log", 0)
            _send(self._child.stdin, (self._service, arguments))
            value: Any
            kind, value = "watchdog", None
            while kind == "watchdog":
                self.watchdog(value)
                kind, value = pickle.load(self._child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise self._loss() from None
        finally:
            self.watchdog(None)
        if kind == "error":
            raise value
        return value

    def _loss(self) -> WorkerLost:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        log = ""
        with contextlib.suppress(OSError), open(self._scratch / "log", "rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 4000, 0))
            log = file.read().decode(errors="replace")
        if self._expired is not None:
            return WorkerLost(f"killed after {self._expired:g} s without an answer", log, hung=True)
        code = self._child.returncode or 0
        cause = f"exit status {code}" if code >= 0 else f"signal {-code}: {signal.strsignal(-code)}"
        return WorkerLost(f"the process ended with {cause}", log)

    def _kill(self) -> None:
        if self._child.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in psutil.Process(self._child.pid).children(recursive=True):
                    process.kill()
            self._child.kill()

    def close(self) -> None:
        """End the process, even in the middle of another thread's call."""
        self.watchdog(None)
        self._kill()
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class WorkerPool:
    """As many workers as threads call at once. One is used again, which spares it its imports."""

    def __init__(self, service: Service, logged: bool = False) -> None:
        self._start, self._lock, self._closed = (service, logged), threading.Lock(), False
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()

    def call(self, *arguments: Any) -> Any:
        """As `Worker.call`. A worker that raised an exception is not used again."""
        worker, fit = self._take(), False
        try:
            answer, fit = worker.call(*arguments), True
            return answer
        finally:
            with self._lock:
                self._busy.discard(worker)
                if fit and not self._closed:
                    worker.watchdog(IDLE_SECONDS, idle=True)
                    self._idle.append(worker)
                else:
                    worker.close()

    def _take(self) -> Worker:
        with self._lock:
            if self._closed:
                raise WorkerLost("the work was stopped")
            while self._idle and not self._idle[-1].alive():
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker(*self._start)
            worker.watchdog(None)
            self._busy.add(worker)
            return worker

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in (*self._idle, *self._busy):
                worker.close()


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def main() -> None:
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a plugin or a library prints stays out of the answers
    parent = Parent(lambda seconds: _send(answers, ("watchdog", seconds)), Path(sys.argv[1]))
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """When the parent is gone, end at once, even in the middle of a request."""
        try:
            while True:
                requests.put(pickle.load(source))
        finally:
            shutil.rmtree(parent.scratch, ignore_errors=True)
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    answer = None
    while True:
        service, arguments = requests.get()
        try:
            answer = answer or service(parent)
            _send(answers, ("answer", answer(*arguments)))
        except Exception as error:  # raised again in the parent
            error.add_note(f"In the worker process:\n{traceback.format_exc()}")
            _send(answers, ("error", error))
