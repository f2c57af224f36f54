"""An LP of the presolved model, put back into the variables, rows and units that were stated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.reformulation.lifted.problem import PresolvedModel
from bnb.search.linear import SolvedProgram

LARGEST_WHOLE = 2**20
SAME = 1e-10
"""Rows whose random projections agree to this share are multiples of each other."""


class _Layout(NamedTuple):
    """The stated form of an LP's rows. Its row k is row `place[k]` here, divided by `ratio[k]`."""

    held: SparseRows
    cuts: Sequence[Row]
    rows: SparseRows
    place: Ints
    ratio: Floats


class StatedLP:
    """The model's linear rows come first, in their order, then the cuts, then the LP's own rows.

    A stated row that the LP holds in another form, or as a bound, has the multiplier zero.
    """

    def __init__(self, problem: PresolvedModel) -> None:
        self._problem, self._columns = problem, problem.columns
        self._last: _Layout | None = None

    def of(self, solve: Callable[[], SolvedProgram], cuts: Sequence[Row]) -> SolvedProgram:
        solved, last, unit = solve(), self._last, self._problem.unit
        held = solved.sparse_rows
        if last is None or last.cuts is not cuts or not all(map(np.array_equal, last.held, held)):
            last = self._last = self._layout(held, cuts)
        lower, upper, x = map(self._columns.inverse.vector, (*solved.box, solved.x))
        duals = np.bincount(last.place, solved.duals * unit / last.ratio, len(last.rows.lower))
        factor, place = self._columns.factor[: len(x)], self._columns.place[: len(x)]
        cost = self._own_cost[: len(x)].copy()
        np.divide(solved.cost[place] * unit, factor, out=cost, where=factor != 0)
        return SolvedProgram(last.rows, (lower, upper), x, cost, duals.astype(float))

    @cached_property
    def _own_cost(self) -> Floats:
        program = self._problem.source.program
        return np.pad(
            program.sign * program.cost, (0, len(self._columns.place) - len(program.cost))
        )

    @cached_property
    def _model_rows(self) -> SparseRows:
        program = self._problem.source.program
        linear = np.ones(len(program.row_names), dtype=bool)
        linear[list(program.nonlinear_rows)] = False
        rows = SparseRows.from_csr(program.matrix, program.row_lower, program.row_upper)
        return rows.select(linear)

    @cached_property
    def _directions(self) -> Floats:
        """Three random ones, in which a row in the stated columns looks as it does presolved."""
        factor = self._columns.factor
        return np.random.default_rng(0).normal(size=(3, len(factor))) * factor

    def _layout(self, held: SparseRows, cuts: Sequence[Row]) -> _Layout:
        back, origin = self._columns.inverse, self._columns.origin
        column, value = back.place[held.column], held.value * back.factor[held.column]
        own = held._replace(column=column, value=value)
        shift = own.times(origin)
        own = own._replace(lower=held.lower + shift, upper=held.upper + shift)
        stated = self._model_rows.joined(SparseRows.of([*map(back.row, cuts)]))
        fixed = stated.times(origin * (self._columns.factor == 0))
        sides = stated.lower - fixed, stated.upper - fixed
        place, ratio = _twins(
            own, stated._replace(lower=sides[0], upper=sides[1]), self._directions
        )
        alone = place < 0
        own = own.select(alone)
        place[alone] = len(stated.lower) + np.arange(len(own.lower))
        ratio[alone] = factor = _plain_factors(own)
        own = own._replace(
            value=own.value * factor[own.row], lower=own.lower * factor, upper=own.upper * factor
        )
        return _Layout(held, cuts, stated.joined(own), place, ratio)


def _twins(rows: SparseRows, among: SparseRows, directions: Floats) -> tuple[Ints, Floats]:
    """For each row, the first one `among` that is a multiple of it, or −1; and that multiple."""
    ours, theirs = (np.array([*map(part.times, directions)]) for part in (rows, among))
    place, ratio = np.full(len(rows.lower), -1), np.ones(len(rows.lower))
    with np.errstate(all="ignore"):
        angle, angles = np.arctan(ours[0] / ours[1]), np.arctan(theirs[0] / theirs[1])
        order = np.argsort(angles.round(13), kind="stable")
        at, end = np.searchsorted(angles[order], [angle - SAME, angle + SAME])
        while len(open_ := np.flatnonzero((at < end) & (place < 0))):
            other, mine = order[at[open_]], ours[:, open_]
            times = (theirs[:, other] * mine).sum(axis=0) / (mine**2).sum(axis=0)
            size = np.abs(theirs[:, other]).sum(axis=0)
            same: Bools = np.abs(theirs[2, other] - times * mine[2]) <= SAME * size
            held = np.sort([rows.lower[open_] * times, rows.upper[open_] * times], axis=0)
            sides = np.array([among.lower[other], among.upper[other]])
            close = np.abs(held - sides) <= 1e-9 * np.abs(held) + 1e-12 * size
            same &= (np.isinf(held) | close).all(axis=0)
            place[open_[same]], ratio[open_[same]] = other[same], times[same]
            at[open_] += 1
    return place, ratio


def _plain_factors(rows: SparseRows) -> Floats:
    """The least power of two that makes a row whole, or else the one that makes it of size one."""
    mantissa, exponent = np.frexp(np.abs(rows.value))
    digits, used = (mantissa * 2.0**53).astype(np.int64), rows.value != 0
    largest, finest = rows.largest(np.ldexp(0.5 * used, exponent)), np.full(len(rows.lower), np.inf)
    np.minimum.at(finest, rows.row[used], np.ldexp(1.0 * (digits & -digits), exponent - 53)[used])
    finest[np.isinf(finest)] = 1.0
    return 1 / np.where(largest <= LARGEST_WHOLE * finest, finest, largest)
