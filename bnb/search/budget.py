"""How much of a run's work a cut family or heuristic may take.

Work is counted from simplex steps, solves and entries visited, so that a seed fixes the tree on
any machine. The weights make a unit roughly a microsecond.
"""

import math
import weakref
from typing import Protocol


class Clock(Protocol):
    @property
    def work(self) -> int: ...


class Budget:
    """A share of all work, which grows with recent success and shrinks with each failure."""

    LEAST, MOST = 0.08, 2.0
    """The range of the factor on the share."""

    def __init__(self, share: float, grant: float = 0.0, fading: float = 0.85) -> None:
        """`grant` is there from the start."""
        self.price = 0.0
        """What must have been saved before the plugin is called again."""
        self.share, self._fading = share, fading
        self._factor, self._balance, self._seen = 1.0, grant, 0
        self._clock: Clock | None = None

    def balance(self, clock: Clock) -> float:
        """What may be spent now. It is negative after an overrun, until that is earned back."""
        work = clock.work
        self._balance += self.share * self._factor * max(work - self._seen, 0)
        self._clock, self._seen = weakref.proxy(clock), work
        return self._balance

    def is_open(self) -> bool:
        """The driver does not call the plugin below the root while this is false."""
        try:
            if self._clock is None:
                return self._balance > -math.inf
            earned = self._clock.work - self._seen
        except ReferenceError:  # the relaxation was built anew
            return True
        return earned < 0 or self._balance + self.share * self._factor * earned > self.price

    def close(self) -> None:
        self._balance, self._clock = -math.inf, None

    def pay(self, clock: Clock) -> None:
        """For all work since `balance` was last asked."""
        self._balance -= max(clock.work - self._seen, 0)
        self._seen = clock.work

    def judge(self, success: bool, weight: float = 1.0) -> None:
        """A failure counts as `weight` usual ones."""
        factor = max(2 * self._factor, 1.0) if success else self._fading**weight * self._factor
        self._factor = min(max(factor, self.LEAST), self.MOST)
