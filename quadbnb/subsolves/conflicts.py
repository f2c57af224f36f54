"""An irreducible infeasible subsystem, by the deletion filter (Chinneck and Dravnieks 1991).

Members are deleted in halves, quarters and so on, so a conflict of k members among n takes about
2k·log(n/k) solves. What is left is proven infeasible at every moment.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula
from bnb.common import Bools, InputError, Ints
from bnb.limits import Deadline
from bnb.problems.model.logic import as_indicator
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.result import Result, Status
from quadbnb.arguments import check_model
from quadbnb.options import Options
from quadbnb.solving import solve

QUICK_NODES = 200
"""For a first pass, whose deletions make the hard questions smaller."""
ENDLESS_NODES = 20_000
"""For a question with unbounded variables, whose search might never end."""


@dataclass(frozen=True)
class Conflict:
    """Rows and bounds that cannot hold together, while integers stay whole and binaries binary."""

    rows: tuple[str, ...]
    bounds: dict[str, str]
    """By variable name: `lower`, `upper` or `both`."""
    minimal: bool
    """Whether it is proven that without any one of them, the others can hold."""

    def __str__(self) -> str:
        words = {"lower": "the lower bound", "upper": "the upper bound", "both": "both bounds"}
        lines = [f"row {name}" for name in self.rows]
        lines += [f"{words[side]} of {name}" for name, side in self.bounds.items()]
        doubt = "" if self.minimal else " (some may not be needed)"
        return "\n  ".join([f"These cannot hold together{doubt}:", *lines])


def conflict(
    model: Model, time_limit: float | None = None, *, assume_convex: bool = False
) -> Conflict:
    """Why a model is infeasible. Raises InputError if it is not proven to be.

    After `time_limit` seconds or Ctrl-C, the smallest conflict so far is returned, as not
    `minimal`. `assume_convex` is as for `solve`.
    """
    check_model(model, "conflicts")
    options = Options(time_limit=time_limit, assume_convex=assume_convex)
    search = _Filter(model.program, Deadline(options.time_limit), options.assume_convex)
    status = search.status(search.kept, thorough=True)
    if status is Status.OPTIMAL:
        raise InputError("the model has no conflict: its rows and bounds can hold together")
    if status is not Status.INFEASIBLE:
        raise InputError(f"no conflict was found: the search for a solution ended {status}")
    return search.reduced()


def with_conflict(model: Model, result: Result) -> Result:
    """An infeasible result with its conflict, which is sought in the time that the solve left."""
    if result.status is not Status.INFEASIBLE:
        return result
    limit = result.options["time_limit"]
    left = None if limit is None else max(limit - result.seconds, 0.0)
    try:
        found = conflict(model, left, assume_convex=result.options["assume_convex"])
    except InputError as error:
        return replace(result, notes=(*result.notes, str(error)))
    return replace(result, conflict=vars(found) | {"rows": list(found.rows)})


class _Filter:
    """The members are the rows, then the lower bounds, then the upper bounds."""

    def __init__(self, program: Program, deadline: Deadline, assume_convex: bool) -> None:
        size, self._count = len(program.names), len(program.row_names)
        self._deadline, self._assume_convex = deadline, assume_convex
        self._program = replace(
            program,
            cost=np.zeros(size),
            hessian=sparse.csr_array((size, size)),
            offset=0.0,
            nonlinear_objective=Formula(),
        )
        binary = program.integer & (program.lower == 0) & (program.upper == 1)
        for row in program.with_rows(np.isin(range(self._count), [*program.nonlinear_rows])).rows():
            if indicator := as_indicator(row, program.binary.__getitem__):
                binary[indicator[0]] = True  # even if its bounds fix it
        self._loose = np.where(binary, 0.0, -math.inf), np.where(binary, 1.0, math.inf)
        rows = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self.kept = np.r_[rows, program.lower > self._loose[0], program.upper < self._loose[1]]

    def _parts(self, members: Bools) -> list[Bools]:
        return np.split(members, [self._count, self._count + len(self._program.names)])

    def status(self, members: Bools, thorough: bool) -> Status:
        rows, has_lower, has_upper = self._parts(members)
        lower = np.where(has_lower, self._program.lower, self._loose[0])
        upper = np.where(has_upper, self._program.upper, self._loose[1])
        program = replace(self._program.with_rows(rows), lower=lower, upper=upper)
        ends = members is self.kept or np.isfinite(upper - lower)[_used(program)].all()
        result = solve(
            Model.from_program(program),
            node_limit=QUICK_NODES if not thorough else None if ends else ENDLESS_NODES,
            time_limit=self._deadline.remaining(),
            assume_convex=self._assume_convex,
        )
        self._deadline.interrupted |= result.status is Status.INTERRUPTED
        return result.status if result.solution is None else Status.OPTIMAL

    def _delete(self, members: Ints, thorough: bool) -> list[int]:
        """Delete those that the conflict can do without. Returns those left in doubt."""
        groups, doubtful = [members] if len(members) else [], []
        while groups and not self._deadline.expired():
            group, trial = groups.pop(), self.kept.copy()
            trial[group] = False
            try:
                status = self.status(trial, thorough)
            except InputError:  # a function may be refused once its argument has lost its bounds
                status = Status.UNPROVEN
            if status is Status.INFEASIBLE:
                self.kept = trial
            elif len(group) > 1:
                groups += np.array_split(group, 2)
            elif status is not Status.OPTIMAL:
                doubtful.append(int(group[0]))
        return doubtful + [int(member) for group in groups for member in group]

    def _settle(self, members: Ints) -> bool:
        doubtful = self._delete(members, thorough=False)
        return not [k for k in doubtful if self._delete(np.array([k]), thorough=True)]

    def reduced(self) -> Conflict:
        """Rows go first, so each of those left is needed even under all of the model's bounds."""
        minimal = self._settle(np.flatnonzero(self.kept[: self._count]))
        used = _used(self._program.with_rows(self.kept[: self._count]))
        for chosen in (~used, used):
            bounds = np.flatnonzero(self.kept[self._count :] & np.tile(chosen, 2))
            minimal &= self._settle(self._count + bounds)
        rows, lower, upper = self._parts(self.kept)
        sides = np.select([lower & upper, lower], ["both", "lower"], "upper").tolist()
        return Conflict(
            tuple(self._program.row_names[i] for i in np.flatnonzero(rows)),
            {self._program.names[j]: sides[j] for j in np.flatnonzero(lower | upper)},
            minimal,
        )


def _used(program: Program) -> Bools:
    used = np.zeros(len(program.names), dtype=bool)
    used[program.matrix.indices] = True
    used[[j for body in program.nonlinear_rows.values() for j in body.columns]] = True
    return used
