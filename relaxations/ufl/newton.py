"""The perspective relaxation as a convex function of y, minimised by Newton's method.

Rows on y and the customers' demands go into an augmented Lagrangian (Rockafellar 1976). Its
prices λ and row multipliers ν give, at every iterate, the safe bound

    Σλ − Σ ν·side + min over the box of g·y,    g = c − Σ_j h_ij(λ_j) + Aᵀν.

Steps are taken on a working set: the fractional sites and those whose g calls most for a change.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from relaxations.ufl.box_qp import dot, solve_box_qp
from relaxations.ufl.prices import service_value, surplus, weighted_shares

BOUND, STIFFNESS, PENALTY, DAMPING, RESIDUAL, UNIT, LOOSENESS = range(7)


class Model(NamedTuple):
    service_cost: Floats
    opening_cost: Floats
    exponent: float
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


@kernel
def _value(
    model: Model, state: State, y: Floats, rho: Floats, price: Floats, give: Floats, pull: Floats
) -> float:
    """The augmented Lagrangian at y. Updates the prices, and the rows' multipliers `pull`."""
    value = service_value(model.service_cost, model.exponent, y, state.centre, rho, price, give)
    penalty = state.scalars[PENALTY]
    for k in range(len(pull)):
        shifted = dot(model.rows[k], y, len(y)) + state.multipliers[k] / penalty
        pull[k] = penalty * (shifted - min(max(shifted, model.row_lower[k]), model.row_upper[k]))
        value += (pull[k] - state.multipliers[k]) * (pull[k] + state.multipliers[k]) / (2 * penalty)
    return value + dot(model.opening_cost, y, len(y))


@kernel
def _bound(
    model: Model, lower: Floats, upper: Floats, price: Floats, pull: Floats, slope: Floats
) -> float:
    """The safe bound, less a margin for rounding. Fills `slope` with g."""
    bound = size = 0.0
    for value in price:
        bound += value
        size += abs(value)
    for i in range(len(slope)):
        slope[i] = 0.0
    for k in range(len(pull)):
        if pull[k] != 0:
            for i in range(len(slope)):
                slope[i] += pull[k] * model.rows[k, i]
            term = pull[k] * (model.row_upper[k] if pull[k] > 0 else model.row_lower[k])
            bound -= term
            size += abs(term) + abs(pull[k])
    for i in range(len(slope)):
        if upper[i] == 0:
            slope[i] = 0.0
        else:
            gain = surplus(model.service_cost[i], price, model.exponent)
            slope[i] += model.opening_cost[i] - gain
            if slope[i] < 0 or lower[i] > 0:
                bound += slope[i]
                size += gain + model.opening_cost[i]
    return bound - 1e-14 * size


@kernel
def _working_set(y: Floats, slope: Floats, lower: Floats, upper: Floats) -> Ints:
    chosen, urge = np.empty(len(y), np.int64), np.zeros(len(y))
    count = used = 0
    for i in range(len(y)):
        used += y[i] > 0
        if lower[i] == upper[i]:
            continue
        if y[i] == 0:
            urge[i] = -slope[i]
        elif y[i] < 1 or slope[i] > 0:
            chosen[count] = i
            count += 1
    for _ in range(20 + used):
        best = 0
        for i in range(len(y)):
            best = i if urge[i] > urge[best] else best
        if urge[best] <= 0:
            break
        chosen[count], urge[best] = best, 0.0
        count += 1
    return chosen[:count]


@kernel
def _hessian(
    model: Model, state: State, sites: Ints, price: Floats, give: Floats, pull: Floats
) -> Floats:
    """``Σ_j give_j u_j u_jᵀ``, plus the active rows' penalty and some damping."""
    customers = len(price)
    factors, root = np.zeros((len(sites), customers + len(pull))), np.sqrt(give)
    for a, i in enumerate(sites):
        weighted_shares(model.service_cost[i], price, model.exponent, root, factors[a])
        for k in range(len(pull)):
            if pull[k] != 0 or model.row_lower[k] == model.row_upper[k]:
                factors[a, customers + k] = np.sqrt(state.scalars[PENALTY]) * model.rows[k, i]
    hessian = np.dot(factors, factors.T)
    for a in range(len(sites)):
        hessian[a, a] += 1e-12 * hessian[a, a] + state.scalars[DAMPING] * state.scalars[UNIT]
    return hessian


@kernel
def curvature(model: Model, y: Floats, prices: Floats, sites: Ints) -> Floats:
    """The service cost's Hessian on these sites, at y and near these prices."""
    customers, typical = len(prices), 1e-300
    price, rho, root = prices.copy(), np.empty(customers), np.empty(customers)
    for j in range(customers):
        typical += prices[j] / customers
    for j in range(customers):
        rho[j] = 1e3 * (prices[j] + typical)
    service_value(model.service_cost, model.exponent, y, prices, rho, price, root)
    factors, root = np.empty((len(sites), customers)), np.sqrt(root)
    for a, i in enumerate(sites):
        weighted_shares(model.service_cost[i], price, model.exponent, root, factors[a])
    return np.dot(factors, factors.T)


@kernel
def _recentre(state: State, price: Floats, pull: Floats, residual: float) -> None:
    """Move the multipliers, and stiffen the penalties if they are slow to settle."""
    scalars = state.scalars
    if residual > 0.2 * scalars[RESIDUAL]:
        scalars[STIFFNESS] = min(scalars[STIFFNESS] * 3, 1e6)
        scalars[PENALTY] = min(scalars[PENALTY] * 5, 1e9 * scalars[UNIT])
    scalars[RESIDUAL] = residual
    for j in range(len(price)):
        state.centre[j] = max(price[j], 0.0)
    for k in range(len(pull)):
        state.multipliers[k] = pull[k]


@kernel
def minimise(
    model: Model, state: State, lower: Floats, upper: Floats, goal: float, tol: float, steps: int
) -> bool:
    """Take up to `steps` iterations. True once the bound reaches `goal` or is within `tol`."""
    y, scalars, customers = state.y, state.scalars, len(state.centre)
    price, give, rho = state.centre.copy(), np.empty(customers), np.empty(customers)
    pull, slope, trial = np.empty(len(state.multipliers)), np.empty(len(y)), y.copy()
    value, stale = 0.0, True
    for _ in range(steps):
        if stale:
            for j in range(customers):
                rho[j] = scalars[STIFFNESS] * (state.centre[j] + scalars[UNIT] / customers)
            value, stale = _value(model, state, y, rho, price, give, pull), False
        bound = _bound(model, lower, upper, price, pull, slope)
        inner = residual = 0.0
        for i in range(len(y)):
            inner += slope[i] * (y[i] - (lower[i] if slope[i] > 0 else upper[i]))
            if bound > scalars[BOUND]:
                state.reduced_cost[i] = slope[i]
        for j in range(len(state.best) if bound > scalars[BOUND] else 0):
            state.best[j] = price[j] if j < customers else pull[j - customers]
        scalars[BOUND] = max(scalars[BOUND], bound)
        for j in range(customers):
            residual += abs(price[j] - state.centre[j]) / rho[j] * max(price[j], state.centre[j])
        for k in range(len(pull)):
            miss = abs(pull[k] - state.multipliers[k]) / scalars[PENALTY]
            residual += miss * (abs(pull[k]) + scalars[UNIT])
        enough = tol * max(abs(value), 1e-3 * scalars[UNIT])
        if scalars[LOOSENESS] > 0:
            enough = max(enough, scalars[LOOSENESS] * min(goal - value, 0.01 * abs(value)))
        if scalars[BOUND] >= goal or inner + residual <= enough:
            _recentre(state, price, pull, 0.0)
            return True
        if inner <= max(residual, enough / 2):
            _recentre(state, price, pull, residual)
            stale = True
            continue
        sites = _working_set(y, slope, lower, upper)
        size = len(sites)
        gradient, low, high = np.empty(size), np.empty(size), np.empty(size)
        for a, i in enumerate(sites):
            gradient[a], low[a], high[a] = slope[i], -y[i], 1 - y[i]
        step = solve_box_qp(_hessian(model, state, sites, price, give, pull), gradient, low, high)
        descent, length, before = dot(gradient, step, size), 1.0, value
        while True:
            for a, i in enumerate(sites):
                trial[i] = min(max(y[i] + length * step[a], 0.0), 1.0)
                trial[i] = 1.0 if trial[i] > 1 - 1e-15 else trial[i]
            value = _value(model, state, trial, rho, price, give, pull)
            if value <= before + 1e-2 * length * descent + 1e-13 * abs(before) or length < 1e-12:
                break
            fitted = -descent * length / (2 * (value - before - descent * length))
            length *= min(fitted, 0.5) if fitted > 0.1 else 0.1
        for i in sites:
            y[i] = trial[i]
        damping = scalars[DAMPING] / 5 if length == 1 else scalars[DAMPING] * 2 / length**0.5
        scalars[DAMPING] = min(max(damping, 1e-10), 1e4)
    return False
