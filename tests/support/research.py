"""Plugins and checks for the tests of the research interfaces."""

import runpy

import numpy as np
import pytest

from tests.support import ROOT

Gomory = runpy.run_path(str(ROOT / "examples" / "gomory.py"))["Gomory"]


class Asking:
    """A function as a cut family."""

    def __init__(self, function, needs="*"):
        self.separate, self.needs = function, needs


def check_program(point, cost, seen, units=1.0):
    """The point is optimal for its rows and duals, and each tableau row is an identity."""
    rows, duals = point.rows, point.duals
    x = point.x[: rows.matrix.shape[1]]
    blocks = [name for name, span in point.variables.spans.items() if span.stop <= len(x)]
    reduced = np.concatenate([point.reduced_costs(block).ravel() for block in blocks])
    units = np.broadcast_to(units, x.shape)
    size, largest = abs(rows.matrix) @ (abs(x) + units), abs(cost * units).max()
    activity, slack = rows.matrix @ x, 1e-6 * size
    assert (activity >= rows.lower - slack).all() and (activity <= rows.upper + slack).all()
    assert (duals @ rows.matrix + reduced) * units == pytest.approx(
        cost * units, abs=1e-7 * largest
    )
    strong = abs(duals) * size > 1e-6 * largest
    assert (abs(activity - np.where(duals > 0, rows.lower, rows.upper)) <= slack)[strong].all()
    resting = np.where(reduced > 0, rows.column_lower, rows.column_upper)
    assert (abs(x - resting) <= 1e-6 * units)[abs(reduced) * units > 1e-6 * largest].all()
    anywhere = point.context.rng.normal(size=len(x)) * units
    for column in np.flatnonzero(point.problem.domain().integer):
        if 1e-5 < x[column] % 1 < 1 - 1e-5:
            row = point.tableau(column)
            left = anywhere[column] + row.coefficients @ row.slacks.evaluate(anywhere)
            assert (left, x[column]) == pytest.approx((row.value, row.value), abs=1e-6)
            assert row.coefficients * point.value(row.slacks) == pytest.approx(0, abs=1e-6)
            seen.append(column)
