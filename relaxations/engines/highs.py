"""HiGHS as a simplex engine: its settings, statuses, retries, bases and Farkas rays."""

import enum
import math
from typing import Any

import highspy
import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.limits import Deadline
from relaxations.engines.incremental import NO_LIMIT

INTERRUPTIBLE_ENTRIES = 50_000
"""Larger programs poll the deadline from inside HiGHS, so that Ctrl-C need not wait."""
SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
REMEDIES: tuple[dict[str, Any], ...] = ({}, {"simplex_scale_strategy": 2}, {"simplex_strategy": 4})
"""What to try from cold after a failure, in turn: the same again, scaling, the primal method."""


class Ending(enum.Enum):
    """What HiGHS claims. None of it is a proof."""

    OPTIMAL = enum.auto()
    STOPPED = enum.auto()
    """By the cutoff or a limit."""
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    UNKNOWN = enum.auto()


_Status = highspy.HighsModelStatus
_ENDINGS = {
    _Status.kOptimal: Ending.OPTIMAL,
    _Status.kInfeasible: Ending.INFEASIBLE,
    **dict.fromkeys((_Status.kUnbounded, _Status.kUnboundedOrInfeasible), Ending.UNBOUNDED),
    **dict.fromkeys((_Status.kTimeLimit, _Status.kIterationLimit), Ending.STOPPED),
    **dict.fromkeys((_Status.kInterrupt, _Status.kObjectiveBound), Ending.STOPPED),
}
_PLACES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)


class Highs:
    """Starts with no rows, no costs, and every column fixed at zero."""

    def __init__(self, columns: int, **settings: Any) -> None:
        self._highs = highs = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._settings = SETTINGS | settings
        self._set(**self._settings)
        self._columns, self._deadline, self._polling = columns, Deadline(), False
        highs.addVars(columns, np.zeros(columns), np.zeros(columns))
        self.forget, self.basis, self.set_basis = highs.clearSolver, highs.getBasis, highs.setBasis

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._options[name] = value
                self._highs.setOptionValue(name, value)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def add_rows(
        self, start: Ints, column: Ints, value: Floats, lower: Floats, upper: Floats
    ) -> None:
        """Row i occupies `start[i]:start[i + 1]`."""
        starts, columns = start[:-1].astype(np.int32), column.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, len(columns), starts, columns, value)
        if not self._polling and self._highs.getNumNz() > INTERRUPTIBLE_ENTRIES:
            self._polling = True
            self._highs.cbSimplexInterrupt.subscribe(
                lambda event: event.interrupt(self._deadline.expired())
            )

    def delete_rows(self, gone: Bools) -> None:
        places = gone.nonzero()[0].astype(np.int32)
        self._highs.deleteRows(len(places), places)

    def run(
        self,
        deadline: Deadline,
        cutoff: float = math.inf,
        iterations: int = NO_LIMIT,
        remedy: dict[str, Any] | None = None,
    ) -> Ending:
        """Go on from the last basis, or with a `remedy` from cold."""
        highs, self._deadline = self._highs, deadline
        if remedy is not None:
            self.forget()
            self._set(**remedy)
        # A simplex method that cycles must end, and HiGHS counts time over all runs of one object.
        iterations = min(iterations, 20_000 + 50 * (highs.getNumRow() + self._columns))
        seconds = highs.getRunTime() + deadline.remaining()
        self._set(objective_bound=cutoff, simplex_iteration_limit=iterations, time_limit=seconds)
        highs.run()
        if remedy:
            self._set(**self._settings)
        return _ENDINGS.get(highs.getModelStatus(), Ending.UNKNOWN)

    def iterations(self) -> int:
        """Of the last run."""
        status, count = self._highs.getInfoValue("simplex_iteration_count")
        return max(int(count), 0) if status == highspy.HighsStatus.kOk else 0

    def answer(self) -> tuple[Floats, Floats] | None:
        """The last point and multipliers, which are positive on a lower side."""
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            return None
        return np.array(solution.col_value), np.array(solution.row_dual)

    def ray(self) -> Floats:
        """Farkas multipliers, positive on a lower side; zeros if there are none."""
        _, exists, ray = self._highs.getDualRay()
        return np.asarray(ray) if exists else np.zeros(self._highs.getNumRow())

    def multipliers_for(self, costs: Floats) -> Floats:
        """The multipliers that price the basic columns at these costs: `B⁻ᵀ c`."""
        basic = self.basic_variables()
        wanted = np.where(basic >= 0, costs[basic.clip(min=0)], 0.0)
        if not wanted.any():
            return np.zeros(self._highs.getNumRow())
        size = np.abs(wanted).max()  # HiGHS drops entries below 1e-14
        return np.asarray(self._highs.getBasisTransposeSolve(wanted / size)[1] * size)

    def set_basic(self, columns: Bools, rows: Bools) -> None:
        """HiGHS moves each nonbasic variable to the bound that its reduced cost asks for."""
        basis = highspy.HighsBasis()
        basis.col_status = _PLACES[columns.view(np.uint8)].tolist()
        basis.row_status = _PLACES[rows.view(np.uint8)].tolist()
        basis.alien, basis.valid = False, True
        self.set_basis(basis)

    def basic_variables(self) -> Ints:
        """For each row of the tableau its column j, or `−1 − i` for the slack of row i."""
        if not self._highs.getNumNz():  # HiGHS then has no factors, and would crash
            return -1 - np.arange(self._highs.getNumRow())
        if not self.basis().valid:
            return np.zeros(0, np.int64)
        status, basic = self._highs.getBasicVariables()
        return np.asarray(basic if status == highspy.HighsStatus.kOk else [], dtype=np.int64)

    def tableau(self, columns: Ints) -> list[Floats]:
        """The multipliers that give the tableau rows of these columns, where they are basic."""
        places = np.flatnonzero(np.isin(self.basic_variables(), columns))
        return [np.asarray(self._highs.getBasisInverseRow(int(place))[1]) for place in places]
