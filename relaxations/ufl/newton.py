"""The perspective relaxation as a convex function of y, minimised by Newton's method.

Rows on y and the customers' demands go into an augmented Lagrangian (Rockafellar 1976). Its
prices λ and row multipliers ν give, at every iterate, the safe bound

    Σλ − Σ ν·side + min over the box of g·y,    g = c − Σ_j h_ij(λ_j) + Aᵀν.

Steps are taken on a working set: the fractional sites and those whose g calls most for a change.
"""

import math
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from relaxations.ufl.box_qp import HIGH, LINES, LOW, SLOPE, STEP, dot, solve_box_qp
from relaxations.ufl.prices import PRICE, RHO, ROOT, lean, surplus, update_prices, weighted_shares

BOUND, STIFFNESS, PENALTY, DAMPING, RESIDUAL, UNIT, LOOSENESS = range(7)
BLOCK = 480
"""The Hessian is summed over so many customers at a time, whose factors stay in the cache."""
DONE, UNFINISHED, CRAMPED = range(3)


class PerspectiveProgram(NamedTuple):
    service_cost: Floats
    opening_cost: Floats
    exponent: float | None
    """None for 2."""
    rows: Floats
    """Dense, and of unit length."""
    row_lower: Floats
    row_upper: Floats


class State(NamedTuple):
    y: Floats
    centre: Floats
    multipliers: Floats
    reduced_cost: Floats
    """g at the best bound."""
    scalars: Floats
    """Indexed by BOUND and the names beside it."""
    best: Floats
    """The prices and then the rows' multipliers at the best bound."""
    pull: Floats
    """Scratch, for the rows' multipliers at the present y."""


class Work(NamedTuple):
    """Scratch arrays, for working sets of up to ``len(hessian) − 4`` sites."""

    prices: Floats
    """With the lines that `prices` names."""
    box: Floats
    """With the lines that `box_qp` names, and then two more."""
    sites: Ints
    hessian: Floats
    factors: Floats


def new_work(sites: int, customers: int, room: int) -> Work:
    return Work(
        np.empty((6, max(sites, customers))),
        np.empty((LINES + 2, sites)),
        np.empty(sites, np.int64),
        np.empty((room + 4, room + 4)),
        np.zeros((room + 4, max(room, min(customers, BLOCK)))),
    )


@lean
def _value(model: PerspectiveProgram, state: State, prices: Floats, pull: Floats) -> float:
    """The augmented Lagrangian at y. Updates the prices, and the rows' multipliers `pull`."""
    q, y, centre, price = model.service_cost, state.y, state.centre, prices[PRICE]
    update_prices(q, model.exponent, y, centre, prices)
    value, penalty = 0.0, state.scalars[PENALTY]
    for j in range(len(centre)):
        move = price[j] - centre[j]
        value += price[j] - move * move / (2 * prices[RHO, j])
    for i in range(len(y)):
        if y[i] > 0:
            value += y[i] * (model.opening_cost[i] - surplus(q[i], price, model.exponent))
    for k in range(len(pull)):
        old = state.multipliers[k]
        shifted = dot(model.rows[k], y, len(y)) + old / penalty
        pull[k] = penalty * (shifted - min(max(shifted, model.row_lower[k]), model.row_upper[k]))
        value += (pull[k] - old) * (pull[k] + old) / (2 * penalty)
    return value


@lean
def _bound(
    model: PerspectiveProgram,
    lower: Floats,
    upper: Floats,
    price: Floats,
    pull: Floats,
    slope: Floats,
) -> float:
    """The safe bound, less a margin for rounding. Fills `slope` with g."""
    bound = size = 0.0
    for j in range(model.service_cost.shape[1]):
        bound += price[j]
        size += abs(price[j])
    for k in range(len(pull)):
        if pull[k] != 0:
            term = pull[k] * (model.row_upper[k] if pull[k] > 0 else model.row_lower[k])
            bound -= term
            size += abs(term) + abs(pull[k])
    for i in range(len(slope)):
        rate = 0.0
        if upper[i] > 0:
            for k in range(len(pull)):
                rate += pull[k] * model.rows[k, i]
            gain = surplus(model.service_cost[i], price, model.exponent)
            rate += model.opening_cost[i] - gain
            if rate < 0 or lower[i] > 0:
                bound += rate
                size += gain + model.opening_cost[i]
        slope[i] = rate
    return bound - 1e-14 * size


@lean
def _working_set(y: Floats, slope: Floats, lower: Floats, upper: Floats, chosen: Ints) -> int:
    """Fill in the sites, and return how many they are. Those that enter are kept in order of g."""
    count, room = 0, 20
    for i in range(len(y)):
        room += y[i] > 0
        if lower[i] < upper[i] and y[i] > 0 and (y[i] < 1 or slope[i] > 0):
            chosen[count] = i
            count += 1
    first = count
    for i in range(len(y)):
        if lower[i] < upper[i] and y[i] == 0 and slope[i] < 0:
            place = count
            while place > first and slope[chosen[place - 1]] > slope[i]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place] = i
            count += count < first + room
    return count


@lean
def _add_products(f: Floats, size: int, width: int, h: Floats) -> None:
    """Add ``f fᵀ`` to h on and above the diagonal, four lines at a time."""
    for b in range(0, size, 4):
        for a in range(b, size):
            first = second = third = fourth = 0.0
            for j in range(width):
                first += f[a, j] * f[b, j]
                second += f[a, j] * f[b + 1, j]
                third += f[a, j] * f[b + 2, j]
                fourth += f[a, j] * f[b + 3, j]
            h[b, a] += first
            h[b + 1, a] += second
            h[b + 2, a] += third
            h[b + 3, a] += fourth


@lean
def fill_hessian(
    model: PerspectiveProgram, scalars: Floats, work: Work, size: int, pull: Floats
) -> None:
    """``Σ_j root_j² u_j u_jᵀ``, plus the active rows' penalty and some damping."""
    q, sites, hessian, rows = model.service_cost, work.sites, work.hessian, model.rows
    for a in range(size + 3):
        for b in range(size):
            hessian[a, b] = 0.0
    for start in range(0, q.shape[1], BLOCK):
        price, root, width = work.prices[PRICE, start:], work.prices[ROOT, start:], 0
        for a in range(size):
            costs = q[sites[a], start : start + BLOCK]
            weighted_shares(costs, price, model.exponent, root, work.factors[a])
            width = len(costs)
        _add_products(work.factors, size, width, hessian)
    for a in range(size):
        for k in range(len(pull)):
            if rows[k, sites[a]] != 0 and (
                pull[k] != 0 or model.row_lower[k] == model.row_upper[k]
            ):
                for b in range(a, size):
                    hessian[a, b] += scalars[PENALTY] * rows[k, sites[a]] * rows[k, sites[b]]
        hessian[a, a] += 1e-12 * hessian[a, a] + scalars[DAMPING] * scalars[UNIT]
        for b in range(a):
            hessian[a, b] = hessian[b, a]


@lean
def minimise(
    model: PerspectiveProgram,
    state: State,
    work: Work,
    box: tuple[Floats, Floats],
    plan: tuple[float, ...],
) -> int:
    """Take some iterations. `plan` is (goal, tolerance, how many).

    It is DONE once the bound reaches the goal or is within the tolerance, and CRAMPED where it
    needs a `work` with more room.
    """
    (lower, upper), (goal, tolerance, left) = box, plan
    y, centre, multipliers, scalars = state.y, state.centre, state.multipliers, state.scalars
    price, rho, sites, qp = work.prices[PRICE], work.prices[RHO], work.sites, work.box
    slope, start, pull, customers = qp[LINES], qp[LINES + 1], state.pull, len(centre)
    size, value, descent = 0, 0.0, 0.0
    while True:
        for j in range(0 if size else customers):
            price[j] = centre[j]
            rho[j] = scalars[STIFFNESS] * (centre[j] + scalars[UNIT] / customers)
        length, before = 1.0, value
        while True:
            for a in range(size):
                moved = max(start[a] + length * qp[STEP, a], 0.0)
                y[sites[a]] = 1.0 if moved > 1 - 1e-15 else moved
            value = _value(model, state, work.prices, pull)
            wanted = before + 1e-2 * length * descent + 1e-13 * abs(before)
            if size == 0 or value <= wanted or length < 1e-12:
                break
            fitted = -descent * length / (2 * (value - before - descent * length))
            length *= min(fitted, 0.5) if fitted > 0.1 else 0.1
        if size:
            damping = scalars[DAMPING] * (0.2 if length == 1 else 2 / math.sqrt(length))
            scalars[DAMPING] = min(max(damping, 1e-10), 1e4)
        if left <= 0:
            return UNFINISHED
        left -= 1
        bound = _bound(model, lower, upper, price, pull, slope)
        better, inner, residual = bound > scalars[BOUND], 0.0, 0.0
        scalars[BOUND] = bound if better else scalars[BOUND]
        for i in range(len(y)):
            inner += slope[i] * (y[i] - (lower[i] if slope[i] > 0 else upper[i]))
            if better:
                state.reduced_cost[i] = slope[i]
        for j in range(customers):
            residual += abs(price[j] - centre[j]) / rho[j] * max(price[j], centre[j])
            if better:
                state.best[j] = price[j]
        for k in range(len(pull)):
            miss = abs(pull[k] - multipliers[k]) / scalars[PENALTY]
            residual += miss * (abs(pull[k]) + scalars[UNIT])
            if better:
                state.best[customers + k] = pull[k]
        enough = tolerance * max(abs(value), 1e-3 * scalars[UNIT])
        enough = max(enough, scalars[LOOSENESS] * min(goal - value, 0.01 * abs(value)))
        done, size = scalars[BOUND] >= goal or inner + residual <= enough, 0
        if done or inner <= max(residual, enough / 2):
            for j in range(customers):
                centre[j] = max(price[j], 0.0)
            for k in range(len(pull)):
                multipliers[k] = pull[k]
            if done:
                return DONE
            if residual > 0.2 * scalars[RESIDUAL]:  # the multipliers are slow to settle
                scalars[STIFFNESS] = min(scalars[STIFFNESS] * 3, 1e6)
                scalars[PENALTY] = min(scalars[PENALTY] * 5, 1e9 * scalars[UNIT])
            scalars[RESIDUAL] = residual
            continue
        size, descent = _working_set(y, slope, lower, upper, sites), 0.0
        if size + 4 > len(work.hessian):
            return CRAMPED
        fill_hessian(model, scalars, work, size, pull)
        for a in range(size):
            start[a], qp[SLOPE, a], qp[STEP, a] = y[sites[a]], slope[sites[a]], 0.0
            qp[LOW, a], qp[HIGH, a] = -start[a], 1 - start[a]
        solve_box_qp(work.hessian, qp, size, work.factors)
        for a in range(size):
            descent += slope[sites[a]] * qp[STEP, a]
