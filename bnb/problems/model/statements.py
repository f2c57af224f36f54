"""The user's sets and indicators, checked and turned into inequalities for `Model.add`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bnb.algebra.formula import Formula
from bnb.algebra.nonlinear import Comparison, Nonlinear
from bnb.common import InputError
from bnb.problems.model.logic import indicator_rows, ordered_set_row
from bnb.problems.model.program import Row

Own = Callable[[Any], Any]
"""Gives the formulas of one of the model's expressions."""


def comparison(row: Row) -> Comparison:
    return Comparison(Nonlinear(row.body), row.lower, row.upper)


def ordered_sets(formulas: Any, width: int, weights: Any, name: str) -> Any:
    """One set along the last axis of an array of variables."""
    if any(f.atoms or f.constant or list(f.linear.values()) != [1] for f in formulas.flat):
        raise InputError("the members of a special ordered set are variables, not expressions")
    if formulas.ndim > 1:
        return [ordered_sets(line, width, weights, name) for line in formulas]
    columns = [column for formula in formulas.flat for column in formula.linear]
    if weights is not None:
        weights = np.asarray(weights)
        numbers = weights.dtype.kind in "fiu" and np.isfinite(weights).all()
        if not numbers or weights.shape != (len(columns),):
            raise InputError(f"the weights of a set of {len(columns)} must be as many numbers")
    return comparison(ordered_set_row(name, width, columns, weights))


def indicators(switches: Any, inequality: Any, own: Own, is_binary: Callable[[int], bool]) -> Any:
    """The inequality, entry by entry, where the switches are 1. The two broadcast together."""
    if isinstance(inequality, list | tuple):
        return [indicators(switches, item, own, is_binary) for item in inequality]
    if not isinstance(inequality, Comparison):
        kind = type(inequality).__name__
        raise InputError(f"an indicator takes an inequality or equation on variables, not {kind}")
    bodies = own(inequality.expression)
    try:
        switches, bodies = np.broadcast_arrays(switches, bodies)
    except ValueError:
        shapes = f"{switches.shape} and {bodies.shape}"
        raise InputError(f"the switches and the rows have the shapes {shapes}") from None
    result = np.empty(bodies.shape, dtype=object)
    for place, body in np.ndenumerate(bodies):
        row = Row("", body, inequality.lower, inequality.upper)
        parts = [*map(comparison, indicator_rows(row, *_literal(switches[place], is_binary)))]
        always = comparison(Row("", Formula(), -math.inf, math.inf))
        result[place] = parts if len(parts) > 1 else parts[0] if parts else always
    return result.tolist()


def _literal(switch: Formula, is_binary: Callable[[int], bool]) -> tuple[int, int]:
    """The column, and its value where the switch is 1."""
    for column, slope in switch.linear.items():
        alone = len(switch.linear) == 1 and switch.is_affine and is_binary(column)
        if alone and (slope, switch.constant) in ((1, 0), (-1, 1)):
            return column, int(slope > 0)
    raise InputError("the switch of an indicator is a binary variable b, or 1 - b")
