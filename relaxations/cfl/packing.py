"""The Lagrangian bound in which each site packs a knapsack, with a least and a greatest load.

For prices λ on the customers, no higher than their penalties, and ν >= 0 on rows ``A y <= b``,

    Σλ − ν·b + min over y of Σ_i y_i (c_i + (Aᵀν)_i + min Σ_j (q_ij − λ_j) x_j)

is a bound, where x keeps to the site's loads, and is binary if customers go whole (Barceló and
Casanovas 1984; Holmberg, Rönnqvist and Yuan 1999). y keeps the count, or else holds the demand.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from relaxations.cfl.cover import Cover, rank, solve_cover

LOWER, UPPER, BASE, LEAST, ROOM, RENT, VALUE, EXACT, CHOSEN, MEAN, SPARE, OTHER, SLACK = range(13)
COST, TAKEN, FLOW = range(3)
NOW, BEST, DIRECTION, SLOPE, HIGHEST, DUE, WEIGHT = range(7)
BOUND, LENGTH, STALLS, STEPS, FIXED, MET = range(6)
GAPS = (701, 132, 23, 4, 1)


class Packing(NamedTuple):
    cost: Floats
    """[site][customer], with a last line of penalties."""
    demand: Floats
    limits: Floats
    """Each site's opening cost, least load and capacity."""
    whole: bool
    fewest: int
    most: int
    """Where these bind, y keeps to them, and the `sites` need hold nothing."""
    sites: Cover
    items: Cover
    """Space for one site's knapsack."""
    rows: Floats
    sides: Floats


class Part(NamedTuple):
    """A node. The lists hold the pairs of its undecided customers, site by site."""

    choices: Bools
    home: Ints
    """The only choice of a customer, or −1. Past those, the assignment that was MET."""
    start: Ints
    customer: Ints
    pair: Floats
    """The COST, the share TAKEN at the last prices, and its running mean, the FLOW."""
    site: Floats
    """Bounds; the BASE cost, LEAST load and ROOM beside the decided customers; and so on."""
    multiplier: Floats
    """The prices and then the rows' multipliers. A decided customer is not DUE."""
    scalars: Floats
    work: Floats
    place: Ints


@kernel
def propagate(model: Packing, part: Part) -> bool:
    """Settle the customers with one choice, drop what cannot fit, and list the rest."""
    choices, home, site, demand = part.choices, part.home, part.site, model.demand
    sites, customers, count, changed = len(choices) - 1, len(demand), part.place, True
    while changed:
        changed, part.scalars[FIXED] = False, 0.0
        for j in range(customers):
            count[j] = home[j] = 0
        for i in range(sites + 1):
            if i < sites and site[UPPER, i] == 0:
                choices[i, :] = False
            for j in range(customers):
                count[j] += choices[i, j]
                home[j] += i * choices[i, j]
        for i in range(sites):
            site[BASE, i], site[LEAST, i] = model.limits[0, i], model.limits[1, i]
            site[ROOM, i] = model.limits[2, i]
        for j in range(customers):
            if count[j] == 0:
                return False
            i = home[j] = home[j] if count[j] == 1 else -1
            part.multiplier[DUE, j] = i < 0
            part.multiplier[HIGHEST, j] = model.cost[sites, j] if choices[sites, j] else np.inf
            if i == sites:
                part.scalars[FIXED] += model.cost[i, j]
            elif i >= 0:
                site[LOWER, i], site[BASE, i] = 1.0, site[BASE, i] + model.cost[i, j]
                site[LEAST, i], site[ROOM, i] = (
                    site[LEAST, i] - demand[j],
                    site[ROOM, i] - demand[j],
                )
        k = 0
        for i in range(sites):
            part.start[i], offered = k, 0.0
            for j in range(customers if site[UPPER, i] else 0):
                if choices[i, j] and home[j] < 0:
                    if model.whole and demand[j] > site[ROOM, i]:
                        choices[i, j], changed = False, True
                    else:
                        part.customer[k], part.pair[COST, k] = j, model.cost[i, j]
                        offered, k = offered + demand[j], k + 1
            if site[UPPER, i] and max(site[LEAST, i], 0.0) > min(offered, site[ROOM, i]):
                site[UPPER, i], changed = 0.0, True
            if site[LOWER, i] > site[UPPER, i]:
                return False
        part.start[sites] = k
    return True


@kernel
def _pack(model: Packing, part: Part, i: int) -> None:
    """Site i's VALUE. From all that pays, the cheapest pairs leave or join to mend the load."""
    site, pair, price, items = part.site, part.pair, part.multiplier[NOW], model.items
    loss, changes, place, order, rate = (
        part.work[0],
        part.work[1],
        part.place,
        items.order,
        items.rate,
    )
    value, load, count = site[BASE, i], 0.0, 0
    for k in range(part.start[i], part.start[i + 1]):
        profit = price[part.customer[k]] - pair[COST, k]
        pair[TAKEN, k] = taken = 1.0 if profit > 0 else 0.0
        value, load = value - taken * profit, load + taken * model.demand[part.customer[k]]
    over, need = load > site[ROOM, i], max(load - site[ROOM, i], site[LEAST, i] - load)
    site[RENT, i] = site[SLACK, i] = 0.0
    for k in range(part.start[i], part.start[i + 1] if need > 0 else 0):
        size = model.demand[part.customer[k]]
        if (pair[TAKEN, k] > 0) == over and size > 0:
            loss[count] = abs(price[part.customer[k]] - pair[COST, k])
            items.size[count], rate[count] = size, loss[count] / size
            place[count], order[count], changes[count] = k, count, 0.0
            count += 1
    for gap in GAPS:
        for a in range(gap, count):
            item, b = order[a], a
            while b >= gap and rate[order[b - gap]] > rate[item]:
                order[b], b = order[b - gap], b - gap
            order[b] = item
    left, extra = need, 0.0
    for item in order[:count]:
        changes[item] = min(left / items.size[item], 1.0)
        extra, left = extra + changes[item] * loss[item], left - items.size[item]
        site[RENT, i] = rate[item] if over else -rate[item]
        if left <= 0:
            break
    if model.whole and left < 0 < count:
        space = Cover(items.size, need, order[:count], items.items, rate, items.states, items.trail)
        exact = solve_cover(space, loss, part.work[2], part.work[3], np.inf, changes)
        site[SLACK, i], extra = max(exact - extra, 0.0), max(exact, extra)
    for item in range(count):
        pair[TAKEN, place[item]] = 1 - changes[item] if over else changes[item]
    site[VALUE, i], site[EXACT, i] = value + extra + site[SPARE, i], 1.0


@kernel(fastmath={"reassoc", "contract"})
def _estimate(model: Packing, part: Part, i: int) -> None:
    """A lower bound on site i's VALUE, from the rent of its last knapsack."""
    site, price, rent = part.site, part.multiplier[NOW], part.site[RENT, i]
    value = site[BASE, i] - rent * (site[ROOM, i] if rent > 0 else site[LEAST, i])
    for k in range(np.uint64(part.start[i]), np.uint64(part.start[i + 1])):
        j = np.uint64(part.customer[k])
        value += min(part.pair[COST, k] - price[j] + rent * model.demand[j], 0.0)
    site[VALUE, i], site[EXACT, i] = value + site[SPARE, i], 0.0


@kernel
def _choose(model: Packing, site: Floats, enough: float, y: Floats) -> float:
    """The least value of any choice of sites, which have been ranked."""
    value, lower, upper = site[VALUE], site[LOWER], site[UPPER]
    if model.sites.need > 0:
        return solve_cover(model.sites, value, lower, upper, enough, y)
    total, count = 0.0, 0
    for i in range(len(y)):
        y[i] = lower[i]
        total, count = total + (value[i] if y[i] else 0.0), count + (y[i] > 0)
    for i in model.sites.order:
        if lower[i] < upper[i] and count < (model.most if value[i] < 0 else model.fewest):
            y[i], total, count = 1.0, total + value[i], count + 1
    return total if model.fewest <= count <= model.most else np.inf


@kernel
def _rank(model: Packing, value: Floats) -> None:
    if model.sites.need > 0:
        rank(model.sites, value)
        return
    order = model.sites.order
    for a in range(len(order)):
        i, b = order[a], a
        while b and value[order[b - 1]] > value[i]:
            order[b], b = order[b - 1], b - 1
        order[b] = i


@kernel
def _bound(model: Packing, part: Part, lazily: bool) -> tuple[float, float]:
    """The bound at the present multipliers, and its part beside the sites; less rounding.

    `lazily`, a site's knapsack is solved only once the site is chosen.
    """
    site, point, customers = part.site, part.multiplier[NOW], len(model.demand)
    constant = size = part.scalars[FIXED]
    for j in range(customers):
        constant += point[j] * part.multiplier[DUE, j]
        size += abs(point[j]) * part.multiplier[DUE, j]
    site[SPARE, :] = 0.0
    for k in range(len(model.sides)):
        nu = point[customers + k]
        if nu > 0:
            constant, size = constant - nu * model.sides[k], size + nu * (1e2 * site.shape[1])
            for i in range(site.shape[1]):
                site[SPARE, i] += nu * model.rows[k, i]
    for i in range(site.shape[1]):
        if site[UPPER, i] == 0:
            site[VALUE, i], site[EXACT, i] = 0.0, 1.0
        elif lazily and not site[CHOSEN, i]:
            _estimate(model, part, i)
        else:
            _pack(model, part, i)
    least, settled = 0.0, False
    while not settled:
        _rank(model, site[VALUE])
        least, settled = _choose(model, site, np.inf, site[CHOSEN]), True
        for i in range(site.shape[1]):
            if site[CHOSEN, i] and not site[EXACT, i]:
                _pack(model, part, i)
                settled = False
    for i in range(site.shape[1]):
        size += site[CHOSEN, i] * (site[BASE, i] + abs(site[VALUE, i]))
    return constant + least - 1e-13 * size, constant - 1e-13 * size


@kernel
def _slopes(model: Packing, part: Part, share: float) -> bool:
    """Find the subgradient, and move the means by this share. True if it stands for a plan."""
    site, pair, slope, customers = part.site, part.pair, part.multiplier[SLOPE], len(model.demand)
    sites, met, plan = site.shape[1], part.place, True
    for j in range(customers):
        slope[j], met[j] = part.multiplier[DUE, j], part.home[j] if part.home[j] >= 0 else sites
    for k in range(len(model.sides)):
        slope[customers + k] = -model.sides[k]
    for i in range(sites):
        y = site[CHOSEN, i]
        site[MEAN, i] += share * (y - site[MEAN, i])
        for k in range(len(model.sides) if y else 0):
            slope[customers + k] += model.rows[k, i]
        for k in range(part.start[i], part.start[i + 1] if y or site[MEAN, i] > 1e-3 else 0):
            pair[FLOW, k] += share * (y * pair[TAKEN, k] - pair[FLOW, k])
            if y and pair[TAKEN, k] > 0:
                slope[part.customer[k]] -= pair[TAKEN, k]
                met[part.customer[k]] = i
    for j in range(customers):
        plan &= slope[j] == 0 or (slope[j] == 1 and part.multiplier[HIGHEST, j] < np.inf)
    return plan


@kernel
def ascend(
    model: Packing, part: Part, goal: float, steps: int, effort: tuple[float, float, float, float]
) -> bool:
    """Polyak's steps along a running mean of the subgradients. True if there is no use in more.

    `effort` is the patience before steps shrink, their least length, and the newest subgradient's
    least share in the direction and in the mean point.
    """
    lines, scalars, customers = part.multiplier, part.scalars, len(model.demand)
    point, direction, weight = lines[NOW], lines[DIRECTION], lines[WEIGHT]
    for _ in range(steps):
        for j in range(customers):
            point[j] = min(point[j], lines[HIGHEST, j])
        bound = _bound(model, part, True)[0]
        scalars[STEPS] += 1
        scalars[STALLS] += 1
        better = bound > scalars[BOUND]
        if better:
            scalars[BOUND], scalars[STALLS] = bound, 0
            for j in range(len(point)):
                lines[BEST, j] = point[j]
        elif scalars[STALLS] >= effort[0]:
            scalars[LENGTH], scalars[STALLS] = 0.6 * scalars[LENGTH], 0
        if bound >= goal:
            return True
        if _slopes(model, part, max(1 / scalars[STEPS], effort[3])) and (
            better or not scalars[MET]
        ):
            scalars[MET] = 1.0
            for j in range(customers):
                part.home[customers + j] = part.place[j]
            for i in range(part.site.shape[1]):
                part.home[2 * customers + i] = part.site[CHOSEN, i] > 0
        blend, norm, own = max(1 / scalars[STEPS], effort[2]), 0.0, 0.0
        for j in range(len(point)):
            direction[j] += blend * (lines[SLOPE, j] - direction[j])
            low, high = j >= customers and point[j] <= 0, point[j] >= lines[HIGHEST, j]
            if not (high if direction[j] > 0 else low):
                norm += weight[j] * direction[j] ** 2
            if not (high if lines[SLOPE, j] > 0 else low):
                own += weight[j] * lines[SLOPE, j] ** 2
        if own == 0 or scalars[LENGTH] < effort[1]:
            return True
        best = scalars[BOUND]
        room = max(2 * min(goal - best, 0.1 * abs(best) + weight[0]), 1e-5 * best)
        for j in range(len(point)):
            point[j] += scalars[LENGTH] * room / max(norm, 0.01 * own) * weight[j] * direction[j]
            point[j] = point[j] if j < customers else max(point[j], 0.0)
    return False


@kernel
def eliminate(model: Packing, part: Part, goal: float) -> int:
    """Fix the sites, and drop the pairs, that the best multipliers allow. Returns how many.

    A pair costs its site at least its reduced cost in the knapsack's LP, less what the whole
    knapsack has above that.
    """
    site, price, count = part.site, part.multiplier[NOW], 0
    for j in range(len(price)):
        price[j] = part.multiplier[BEST, j]
    bound, constant = _bound(model, part, False)
    goal += 1e-12 * (abs(goal) + abs(constant))
    for i in range(site.shape[1] if bound < goal else 0):
        opened = bound
        if site[LOWER, i] < site[UPPER, i]:
            site[LOWER, i] = site[UPPER, i] = 1 - site[CHOSEN, i]
            flipped = constant + _choose(model, site, np.inf, site[OTHER])
            site[LOWER, i], site[UPPER, i] = 0.0, 1.0
            opened = bound if site[CHOSEN, i] else flipped
            if flipped >= goal:
                site[LOWER, i] = site[UPPER, i] = site[CHOSEN, i]
                count += 1
        for k in range(part.start[i], part.start[i + 1] if model.whole and site[UPPER, i] else 0):
            j = part.customer[k]
            rent = site[RENT, i] * model.demand[j]
            reduced = part.pair[COST, k] - price[j] + rent - 1e-13 * abs(rent)
            if opened + reduced - site[SLACK, i] >= goal:
                part.choices[i, j], count = False, count + 1
            elif site[LOWER, i] and bound - reduced - site[SLACK, i] >= goal:
                mine = part.choices[i, j]
                part.choices[:, j] = False
                part.choices[i, j], count = mine, count + 1
    for j in range(len(model.demand) if model.whole and bound < goal else 0):
        if (
            part.home[j] < 0
            and part.choices[-1, j]
            and bound + model.cost[-1, j] - price[j] >= goal
        ):
            part.choices[-1, j], count = False, count + 1
    return count
