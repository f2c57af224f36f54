"""Finding a quadratic UFL in a general model, whatever the order and scale of rows and columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnb.algebra.monomials import split_quadratic
from bnb.common import Floats, Ints
from bnb.problems.model.program import Program
from bnb.reformulation.substitution import Substitution

ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Location:
    """Minimise `constant + opening_cost·y + Σ service_cost·x²`; `Σ_i x_ij = 1`, `x_ij ≤ y_i`."""

    constant: float
    opening_cost: Floats
    service_cost: Floats
    open_columns: Ints
    flow_columns: Ints
    squares: dict[int, tuple[int, float]]
    """Columns that stand for a multiple of a flow's square: (that flow, the multiple)."""
    units: Floats
    """What a whole flow is in each column; 1 in the others."""

    def point(self, size: int, is_open: Floats, flows: Floats) -> Floats:
        """The model's columns, for the UFL's."""
        x = np.zeros(size)
        x[self.open_columns], x[self.flow_columns] = is_open, flows
        for column, (flow, multiple) in self.squares.items():
            x[column] = multiple * x[flow] ** 2
        return x * self.units


def find_location(program: Program) -> Location | None:
    """Match the whole model, but for rounding: anything more, less or different gives None."""
    size = len(program.names)
    if (units := _flow_units(program)) is None:
        return None
    program = Substitution(np.zeros(size), units).program(program)
    cost, curvature = program.sign * program.cost, program.sign * program.hessian.diagonal() / 2
    separable = program.hessian.nnz == np.count_nonzero(curvature)
    if not separable or program.nonlinear_objective.atoms:
        return None
    uses = np.bincount(program.matrix.indices, minlength=size)
    idle = (program.lower == 0) & (program.upper == 0) & (uses == 0)
    is_site = program.binary & (program.lower == 0) & (program.upper >= 1)
    is_flow = (
        ~program.integer & (program.lower == 0) & (program.upper >= 1 - ROUNDING) & (uses == 2)
    )
    is_flow &= cost == 0
    owners = _sites_and_customers(program, is_site, is_flow)
    if owners is None:
        return None
    site_of, customer_of = owners
    sites, flows = np.flatnonzero(is_site), np.flatnonzero(is_flow)
    customers = np.unique(customer_of[flows])
    if not len(flows) or len(flows) != len(sites) * len(customers):
        return None
    grid = np.full((len(sites), len(customers)), -1)
    places = np.searchsorted(sites, site_of[flows]), np.searchsorted(customers, customer_of[flows])
    grid[places] = flows
    squares = _square_columns(program, site_of, uses)
    if squares is None or (grid < 0).any():
        return None
    known = idle | is_site | is_flow
    for column, (flow, multiple) in squares.items():
        if cost[column] < 0 or curvature[column] or known[column]:
            return None
        curvature[flow] += cost[column] * multiple
        known[column] = True
    opening_cost = (cost + curvature)[sites]
    if not known.all() or opening_cost.min() < 0 or curvature[grid].min() < 0:
        return None
    constant = program.sign * program.offset
    return Location(constant, opening_cost, curvature[grid], sites, grid, squares, units)


def _flow_units(program: Program) -> Floats | None:
    """Each column of an equation could meet it alone, at its unit. None if there are no such."""
    entries, units = program.matrix.tocoo(), np.ones(len(program.names))
    own = (program.row_lower == program.row_upper)[entries.row]
    if not own.any() or program.integer[entries.col[own]].any() or not entries.data[own].all():
        return None
    units[entries.col[own]] = program.row_lower[entries.row[own]] / entries.data[own]
    return units if (units > 0).all() and len(np.unique(entries.col[own])) == own.sum() else None


def _sites_and_customers(
    program: Program, is_site: np.ndarray, is_flow: np.ndarray
) -> tuple[Ints, Ints] | None:
    """For each flow, the site in its row `x ≤ y` and the number of its row `Σ x = 1`."""
    matrix = program.matrix
    site_of, customer_of = np.full((2, len(is_flow)), -1)
    for row in range(matrix.shape[0]):
        if row in program.nonlinear_rows:
            continue
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, values = matrix.indices[span], matrix.data[span]
        flowing = is_flow[columns]
        if not flowing.any():
            return None
        scale = values[flowing][0]
        low, high = sorted((program.row_lower[row] / scale, program.row_upper[row] / scale))
        if program.row_lower[row] > program.row_upper[row]:
            return None
        if flowing.all() and low == high:
            customer_of[columns] = row
        elif (
            len(columns) == 2
            and is_site[columns].any()
            and abs(values.sum()) <= ROUNDING * abs(scale)
        ):
            if high != 0 or low > ROUNDING - 1:
                return None
            site_of[columns[flowing]] = columns[~flowing]
        else:
            return None
    complete = (site_of[is_flow] >= 0).all() and (customer_of[is_flow] >= 0).all()
    return (site_of, customer_of) if complete else None


def _square_columns(
    program: Program, site_of: Ints, uses: Ints
) -> dict[int, tuple[int, float]] | None:
    """Match every nonlinear row to `x² ≤ z` or its perspective `x² ≤ y·z`, with a z of its own."""
    squares: dict[int, tuple[int, float]] = {}
    for row in program.nonlinear_rows:
        pairs, rest = split_quadratic(program.row_formula(row))
        diagonal = [(i, weight) for (i, j), weight in pairs.items() if i == j]
        if len(diagonal) != 1 or rest.atoms or rest.constant or len(pairs) + len(rest.linear) != 2:
            return None
        ((flow, weight),) = diagonal
        others = [({j}, c) for j, c in rest.linear.items()]
        others += [({i, j} - {site_of[flow]}, c) for (i, j), c in pairs.items() if i != j]
        ((columns, slope),) = others
        column = min(columns)
        sides = (program.row_lower[row], program.row_upper[row])
        if (
            site_of[flow] < 0
            or len(columns) > 1
            or column in squares
            or weight * slope > 0
            or sides != ((-np.inf, 0) if weight > 0 else (0, np.inf))
            or uses[column] != len(rest.linear)
            or program.integer[column]
            or (program.lower[column], program.upper[column]) != (0, np.inf)
        ):
            return None
        squares[column] = (flow, -weight / slope)
    return squares
