"""The one deadline of a run, the clock that it follows, and the signals that bring it forward."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

NOTICE = (
    "Compiling kernels for this machine, which does not count against the time limit. "
    "Later runs start at once; `quadbnb compile` does it all ahead."
)
FREE_TERMS = 20_000
"""So much set-up is always finished: a small model gets its first solution under any limit."""


class _Compilation(threading.local):
    seconds = 0.0
    """What this thread has spent compiling."""
    announced = False


_compilation = _Compilation()


def clock() -> float:
    """Seconds, on a clock that stands still while kernels compile."""
    return time.perf_counter() - _compilation.seconds


@contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock, and say why the first time."""
    if not _compilation.announced and sys.stderr is not None:
        print(NOTICE, file=sys.stderr, flush=True)
    compile_quietly()
    start = clock()
    try:
        yield
    finally:
        _compilation.seconds += clock() - start


def compile_quietly() -> None:
    _compilation.announced = True


class OutOfTime(Exception):
    """The deadline passed in the middle of a step that has no partial result."""


class Deadline:
    """Started when `solve` is called. Subsolves and compiled loops poll `expired`."""

    def __init__(self, seconds: float | None = None) -> None:
        self.start, self._compiled_before = clock(), _compilation.seconds
        self.end = math.inf if seconds is None else self.start + seconds
        self.interrupted = False

    def elapsed(self) -> float:
        return clock() - self.start

    def compile_seconds(self) -> float:
        """The time since the start that `elapsed` leaves out."""
        return _compilation.seconds - self._compiled_before

    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        return 0.0 if self.interrupted else max(0.0, self.end - clock())

    def expired(self) -> bool:
        return self.interrupted or (self.end < math.inf and clock() >= self.end)


class _SetUp(threading.local):
    deadline: Deadline | None = None
    terms = 0


_set_up = _SetUp()


@contextmanager
def setting_up(deadline: Deadline) -> Iterator[None]:
    """Let this thread's work on formulas end in `OutOfTime` once the deadline has passed."""
    _set_up.deadline, _set_up.terms = deadline, 0
    try:
        yield
    finally:
        _set_up.deadline = None


def spend(terms: int = 1) -> None:
    """Count terms that are about to be visited. It does nothing outside `setting_up`."""
    if (deadline := _set_up.deadline) is not None:
        _set_up.terms += terms
        if _set_up.terms > FREE_TERMS and deadline.expired():
            raise OutOfTime


@contextmanager
def interrupt_on(deadline: Deadline, *signals: signal.Signals) -> Iterator[None]:
    """Turn these signals into an expired deadline. A second Ctrl-C does not wait."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, _frame: FrameType | None) -> None:
        if deadline.interrupted and number == signal.SIGINT:
            raise KeyboardInterrupt
        deadline.interrupted = True

    previous = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
