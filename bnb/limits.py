"""The one deadline of a run, and the signals that bring it forward."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Deadline:
    """Started when `solve` is called. Subsolves and compiled loops poll `expired`."""

    def __init__(self, seconds: float | None = None) -> None:
        self.start = time.perf_counter()
        self.end = math.inf if seconds is None else self.start + seconds
        self.interrupted = False

    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        return 0.0 if self.interrupted else max(0.0, self.end - time.perf_counter())

    def expired(self) -> bool:
        return self.interrupted or time.perf_counter() >= self.end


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
