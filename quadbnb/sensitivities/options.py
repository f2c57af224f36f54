"""The options of `sensitivity`, validated once."""

import sys
from dataclasses import dataclass

from bnb.common import InputError
from bnb.problems.validation import flag, real_number, whole_number
from quadbnb.options import Keywords, Options

METHODS = ("best", "aimed", "shor1", "shor2", "continuous")


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(Keywords):
    """Every keyword of `sensitivity` but the ranges and points."""

    method: str = "best"
    parts: int | None = None
    exact: bool = False
    gap: float = 1e-4
    time_limit: float | None = None
    tolerance: float = 1e-5
    iterations: int = 2500
    verbose: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"no method {self.method!r:.40}; choose from: {', '.join(METHODS)}")
        shared = Options(gap=self.gap, time_limit=self.time_limit)
        checked = {
            "gap": shared.gap,
            "time_limit": shared.time_limit,
            "parts": None if self.parts is None else whole_number("parts", self.parts, 1),
            "exact": flag("exact", self.exact),
            "tolerance": real_number("tolerance", self.tolerance, 1e-12),
            "iterations": whole_number("iterations", self.iterations, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def report(self, line: str) -> None:
        if self.verbose:
            print(line, file=sys.stderr, flush=True)
