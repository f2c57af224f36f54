"""One depth-first search for ever smaller radii, in which more customers become hard on the way.

A node has *groups* of sites, of each of which one opens, and a *pool* for the other open sites. It
splits on who reaches one customer: a group, or a new one from the pool. A new group is a site with
those that it dominates, and not that site alone, so pruning outlasts the next hard customers.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from relaxations.cover.dominance import dominators
from relaxations.cover.hard import HardCustomers

STEPS, FIRST_STEPS = 250, 1000
BALANCE = 0.2
"""The prices' steps against the sites'."""
MARGIN = 1e-9


class Part(NamedTuple):
    groups: tuple[Ints, ...]
    pool: Ints
    y: Floats
    price: Floats
    """A warm start, for the pool and the hard customers of that time."""


@kernel(fastmath={"reassoc", "contract"})
def _ascend(lists: Any, site: Floats, customer: Floats, goal: float, steps: int) -> float:
    """A bound on the sites that a cover needs, by the steps of Pock and Chambolle (2011).

    `site` holds y and gets the reduced costs. `customer` holds the prices and their steps.
    """
    (start, index), y, price, short, best = lists, site[0], customer[0], customer[2], -1.0
    for _ in range(steps):
        bound = 0.0
        for j in range(len(price)):
            bound, short[j] = bound + price[j], 1.0
        for i in range(len(y)):
            cost, members = 1.0, index[start[i] : start[i + 1]]
            for j in members:
                cost -= price[j]
            moved = min(max(y[i] - cost / (BALANCE * len(members)), 0.0), 1.0)
            ahead, y[i], site[2, i], bound = 2 * moved - y[i], moved, cost, bound + min(cost, 0.0)
            for j in members[: len(members) if ahead else 0]:
                short[j] -= ahead
        for i in range(len(y) if bound > best else 0):
            site[1, i] = site[2, i]
        best = max(best, bound)
        if best > goal:
            break
        for j in range(len(price)):
            price[j] = max(price[j] + customer[1, j] * short[j], 0.0)
    return best


class GroupSearch:
    def __init__(self, hard: HardCustomers, p: int, radius: float) -> None:
        self._hard, self._p, self.radius = hard, p, radius
        """Plans are sought within this, which falls below each one that is found."""
        self.finished = False
        self._near = hard.lengths <= radius

    def plans(self, opened: Ints, pool: Ints, deadline: Deadline) -> Iterator[tuple[Ints, float]]:
        """Ever better plans of at most p sites, each with its radius."""
        stack = [iter([Part(tuple(opened[:, None]), pool, np.zeros(len(pool)), np.zeros(0))])]
        while stack and not deadline.expired():
            if (part := next(stack[-1], None)) is None:
                stack.pop()
                continue
            if not (reach := self._reach(part)).any(axis=0).all():
                stack.append(self._by_pool(part, reach.sum(axis=0) == 0))
                continue
            weight = 1 / reach.sum(axis=0) ** 4
            sites = np.array([g[(self._near[g] @ weight).argmax()] for g in part.groups])
            if (missed := ~self._near[sites].any(axis=0)).any():
                stack.append(self._by_groups(part, int((missed * weight).argmax())))
                continue
            if (radius := self._hard.missed_by(sites, self.radius)) <= self.radius:
                yield np.unique(sites), radius
                self.radius = math.nextafter(radius, -1)
            self._near = self._hard.lengths <= self.radius
            stack.append(iter([part]))
        self.finished = not stack

    def _reach(self, part: Part) -> Bools:
        """[group][hard customer]: whether any of its sites is near."""
        lines = [self._near[group].any(axis=0) for group in part.groups]
        return np.array(lines, dtype=bool).reshape(-1, self._near.shape[1])

    def _by_groups(self, part: Part, customer: int) -> Iterator[Part]:
        """The first group that reaches the customer; or none does, which leaves it to the pool."""
        groups, near = list(part.groups), self._near[:, customer]
        for place, group in enumerate(part.groups):
            if (inside := near[group]).any():
                groups[place] = group[inside]
                yield part._replace(groups=tuple(groups))
                groups[place] = group[~inside]
                if inside.all():
                    return
        yield part._replace(groups=tuple(groups))

    def _by_pool(self, part: Part, left: Bools) -> Iterator[Part]:
        """Bound the cover of those whom no group reaches, and split on the most difficult."""
        if not (more := self._p - len(part.groups)) or not len(part.pool):
            return
        near = self._near[part.pool].compress(left, axis=1)
        leaders, leader = np.unique(dominators(near), return_inverse=True)
        if not (near := near[leaders]).any(axis=0).all():
            return
        needed, stand_in = np.unique(dominators(~near.T), return_inverse=True)
        near, price = near[:, needed], np.pad(part.price, (0, len(left) - len(part.price)))
        site, customer = np.zeros((3, len(near))), np.zeros((3, len(needed)))
        site[0] = np.minimum(np.bincount(leader, part.y), 1.0)
        customer[:2] = np.bincount(stand_in, price[left]), BALANCE / near.sum(axis=0)
        owner, index = np.nonzero(near)
        lists = np.searchsorted(owner, np.arange(len(near) + 1)), index.astype(np.uint32)
        steps = STEPS if len(part.price) else FIRST_STEPS
        if (room := more + MARGIN - _ascend(lists, site, customer, more + MARGIN, steps)) < 0:
            return
        y, price = np.zeros(len(part.pool)), np.zeros(len(left))
        y[leaders], price[np.flatnonzero(left)[needed]] = site[0], customer[0]
        hope = room - np.maximum(site[1], 0.0)
        alive = hope >= 0
        place = ((hope * alive) @ near).argmin()
        options, hardest = np.flatnonzero(near[:, place] & alive), left.nonzero()[0][needed[place]]
        # A site that does not itself reach the customer stays in the pool.
        reaches, stays = self._near[part.pool, hardest], alive[leader]
        for option in options[np.argsort((site[1] - site[0])[options], kind="stable")]:
            group = reaches & (leader == option)
            yield Part((*part.groups, part.pool[group]), part.pool[stays], y[stays], price)
            stays = stays & ~group
