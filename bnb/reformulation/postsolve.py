"""A reduced program, and the stack of steps that take its points back to the stated one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.common import Floats
from bnb.problems.model.program import Program

Step = ColumnMap | Callable[[Floats], None]
"""A change of columns, or a function that fills in, in place, the columns that a row defines."""


@dataclass(frozen=True, eq=False)
class Presolved:
    """A column that is removed keeps a place: it stays as an integer fixed at zero, in no row."""

    program: Program
    steps: tuple[Step, ...] = ()
    unit: float = 1.0
    """The stated objective is so many times the program's."""

    def then(self, program: Program, *steps: Step) -> Presolved:
        """After one more reduction. Its steps are undone last to first."""
        return replace(self, program=program, steps=(*self.steps, *steps))

    @cached_property
    def columns(self) -> ColumnMap:
        """From the stated columns to the program's."""
        size = len(self.program.names)
        maps = (step for step in self.steps if isinstance(step, ColumnMap))
        return reduce(ColumnMap.then, maps, ColumnMap.of(np.zeros(size), np.ones(size)))

    def restored(self, x: Floats) -> Floats:
        """Postsolve: the stated variables at a point of the program."""
        x = np.array(x, dtype=float)
        for step in reversed(self.steps):
            if isinstance(step, ColumnMap):
                x = step.origin + step.factor * x[step.place]
            else:
                step(x)
        return x
