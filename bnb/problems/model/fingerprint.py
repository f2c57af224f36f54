"""The digest by which checkpoints and experiments know a general model."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bnb.algebra.formula import Formula
from bnb.algebra.matrices import hessian_of, linear_matrix
from bnb.algebra.monomials import split_quadratic
from bnb.problems.base import digest
from bnb.problems.model.program import Program

MOST_PRODUCTS = 3e6
"""Squares and products that hold more pairs of terms than this are digested as written."""


def fingerprint(kind: str, program: Program) -> str:
    """Stored digests are of the objective multiplied out term by term, in its written order."""
    fields = (field.name for field in dataclasses.fields(program) if field.name != "source")
    data: dict[str, Any] = {"problem": kind} | {name: getattr(program, name) for name in fields}
    written, size = program.written, len(program.names)
    if written.has_factors:
        parts = written.squares.as_products(), written.products
        if (
            sum(np.diff(p.left.indptr) * 1.0 @ np.diff(p.right.indptr) for p in parts)
            > MOST_PRODUCTS
        ):
            data |= {"offset": written.offset, "cost": written.cost, "hessian": written.hessian}
            data |= written.squares._asdict() | {"nonlinear_objective": written.rest}
            data |= {"squares": written.squares.matrix, "matrix": program.matrix}
        else:
            pairs, rest = split_quadratic(written.formula)
            data |= {"offset": rest.constant, "cost": linear_matrix([rest], size).toarray()[0]}
            data |= {"hessian": hessian_of(pairs, size)}
            data |= {"nonlinear_objective": Formula(atoms=rest.atoms)}
    for name, value in list(data.items()):
        if hasattr(value, "indptr"):
            data[f"{name} places"] = np.r_[value.indptr, value.indices].astype(np.int64)
            data[name] = value.data
    return digest(data)
