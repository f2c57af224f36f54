"""Compiled moves on an assignment: shift a user, exchange two, open and close sites.

A site costs (C − W)² / C, plus a steep charge on any load W above its capacity C, so the same
moves repair an overload and improve a feasible solution.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.problems.balanced.problem import CAPACITY_TOLERANCE

OVERLOAD = 1e6
CHOICES = 8
"""How many of its nearest open sites a user considers, unless it has to leave its own."""
HOPELESS = 0.1
"""A swap that costs more than this share of the new site's load is not polished."""
_ROOM = 1 + CAPACITY_TOLERANCE / 2
PLACE, SWEEP, ESTIMATE, SWAP = range(4)
"""The tasks of `perform`. The first three take a range: PLACE enters those users of a new plan at
their `site`, SWEEP gives each its best move, and ESTIMATE fills `change` and `rival` for those
sites. SWAP opens one site and closes another (−1 for none), if that gains."""


class Region(NamedTuple):
    """The problem's data, each user's near sites, each site's near users, and allowed ranges."""

    demand: Floats
    capacity: Floats
    preference: Floats
    user_start: Ints
    near_site: Ints
    near_weight: Floats
    site_start: Ints
    near_user: Ints
    first_site: Ints
    last_site: Ints


class Plan(NamedTuple):
    """An assignment, with each site's users as a linked list, and a log of moves to undo.

    `log[0]` counts the entries, which are pairs of a user and the site it left.
    """

    site: Ints
    weight: Floats
    load: Floats
    is_open: Bools
    head: Ints
    following: Ints
    log: Ints
    change: Floats
    """From ESTIMATE: what opening or closing each site alone would cost."""
    rival: Ints
    """From ESTIMATE: the site that a newly opened one would draw its first user from, or −1."""
    touched: Ints
    """Scratch, for the sites that a swap polishes."""


@kernel
def _change(c: float, load: float, by: float) -> float:
    """The change in a site's cost when its load moves by `by`."""
    excess = max(load + by - c * _ROOM, 0.0) - max(load - c * _ROOM, 0.0)
    return by * ((2.0 * load + by) / c - 2.0) + OVERLOAD * excess


@kernel
def _move(region: Region, plan: Plan, i: int, j: int) -> float:
    """Send user i to site j, and return the change in cost."""
    a, w = plan.site[i], region.demand[i] * region.preference[i, j]
    change = 0.0
    if a >= 0:
        change = _change(region.capacity[a], plan.load[a], -plan.weight[i])
        plan.load[a] -= plan.weight[i]
        if plan.head[a] == i:
            plan.head[a] = plan.following[i]
        else:
            k = plan.head[a]
            while plan.following[k] != i:
                k = plan.following[k]
            plan.following[k] = plan.following[i]
        if 2 * plan.log[0] + 2 < len(plan.log):
            plan.log[2 * plan.log[0] + 1], plan.log[2 * plan.log[0] + 2] = i, a
            plan.log[0] += 1
    change += _change(region.capacity[j], plan.load[j], w)
    plan.load[j] += w
    plan.site[i], plan.weight[i], plan.following[i], plan.head[j] = j, w, plan.head[j], i
    return change


@kernel
def _relocate(region: Region, plan: Plan, i: int, eject: bool) -> float:
    """Make user i's best move, and return the change in cost.

    The move is a shift to an open site j; with `eject`, one of j's users may leave at the same
    time, for i's old site (an exchange) or for a near site of its own. A user at a closed site
    moves even at a loss, and one at a closed or overloaded site looks at all sites if need be.
    """
    demand, capacity, preference = region.demand, region.capacity, region.preference
    start, near, low, high = (
        region.user_start,
        region.near_site,
        region.first_site,
        region.last_site,
    )
    load, is_open, a, weights = plan.load, plan.is_open, plan.site[i], region.near_weight
    leave = _change(capacity[a], load[a], -plan.weight[i])
    best = -1e-11 * capacity[a] if is_open[a] else np.inf
    stuck = not is_open[a] or load[a] > capacity[a] * _ROOM
    to, other, other_to, seen = -1, -1, -1, 0
    for e in range(start[i], start[i + 1] + (len(load) if stuck else 0)):
        far = e - start[i + 1]
        if far == 0 and to >= 0 and best < 2.0 * plan.weight[i]:
            break
        j = near[e] if far < 0 else far
        if j == a or not is_open[j] or not low[i] <= j <= high[i]:
            continue
        w = weights[e] if far < 0 else demand[i] * preference[i, j]
        shift = leave + _change(capacity[j], load[j], w)
        if shift < best:
            best, to, other = shift, j, -1
        k = plan.head[j] if eject else -1
        while k >= 0:
            swap = _change(capacity[j], load[j], w - plan.weight[k])
            if is_open[a] and low[k] <= a <= high[k]:
                back = demand[k] * preference[k, a] - plan.weight[i]
                change = swap + _change(capacity[a], load[a], back)
                if change < best:
                    best, to, other, other_to = change, j, k, a
            for f in range(start[k], start[k + 1]):
                b = near[f]
                onward = weights[f]
                if leave + swap - 2.0 * onward >= best or f >= start[k] + 2 * CHOICES:
                    break
                if b != a and b != j and is_open[b] and low[k] <= b <= high[k]:
                    change = leave + swap + _change(capacity[b], load[b], onward)
                    if change < best:
                        best, to, other, other_to = change, j, k, b
            k = plan.following[k]
        seen += 1
        if seen >= CHOICES and not stuck:
            break
    if to < 0:
        return 0.0
    _move(region, plan, i, to)
    if other >= 0:
        _move(region, plan, other, other_to)
    return best


@kernel
def _try_swap(region: Region, plan: Plan, opening: int, closing: int, polish: bool) -> float:
    """Open one site and close another (−1 for none), and return the change in cost.

    The change is infinite if a user is left behind. It logs the moves, so that they can be undone.
    With `polish`, the users around the sites touched then get a move each.
    """
    plan.log[0] = 0
    change = 0.0
    if opening >= 0:
        plan.is_open[opening] = True
    if closing >= 0:
        plan.is_open[closing] = False
        while plan.head[closing] >= 0:
            i = plan.head[closing]
            change += _relocate(region, plan, i, polish)
            if plan.site[i] == closing:
                return np.inf
    if opening >= 0:
        c = region.capacity[opening]
        for e in range(region.site_start[opening], region.site_start[opening + 1]):
            i = region.near_user[e]
            a, w = plan.site[i], region.demand[i] * region.preference[i, opening]
            leave = _change(region.capacity[a], plan.load[a], -plan.weight[i])
            allowed = a != opening and region.first_site[i] <= opening <= region.last_site[i]
            if allowed and leave + _change(c, plan.load[opening], w) < 0.0:
                change += _move(region, plan, i, opening)
    if polish and change < HOPELESS * plan.load[opening]:
        touched, count = plan.touched, 0
        for entry in range(plan.log[0]):
            for j in (plan.log[2 * entry + 2], plan.site[plan.log[2 * entry + 1]]):
                new = count < len(touched)
                for t in range(count):
                    new = new and touched[t] != j
                if new:
                    touched[count] = j
                    count += 1
        for t in range(count):
            first = region.site_start[touched[t]]
            for e in range(first, min(region.site_start[touched[t] + 1], first + CHOICES)):
                change += _relocate(region, plan, region.near_user[e], polish)
    return change


@kernel
def _swap(region: Region, plan: Plan, opening: int, closing: int, earnest: bool) -> float:
    """The change from a swap. It is kept only if it is made in `earnest`, polished, and gains."""
    change = _try_swap(region, plan, opening, closing, earnest)
    if not earnest and opening >= 0:
        plan.rival[opening] = plan.log[2] if plan.log[0] > 0 else -1
    if earnest and change < -1e-9 * region.capacity[opening]:
        return change
    for entry in range(plan.log[0] - 1, -1, -1):
        _move(region, plan, plan.log[2 * entry + 1], plan.log[2 * entry + 2])
        plan.log[0] = entry
    if opening >= 0:
        plan.is_open[opening] = False
    if closing >= 0:
        plan.is_open[closing] = True
    return 0.0 if earnest else change


@kernel
def perform(region: Region, plan: Plan, task: int, first: int, second: int) -> bool:
    """Do a task, and say whether it improved the plan. As one kernel, the moves compile once."""
    if task == SWAP:
        return _swap(region, plan, first, second, True) < 0.0
    moved = False
    for k in range(first, second):
        if task == PLACE:
            site, plan.site[k] = plan.site[k], -1
            _move(region, plan, k, site)
        elif task == SWEEP:
            moved |= _relocate(region, plan, k, True) != 0.0
        else:
            opening, closing = (-1, k) if plan.is_open[k] else (k, -1)
            plan.rival[k] = -1
            plan.change[k] = _swap(region, plan, opening, closing, False)
    return moved
