"""The LP at a point, in the form that rounding works on."""

from __future__ import annotations

import numpy as np

from bnb.algebra.rows import SparseRows
from bnb.common import Bools, Floats, Ints
from bnb.reformulation.lifted.form import Lifted
from bnb.reformulation.lifted.subsolver import Implications, Subsolver
from cuts.minlp.rounding import System

_LARGEST_RATE = 1e6


def variable_bounds(
    lifted: Lifted, implications: Implications, x: Floats, wanted: Bools
) -> tuple[Floats, Floats, Ints]:
    """The wanted columns' tightest bounds at x, as `base + rate·x[switch]`: lower, then upper."""
    base = np.array([lifted.lower, lifted.upper])
    rate, switch = np.zeros(base.shape), np.zeros(base.shape, np.int64)
    chosen = np.flatnonzero(wanted[implications.column])
    implications = Implications._make(part[..., chosen] for part in implications)
    for side, (sign, ends) in enumerate(((-1, implications.lower), (1, implications.upper))):
        with np.errstate(invalid="ignore"):
            rise = ends[1] - ends[0]
        usable = np.flatnonzero((np.abs(rise) > 1e-6) & (np.abs(rise) < _LARGEST_RATE))
        column, binary = implications.column[usable], implications.binary[usable]
        value = sign * (ends[0, usable] + rise[usable] * x[binary])
        order = np.lexsort((value, column))
        first = order[np.unique(column[order], return_index=True)[1]]
        first = first[value[first] <= sign * base[side, column[first]] + 1e-9]
        base[side, column[first]] = ends[0, usable[first]]
        rate[side, column[first]] = rise[usable[first]]
        switch[side, column[first]] = binary[first]
    return base, rate, switch


def own_rows(lifted: Lifted) -> SparseRows:
    """The model's rows as probing left them, with no cut or tangent."""
    matrix = lifted.matrix.copy()
    matrix.eliminate_zeros()
    return SparseRows.from_csr(matrix, lifted.row_lower, lifted.row_upper)


def build_system(subsolver: Subsolver, rows: SparseRows, x: Floats) -> System:
    lifted, matrix = subsolver.lifted, rows.csr(len(x))
    base, rate, switch = variable_bounds(lifted, subsolver.implications, x, ~lifted.integer)
    count, columns = matrix.shape[0], matrix.indices.astype(np.int64)
    spoils = (rows.value != np.rint(rows.value)) | ~lifted.integer[rows.column]
    whole = np.bincount(rows.row, spoils, count) == 0
    lower = np.where(whole, np.ceil(rows.lower - 1e-6), rows.lower)
    upper = np.where(whole, np.floor(rows.upper + 1e-6), rows.upper)
    values, none = np.concatenate((x, matrix @ x)), np.zeros((2, count), np.int64)
    base = np.hstack((base, [lower, upper]))
    rate, switch = np.hstack((rate, none)), np.hstack((switch, none))
    by_column = matrix.tocsc()
    return System(
        start=matrix.indptr.astype(np.int64),
        column=columns,
        value=matrix.data,
        x=values,
        lower=np.concatenate((lifted.lower, lower)),
        upper=np.concatenate((lifted.upper, upper)),
        whole=np.concatenate((lifted.integer, whole)),
        base=base,
        rate=rate,
        switch=switch,
        away=(base + rate * values[switch] - values) * [[-1.0], [1.0]],
        user_start=by_column.indptr.astype(np.int64),
        user_row=by_column.indices.astype(np.int64),
        user_value=by_column.data,
    )
