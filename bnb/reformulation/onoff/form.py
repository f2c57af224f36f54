"""A program as blocks of on/off variables, tied by a few linear rows."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula
from bnb.algebra.matrices import linear_matrix, tidy, used_columns
from bnb.algebra.rows import Row, SparseRows
from bnb.algebra.sums import accurate_product
from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.problems.model.objective import FactoredObjective, Squares
from bnb.problems.model.program import Program
from bnb.reformulation.elimination import Residuals, find_residuals
from bnb.reformulation.onoff.curvature import Quadratic
from bnb.reformulation.onoff.loss import Loss, loss_of
from bnb.reformulation.onoff.switches import IMPLICIT, NO_SWITCH, Switches, find_switches

FEW_SWITCHES, FEW_TERMS = 14, 50
"""With no more, the general methods finish before kernels for on/off variables have loaded."""
COUNT = 2**30
"""The decision that limits how many of the counted blocks are on."""

_forms: weakref.WeakKeyDictionary[Program, OnOffForm | None] = weakref.WeakKeyDictionary()


class Blocks(NamedTuple):
    """Block b has a switch `z` and the members `start[b]:start[b + 1]`, with `low·z ≤ x ≤ high·z`.

    Member j stands for `rest[j] + x[j]` in the program's `column[j]`. The program's column
    `switch[b]` is z, or `1 − z` where `inverted`. A block with NO_SWITCH is always on.
    """

    start: Ints
    column: Ints
    rest: Floats
    low: Floats
    high: Floats
    switch: Ints
    inverted: Bools


class Coupling(NamedTuple):
    """`lower ≤ matrix·(x, z) ≤ upper`: the members' coefficients come first, then the switches'."""

    matrix: Floats
    lower: Floats
    upper: Floats
    size: Floats
    """Of the terms that were moved into each row's sides."""


class Embedding(NamedTuple):
    """The program's columns are `origin` plus a matrix, stored by columns, times (x, z)."""

    origin: Floats
    start: Ints
    column: Ints
    value: Floats


class OnOffForm:
    """Residuals, and columns that a switch alone settles, are expressed by the others."""

    def __init__(
        self, program: Program, objective: FactoredObjective, found: Switches, residuals: Residuals
    ) -> None:
        self._objective, self.gaps, self.sets = objective, found.gaps, found.sets
        gone = (program.lower == 0) & (program.upper == 0) & (found.switch == NO_SWITCH)
        gone[residuals.columns] = True
        settled = (found.switch >= 0) & (found.low == found.high) & ~program.integer
        settled &= ~_curved(objective)
        for branched_on in (*found.sets, *(gap[0] for gap in found.gaps)):
            settled[branched_on] = False
        self.blocks = _blocks(found, ~gone & ~settled & np.isnan(found.off), settled)
        self.members, self.count = len(self.blocks.column), len(self.blocks.switch)
        self.owner = np.repeat(np.arange(self.count), np.diff(self.blocks.start))
        """The block of each member."""
        self.integer = program.integer[self.blocks.column]
        self.clearance = np.maximum(self.blocks.low, -self.blocks.high)
        """By member: its least distance from rest while on, if positive."""
        jumps = np.bincount(self.owner, self.clearance > 0, self.count) > 0
        self.counted = jumps & (self.blocks.switch != NO_SWITCH)
        """The blocks with a buy-in. Branching on their number pays; on that of others, not."""
        self._origin, self._map = self._embed(found, settled, residuals)
        kept = ~found.covered
        self._rows = program.matrix[kept], program.row_lower[kept], program.row_upper[kept]
        self._exclusive = self._set_rows()
        self.row_count = int(kept.sum()) + self._exclusive.shape[0]
        self._residuals = residuals.columns
        switches = int((self.blocks.switch != NO_SWITCH).sum())
        self.is_large = switches > FEW_SWITCHES or len(objective.rest.atoms) > FEW_TERMS

    def _embed(
        self, found: Switches, settled: Bools, residuals: Residuals
    ) -> tuple[Floats, sparse.csr_array]:
        blocks, size = self.blocks, len(settled)
        real, followers = np.flatnonzero(blocks.switch >= 0), np.flatnonzero(settled)
        place = np.zeros(size, dtype=np.int64)
        place[blocks.switch[real]] = self.members + real
        rows = np.r_[blocks.column, blocks.switch[real], followers]
        columns = np.r_[: self.members, self.members + real, place[found.switch[followers]]]
        steps = (found.low[followers] - found.rest[followers], 1.0 - 2 * blocks.inverted[real])
        values = np.r_[np.ones(self.members), steps[1], steps[0]]
        matrix = sparse.csr_array((values, (rows, columns)), (size, self.members + self.count))
        origin = found.rest + np.nan_to_num(found.off)
        if count := len(residuals.rows):
            spread = (np.ones(count), (residuals.columns, np.arange(count)))
            matrix = matrix + sparse.csr_array(spread, (size, count)) @ (residuals.matrix @ matrix)
            residuals.settle(origin)
        return origin, matrix

    def _set_rows(self) -> sparse.csr_array:
        """At most one of a set's implicit switches is on."""
        blocks, place = self.blocks, np.full(len(self._origin), -1)
        implicit = (blocks.switch[self.owner] == IMPLICIT) & (blocks.rest == 0)
        place[blocks.column[implicit]] = self.members + self.owner[implicit]
        chosen = [
            own for members in self.sets if len(own := place[members][place[members] >= 0]) > 1
        ]
        start = np.cumsum([0, *map(len, chosen)])
        entries = np.ones(start[-1]), np.concatenate([np.zeros(0, np.int64), *chosen]), start
        return sparse.csr_array(entries, (len(chosen), self.members + self.count))

    def substituted(
        self, matrix: sparse.csr_array, offsets: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """Affine functions of the program's columns, as functions of (x, z)."""
        return sparse.csr_array(matrix @ self._map), accurate_product(matrix, self._origin, offsets)

    def _coupled_by(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Coupling:
        mapped, shift = self.substituted(matrix, np.zeros(len(lower)))
        size = abs(matrix) @ np.abs(self._origin)
        return Coupling(mapped.toarray(), lower - shift, upper - shift, size)

    @cached_property
    def coupling(self) -> Coupling:
        """The first row counts the blocks that are on, and has no sides."""
        ones, endless = np.ones(self._exclusive.shape[0]), np.array([np.inf])
        count = Coupling(
            np.r_[np.zeros(self.members), self.counted][None], -endless, endless, np.zeros(1)
        )
        sets = Coupling(self._exclusive.toarray(), -np.inf * ones, ones, 0 * ones)
        return _stacked(count, self._coupled_by(*self._rows), sets)

    def with_rows(self, rows: Sequence[Row]) -> Coupling:
        """The model's rows, then these. Cuts on columns that the program lacks are left out."""
        size = len(self._origin)
        more = SparseRows.of([row for row in rows if (row.index < size).all()])
        if not len(more.lower):
            return self.coupling
        return _stacked(self.coupling, self._coupled_by(more.csr(size), more.lower, more.upper))

    def read(self, values: Floats) -> tuple[Floats, Floats]:
        """The members and switches at a point of the program."""
        blocks = self.blocks
        x = values[blocks.column] - blocks.rest
        least = np.where(self.clearance > 0, self.clearance, 1e-9)
        z = np.minimum(np.bincount(self.owner, np.abs(x) / least, self.count), 1.0)
        z = np.where(blocks.switch >= 0, np.abs(values[blocks.switch.clip(0)] - blocks.inverted), z)
        return x, np.where(blocks.switch == NO_SWITCH, 1.0, z)

    @cached_property
    def embedding(self) -> Embedding:
        matrix = sparse.csc_array(self._map)
        start, column = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return Embedding(self._origin, start, column, matrix.data)

    @property
    def rest(self) -> Formula:
        """The objective's terms that are not in `quadratic`, in the program's columns."""
        return self._objective.rest

    @cached_property
    def loss(self) -> Loss | None:
        """`rest` as a function of the members, if there is any and it is a loss."""

        def mapped(terms: list[Formula]) -> tuple[sparse.csr_array, Floats]:
            return self.substituted(linear_matrix(terms, len(self._origin)), np.zeros(len(terms)))

        return loss_of(self.rest, self.members, mapped) if self.rest.atoms else None

    @cached_property
    def quadratic(self) -> Quadratic:
        """The quadratic terms of the minimised objective."""
        written, size = self._objective, len(self._origin)
        bends, stays = written.hessian.diagonal(), np.ones(size)
        stays[self._residuals] = 0.0
        squared = self._residuals[bends[self._residuals] > 0]
        picked = sparse.eye_array(size, format="csr")[squared]
        squares = written.squares.joined(
            Squares(bends[squared] / 2, picked, np.zeros(len(squared)))
        )
        matrix, offsets = self.substituted(squares.matrix, squares.offsets)
        hessian, origin = written.hessian, self._origin
        if len(squared):
            hessian = tidy(sparse.diags_array(stays) @ hessian)
        pull, spread = hessian @ origin, abs(hessian) @ np.abs(origin)
        columns = self.blocks.column
        return Quadratic(
            written.offset + float((written.cost + pull / 2) @ origin),
            abs(written.offset) + float((np.abs(written.cost) + spread / 2) @ np.abs(origin)),
            (written.cost + pull) @ self._map,
            (np.abs(written.cost) + spread) @ abs(self._map),
            hessian[columns][:, columns],
            Squares(squares.weights, matrix[:, : self.members], offsets),
        )


def on_off_form(program: Program) -> OnOffForm | None:
    """None unless the program has on/off variables, and only linear rows besides."""
    if program not in _forms:
        _forms[program] = _form_of(program)
    return _forms[program]


def _form_of(program: Program) -> OnOffForm | None:
    binary = program.binary & (program.lower < program.upper)
    if (
        program.integer.all()
        and program.binary.all()
        or not (binary.any() or program.nonlinear_rows)
    ):
        return None
    objective = program.written if program.sign > 0 else program.written * -1.0
    if (objective.squares.weights < 0).any() or any(a.is_quadratic for a in objective.rest.atoms):
        if not program.nonlinear_objective.is_constant:
            return None
        objective = objective.multiplied_out()
    residuals, curved = find_residuals(program), _curved(objective)
    bends = objective.hessian.diagonal()[residuals.columns]
    alone = np.diff(objective.hessian.indptr)[residuals.columns] == (bends > 0)
    if not alone.all():
        residuals = Residuals(*(part[alone] for part in residuals))
    curved[used_columns(residuals.matrix[curved[residuals.columns]])] = True
    free = np.ones(len(program.row_names), dtype=bool)
    free[residuals.rows] = False
    found = find_switches(program, binary & ~curved, free)
    if not found.covered[list(program.nonlinear_rows)].all():
        return None
    if not (curved & (found.switch != NO_SWITCH)).any():
        return None
    return OnOffForm(program, objective, found, residuals)


def _curved(objective: FactoredObjective) -> Bools:
    curved = np.diff(objective.hessian.indptr) > 0
    curved[used_columns(objective.squares.matrix)] = True
    curved[list(objective.rest.columns)] = True
    return curved


def _blocks(found: Switches, is_member: Bools, settled: Bools) -> Blocks:
    """A block is named by its switch, or by its member if that has no binary."""
    named_by = np.where(found.switch >= 0, found.switch, np.arange(len(is_member)))
    names = np.unique(named_by[is_member | settled])
    members = np.flatnonzero(is_member)
    members = members[np.argsort(named_by[members], kind="stable")]
    start = np.r_[np.searchsorted(named_by[members], names), len(members)]
    switch = np.where(np.isnan(found.off[names]), found.switch[names], names)
    rest = found.rest[members]
    low, high = found.low[members] - rest, found.high[members] - rest
    return Blocks(start, members, rest, low, high, switch, found.off[names] == 1)


def _stacked(*parts: Coupling) -> Coupling:
    return Coupling(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def embed(embedding: Embedding, point: Floats, x: Floats) -> None:
    """Set the program's columns `x` to what the members and switches in `point` stand for."""
    origin, start, column, value = embedding
    for j in range(len(x)):
        x[j] = origin[j]
    for j in range(len(point)):
        if point[j] != 0:
            for k in range(start[j], start[j + 1]):
                x[column[k]] += value[k] * point[j]
