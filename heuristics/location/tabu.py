"""Tabu search for linear service costs, on adds, drops and swaps (Michel, Van Hentenryck 2004)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints, Solution
from bnb.kernels import kernel
from bnb.problems.location import ServiceProblem
from bnb.search.point import Context, Point

MOST_ENTRIES = 1_000_000
"""Beyond this many costs, only the sites that the node's point ranks highest take part."""
RUN_ENTRIES = 100_000_000
"""One run reads about this many costs at most."""
MOST_SITES = 1500
FIRST_NODE, MOST_MOVES = 20, 5000
SUMS = {"reassoc", "contract", "nnan", "nsz"}


class Market(NamedTuple):
    service: Floats
    """[customer][site]"""
    opening: Floats
    dearest: Floats
    """A customer's second cost while only one site is open."""
    kept: int
    """So many of the first open sites stay open."""
    fewest: int
    most: int


class Ledger(NamedTuple):
    """What every move would change, kept up to date customer by customer (Resende, Werneck 2007).

    Opening i saves ``gain[i]``, closing r costs ``loss[r]``, and both ``extra[r, i]`` less.
    """

    first: Ints
    second: Ints
    gain: Floats
    loss: Floats
    extra: Floats


class Tabu:
    """Runs from rounded points, once the tree has grown, and less often while it finds nothing."""

    name = "tabu"
    priority = -2

    def __init__(self, problem: ServiceProblem) -> None:
        self._opening, self._service = problem.site_cost, problem.costs.weights
        self._due, self._idle, self._objective = FIRST_NODE, 0, np.inf

    def propose(self, point: Point) -> Iterator[Solution]:
        context = point.context
        if context.nodes < self._due or context.constrained:
            return
        self._idle = 0 if context.objective < self._objective else self._idle + 1
        self._due, self._objective = context.nodes + 1 + self._idle // 2, context.objective
        y = point["open"] + 0.3 * context.rng.random(len(self._opening)) * (point["open"] > 0)
        sites, count = self._ranked(context, y)
        if not 0 < count <= len(sites):
            return
        service = np.ascontiguousarray(self._service[sites].T)
        fewest, most = context.problem.open_range
        kept = len(context.problem.kept)
        market = Market(service, self._opening[sites], service.max(axis=1), kept, fewest, most)
        per_move = len(sites) * (count + 8 * len(service) // count)
        moves = min(40 * (context.nodes - FIRST_NODE), MOST_MOVES, RUN_ENTRIES // per_move) + 20
        best = _walk(market, count, moves, int(context.rng.integers(1, 2**31 - 1)))
        yield {"open": np.sort(sites[best > 0]).tolist()}

    def _ranked(self, context: Context, y: Floats) -> tuple[Ints, int]:
        """The sites that take part, the kept and then the most open first; and how many to open."""
        problem, incumbent = context.problem, context.incumbent
        fewest, most = problem.open_range
        count = round(float(y.sum())) if incumbent is None else len(incumbent["open"])
        if incumbent is not None:
            y[incumbent["open"]] += 2.0 if context.rng.random() < 0.3 else 1e-9
        y[problem.kept], y[problem.forbidden] = np.inf, -np.inf
        allowed = len(y) - len(problem.forbidden)
        count = min(max(count, fewest, len(problem.kept)), most, allowed)
        taking_part = min(max(MOST_ENTRIES // problem.customers, 2 * count), MOST_SITES, allowed)
        return np.argsort(-y - 1e-12 * context.rng.random(len(y)))[:taking_part], count


@kernel(allocates=True, fastmath=SUMS)
def _book(market: Market, ledger: Ledger, j: int, sign: float) -> float:
    """Enter customer j, or with a negative sign take it out. Returns its cost, signed."""
    q, first, second = market.service, ledger.first[j], ledger.second[j]
    near, far = q[j, first], q[j, second] if second >= 0 else market.dearest[j]
    gain, extra = ledger.gain, ledger.extra
    ledger.loss[first] += sign * (far - near)
    for i in range(len(gain)):
        saving = near - q[j, i]
        gain[i] += sign * (saving if saving > 0 else 0.0)
    for i in range(len(gain)):
        rescue = far - (q[j, i] if q[j, i] > near else near)
        extra[first, i] += sign * (rescue if rescue > 0 else 0.0)
    return sign * near


@kernel(allocates=True)
def _assign(market: Market, ledger: Ledger, j: int, opened: Ints, count: int) -> None:
    first, second, near, far = -1, -1, np.inf, np.inf
    for place in range(count):
        cost = market.service[j, opened[place]]
        if cost < near:
            first, second, near, far = opened[place], first, cost, near
        elif cost < far:
            second, far = opened[place], cost
    ledger.first[j], ledger.second[j] = first, second


@kernel(allocates=True)
def _best_move(
    market: Market, ledger: Ledger, opened: Ints, count: int, free_at: Ints, now: int, record: float
) -> tuple[int, int]:
    """The site to open and the place of the one to close, or −1. A tabu move must beat `record`."""
    best, add, drop = np.inf, -1, -1
    gain, opening, extra = ledger.gain, market.opening, ledger.extra
    for place in range(-1 if count < market.most else market.kept, count):
        if 0 <= place < market.kept:
            continue
        old = opened[max(place, 0)]
        closing = ledger.loss[old] - opening[old] if place >= 0 else 0.0
        barred, both = place >= 0 and free_at[old] < -now, 1.0 if place >= 0 else 0.0
        if (
            place >= 0
            and count > market.fewest
            and closing < (min(best, record) if barred else best)
        ):
            best, add, drop = closing, -1, place
        for i in range(len(gain)):
            change = closing + opening[i] - gain[i] - both * extra[old, i]
            if change >= best or free_at[i] < 0:
                continue
            if change < record or not (barred or free_at[i] > now):
                best, add, drop = change, i, place
    return add, drop


@kernel(allocates=True)
def _walk(market: Market, count: int, moves: int, seed: int) -> Floats:
    """The best plan met in so many moves from the first `count` sites, as zeros and ones."""
    customers, sites = market.service.shape
    first, second = np.empty(customers, np.int64), np.empty(customers, np.int64)
    ledger = Ledger(first, second, np.zeros(sites), np.zeros(sites), np.zeros((sites, sites)))
    opened, best = np.empty(sites, np.int64), np.zeros(sites)
    free_at = np.empty(sites, np.int64)  # the move from which a site may change; negated if open
    value, record = 0.0, np.inf
    for i in range(sites):
        opened[i], free_at[i] = i, -1 if i < count else 0
        value += market.opening[i] if i < count else 0.0
    for j in range(customers):
        _assign(market, ledger, j, opened, count)
        value += _book(market, ledger, j, 1.0)
    for now in range(1, moves + 1):
        if value < record:
            record = value - 1e-12 * abs(value)
            for i in range(sites):
                best[i] = free_at[i] < 0
        add, drop = _best_move(market, ledger, opened, count, free_at, now, record - value)
        seed = seed * 48271 % 2147483647
        old = opened[drop] if drop >= 0 else -2
        if drop >= 0:
            count -= 1
            opened[drop], free_at[old] = opened[count], now + 2 + seed % min(sites // 6 + 1, 16)
            value -= market.opening[old]
        if add >= 0:
            opened[count], free_at[add] = add, -(now + 1 + seed // 64 % min(count // 4 + 2, 6))
            count += 1
            value += market.opening[add]
        for j in range(customers):
            closer = add >= 0 and (
                second[j] < 0 or market.service[j, add] < market.service[j, second[j]]
            )
            if closer or first[j] == old or second[j] == old:
                value += _book(market, ledger, j, -1.0)
                _assign(market, ledger, j, opened, count)
                value += _book(market, ledger, j, 1.0)
    return best
