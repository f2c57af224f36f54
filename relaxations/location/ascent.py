"""Good multipliers for the bound in `certificate`, by a primal-dual method in single precision.

It is the method of Chambolle and Pock (2011) on the saddle function
``c·y + Σλ − Σ_ij y_i (λ_j − q_ij)⁺``, with their diagonal step sizes. A *round* takes a few steps
on the sites that are in use or nearly worth it, and then certifies the mean of its prices.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from relaxations.location.certificate import Costs, Limits, Singles, bound_at, lean, plain

STEPS = 16
"""In one round."""
NEARLY_WORTH = 0.2
"""A closed site joins the round if its reduced cost is under this share of its cost."""
RAY = 10.0
"""Where a node seems to have no solution, its prices are also tried at this many times the size."""
ZERO: Any = np.float32(0)
ONE: Any = np.float32(1)


class Iterate(NamedTuple):
    """Views of one flat array; see `views`."""

    lower: Floats
    upper: Floats
    y: Floats
    price: Floats
    multiplier: Floats


class Round(NamedTuple):
    """Scratch arrays. Prices are in excess of each customer's least cost, in the costs' unit."""

    price: Singles
    cap: Singles
    """No price need pass the cost at a site that is fixed open."""
    price_step: Singles
    shortfall: Singles
    price_sum: Singles
    site: Ints
    y: Singles
    y_step: Singles
    opening: Singles
    reduced_cost: Singles
    row_step: Floats
    mean_price: Floats
    exact_cost: Floats
    ray_cost: Floats
    best: Floats
    """The true prices and then the rows' multipliers at the best bound of `ascend`."""
    spare: Floats
    """Three lines, each with room for the sites, the customers or the rows."""


def new_round(costs: Costs, rows: int) -> Round:
    sites, width = costs.excess.shape
    by_customer, by_site = np.zeros((5, width), np.float32), np.zeros((4, sites), np.float32)
    exact = np.zeros(rows), np.zeros(len(costs.least)), *np.zeros((2, sites))
    exact += np.zeros(len(costs.least) + rows), np.zeros((3, max(sites, width, rows)))
    return Round(*by_customer, np.zeros(sites, np.int64), *by_site, *exact)  # type: ignore[call-arg]


def views(flat: Floats, sites: int, customers: int) -> Iterate:
    split = 3 * sites + customers
    lower, upper = flat[:sites], flat[sites : 2 * sites]
    return Iterate(lower, upper, flat[2 * sites : 3 * sites], flat[3 * sites : split], flat[split:])


@lean
def _gather(costs: Costs, at: Iterate, work: Round, level: float) -> tuple[int, int, float]:
    """Load a round. Returns how many sites it has, how many are fixed open, and the fixed cost."""
    cap, count, opened, fixed = work.cap, 0, 0, 0.0
    for j in range(len(cap)):
        cap[j] = costs.most_excess[j]
    for i in range(len(at.y)):
        cost = costs.opening[i] - level
        at.y[i] = min(max(at.y[i], at.lower[i]), at.upper[i])
        if at.lower[i] > 0:
            opened += 1
            fixed += costs.opening[i]
            for j in range(len(cap)):
                cap[j] = min(cap[j], costs.excess[i, j])
        elif at.upper[i] > 0 and (at.y[i] > 0 or work.exact_cost[i] <= NEARLY_WORTH * abs(cost)):
            work.site[count], work.y[count], work.opening[count] = i, at.y[i], cost / costs.unit
            count += 1
    for j in range(len(at.price)):
        work.price[j] = min(np.float32((at.price[j] - costs.least[j]) / costs.unit), cap[j])
        fixed += costs.least[j]
    return count, opened, fixed


@lean
def _size_steps(
    costs: Costs, limits: Limits, at: Iterate, work: Round, count: int, gap: float, care: float
) -> None:
    """A price's step follows its size, and shrinks with the gap, below which it must settle."""
    price, step, users, q = work.price, work.price_step, work.shortfall, costs.excess
    total = ZERO
    for j in range(len(price)):
        total += price[j]
    gap = max(min(gap, 3 * total) if total > 0 else gap, 1e-25)
    typical = np.float32((0.6 * total + 0.5 * gap) / len(at.price))
    balance = min(max(3 * math.sqrt(gap / (total + gap)), 0.01), 0.6) / care
    for j in range(len(price)):
        step[j], users[j] = min(price[j] + typical, work.cap[j]), ONE
    for k in range(len(at.multiplier)):
        work.row_step[k] = abs(at.multiplier[k]) / costs.unit + (total + gap) / (count + 1) / len(
            at.multiplier
        )
    for a in range(count):
        i, load = work.site[a], typical
        share = ONE if work.y[a] > 0 else np.float32(0.4)
        for j in range(len(price)):
            serves = price[j] + np.float32(0.02) * step[j] > q[i, j]
            load += step[j] if serves else ZERO
            users[j] += share if serves else ZERO
        rows_load = 0.0
        for k in range(len(at.multiplier)):
            rows_load += work.row_step[k] * abs(limits.rows[k, i])
        work.y_step[a] = 1 / (balance * (load + rows_load))
    for j in range(len(price)):
        step[j] *= np.float32(balance) / users[j]
    for k in range(len(at.multiplier)):
        length = 1.0
        for a in range(count):
            length += abs(limits.rows[k, work.site[a]])
        work.row_step[k] *= costs.unit * balance / length


@lean
def _count_shift(
    work: Round, count: int, low: float, high: float, shift: float, none: float
) -> float:
    """What to add to every reduced_cost so that the step keeps the count, by Newton's method.

    At the shift `none` the count has no multiplier.
    """
    y, step, reduced_cost = work.y, work.y_step, work.reduced_cost
    for _ in range(4):
        total, rate, trial = ZERO, ZERO, np.float32(shift)
        for a in range(count):
            moved = y[a] - step[a] * (reduced_cost[a] + trial)
            total += min(max(moved, ZERO), ONE)
            rate += step[a] if (moved > 0) & (moved < 1) else ZERO
        wanted = high if shift > none else low if shift < none else min(max(total, low), high)
        if abs(total - wanted) < 1e-3:
            break
        new = shift + (total - wanted) / max(rate, step[0])
        shift = none if low < high and (new - none) * (shift - none) < 0 else new
    return shift


@lean
def _round(
    costs: Costs, limits: Limits, at: Iterate, work: Round, level: float, aim: tuple[float, ...]
) -> float:
    """Take the steps, and leave prices to certify in `mean_price`. `aim` is (goal, gap, care).

    Returns the mean of the saddle function, which estimates the relaxation's value.
    """
    q, unit, multiplier, rows = costs.excess, costs.unit, at.multiplier, limits.rows
    price, shortfall, price_sum, y, reduced_cost = (
        work.price,
        work.shortfall,
        work.price_sum,
        work.y,
        work.reduced_cost,
    )
    count, opened, fixed = _gather(costs, at, work, level)
    _size_steps(costs, limits, at, work, count, aim[1] / unit, aim[2])
    low, high, none = float(limits.fewest - opened), float(limits.most - opened), level / unit
    activity, from_fixed = work.spare[0], work.spare[1]
    for k in range(len(multiplier)):
        from_fixed[k] = 0.0
        for i in range(len(at.y)):
            from_fixed[k] += rows[k, i] * at.lower[i]
    shift = weights = saddle = 0.0
    for step in range(STEPS):
        for a in range(count):
            i, surplus = work.site[a], ZERO
            for j in range(len(price)):
                saving = price[j] - q[i, j]
                surplus += saving if saving > 0 else ZERO
            reduced_cost[a] = work.opening[a] - surplus
        constant = fixed
        for k in range(len(multiplier)):
            activity[k] = from_fixed[k]
            if multiplier[k] != 0:
                side = limits.upper[k] if multiplier[k] > 0 else limits.lower[k]
                constant += multiplier[k] * (from_fixed[k] - side)
                for a in range(count):
                    reduced_cost[a] += multiplier[k] / unit * rows[k, work.site[a]]
        if count:
            shift = _count_shift(work, count, low, high, shift, none)
        prices, at_best, at_y = ZERO, ZERO, ZERO
        for j in range(len(price)):
            shortfall[j] = ONE
            prices += price[j]
        for a in range(count):
            reduced_cost[a] += np.float32(shift)
            at_best += min(reduced_cost[a], ZERO)
            at_y += reduced_cost[a] * y[a]
        constant += unit * (prices - (shift - none) * (high if shift > none else low))
        if step > 1 and constant + unit * at_best > aim[0]:
            saddle, weights = aim[0], 0.0
            break
        weight: Any = np.float32(step + 1)
        saddle += weight * (constant + unit * at_y)
        for a in range(count):
            moved = min(max(y[a] - work.y_step[a] * reduced_cost[a], ZERO), ONE)
            i, ahead, y[a] = work.site[a], moved + moved - y[a], moved
            if ahead != 0:
                for j in range(len(price)):
                    shortfall[j] -= ahead if price[j] > q[i, j] else ZERO
                for k in range(len(multiplier)):
                    activity[k] += ahead * rows[k, i]
        keep = ONE if step else ZERO
        for j in range(len(price)):
            price[j] = min(max(price[j] + work.price_step[j] * shortfall[j], ZERO), work.cap[j])
            price_sum[j] = keep * price_sum[j] + weight * price[j]
        for k in range(len(multiplier)):
            over = multiplier[k] + work.row_step[k] * (activity[k] - limits.upper[k])
            under = multiplier[k] + work.row_step[k] * (activity[k] - limits.lower[k])
            multiplier[k] = over if over > 0 else under if under < 0 else 0.0
        weights += weight
    for j in range(len(at.price)):
        at.price[j] = costs.least[j] + unit * price[j]
        work.mean_price[j] = costs.least[j] + unit * (
            price_sum[j] / weights if weights else price[j]
        )
    for a in range(count):
        at.y[work.site[a]] = y[a]
    return saddle / weights if weights else saddle


@plain
def _ray_bound(costs: Costs, limits: Limits, at: Iterate, work: Round, gap: float) -> float:
    """The bound at far larger multipliers, if the gap is too wide for ones of the present size."""
    price, multiplier, size = work.mean_price, work.row_step, 0.0
    for j in range(len(price)):
        excess = price[j] - costs.least[j]
        price[j] = costs.least[j] + min(RAY * excess, costs.unit * work.cap[j])
        size += excess
    if gap < 0.05 * size:
        return -np.inf
    for k in range(len(multiplier)):
        multiplier[k] = RAY * at.multiplier[k]
    box = at.lower, at.upper, work.spare[0]
    return bound_at(costs, limits, box, price, multiplier, work.ray_cost)[0]


@lean
def _keep(price: Floats, multiplier: Floats, out: Floats) -> None:
    for j in range(len(price)):
        out[j] = price[j]
    for k in range(len(multiplier)):
        out[len(price) + k] = multiplier[k]


@plain
def ascend(
    costs: Costs,
    limits: Limits,
    at: Iterate,
    work: Round,
    reduced_cost: Floats,
    plan: tuple[float, ...],
) -> float:
    """The best bound of some rounds, with its reduced costs in `reduced_cost`.

    `plan` is (goal, fewest rounds, most rounds, care); more care means shorter steps in the prices.
    Between the fewest and the most, rounds go on while the goal seems within reach.
    """
    goal, least_rounds, most_rounds, care = plan
    best, estimate, level = -np.inf, goal, 0.0
    box = at.lower, at.upper, work.spare[0]
    for rounds in range(int(most_rounds) + 1):
        if rounds > 0:
            estimate = _round(costs, limits, at, work, level, (goal, goal - best, care))
        price = work.mean_price if rounds > 0 else at.price
        bound, level = bound_at(costs, limits, box, price, at.multiplier, work.exact_cost)
        found = work.exact_cost
        if bound > best:
            _keep(price, at.multiplier, work.best)
        if rounds > 0 and bound < goal and (level < 0 or len(at.multiplier) > 0):
            far = _ray_bound(costs, limits, at, work, goal - bound)
            if far >= goal:
                bound, found = far, work.ray_cost
                _keep(work.mean_price, work.row_step, work.best)
        if bound > best:
            best = bound
            for i in range(len(reduced_cost)):
                reduced_cost[i] = found[i]
        elif rounds > 1:
            care *= 1.3
        if best >= goal or (rounds >= least_rounds and estimate + (estimate - best) / 2 < goal):
            break
    return best
