"""A program from the user's own arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from bnb.common import Bools, Floats, InputError
from bnb.problems.model.program import Program
from bnb.problems.validation import number_array, real_number

_PARTS = (
    "hessian", "constant", "maximise", "matrix", "row_lower", "row_upper", "row_names", "lower",
    "upper", "integer", "binary", "names",
)  # fmt: skip


def program_from_matrices(cost: Any, parts: Mapping[str, Any]) -> Program:
    """See `Model.from_matrices`."""
    for key in parts:
        if key not in _PARTS:
            raise InputError(f"unknown keyword {key!r}; choose from: {', '.join(_PARTS)}")
    cost = number_array("cost", cost, (None,))
    size = len(cost)
    hessian = _sparse("hessian", parts.get("hessian"), size, size)
    matrix = _sparse("matrix", parts.get("matrix"), None, size)
    rows = matrix.shape[0]
    if rows and parts.get("row_lower") is None and parts.get("row_upper") is None:
        raise InputError("matrix needs row_lower, row_upper or both")
    binary = _mask("binary", parts.get("binary"), size)
    lower = broadcast("lower", parts.get("lower", 0.0), (size,), -math.inf)
    upper = broadcast("upper", parts.get("upper"), (size,), math.inf)
    return Program(
        names=_names("names", parts.get("names"), "x", size),
        lower=np.where(binary, lower.clip(min=0), lower),
        upper=np.where(binary, upper.clip(max=1), upper),
        integer=binary | _mask("integer", parts.get("integer"), size),
        row_names=_names("row_names", parts.get("row_names"), "row", rows),
        matrix=matrix,
        row_lower=broadcast("row_lower", parts.get("row_lower"), (rows,), -math.inf),
        row_upper=broadcast("row_upper", parts.get("row_upper"), (rows,), math.inf),
        cost=cost,
        hessian=sparse.csr_array((hessian + hessian.T) / 2),
        offset=real_number("constant", parts.get("constant", 0.0)),
        maximise=bool(parts.get("maximise")),
    )


def broadcast(name: str, value: Any, shape: tuple[int, ...], missing: float) -> Floats:
    """Bounds in the given shape, with `missing` for None."""
    try:
        bounds = np.array(np.broadcast_to(missing if value is None else value, shape), float)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be a number or an array that fits {shape}") from None
    if np.isnan(bounds).any():
        raise InputError(f"{name} holds NaN or None; write inf where there is no bound")
    return bounds


def _sparse(name: str, value: Any, rows: int | None, columns: int) -> sparse.csr_array:
    if value is None:
        return sparse.csr_array((rows or 0, columns))
    if not sparse.issparse(value):
        value = number_array(name, value, (rows, columns))
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    if matrix.shape != (rows or matrix.shape[0], columns):
        raise InputError(f"{name} has the shape {matrix.shape}, but cost has {columns} entries")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _mask(name: str, value: Any, size: int) -> Bools:
    flags = np.asarray(False if value is None else value)
    if flags.shape not in ((), (size,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"{name} must be true, false, or one of them for each of {size} variables")
    return np.broadcast_to(flags, (size,)).astype(bool)


def _names(name: str, value: Any, block: str, size: int) -> tuple[str, ...]:
    if value is None:
        return tuple(f"{block}[{index}]" for index in range(size))
    if isinstance(value, str) or len(value) != size:
        raise InputError(f"{name} must be a list of {size} names")
    return tuple(map(str, value))
