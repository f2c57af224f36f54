"""Each site's best set of users at given multipliers: the inner problem of the Lagrangian bound.

Each user lists only its best sites. Its multiplier is kept above what any site off the list could
gain, so the bound covers those sites too, and a list doubles when that floor holds it back.
"""

from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.problems.balanced.pairs import NearPairs

_FREE, _IN, _OUT = 0, 1, 2
"""An item's state in the search; one refused at depth d is marked _OUT + d."""

EXACT = 1e-14
"""The tolerance that asks for each site's optimum to within rounding."""
EXACT_STEPS, ROUGH_STEPS = 5000, 300
"""Steps after which one site's search stops and reports an upper bound instead."""


class Subsets(NamedTuple):
    """The answer for every site j, in buffers that are reused from call to call.

    `value[j]` is never below the site's optimum. The best set found is given by the pair numbers
    `pair[start[j] : start[j] + size[j]]`. `least_ratio[j]` is a guess, from the last call, at the
    profit per weight below which users need not be sorted; it changes the time, not the answer.
    A site whose value is shown to be at most `too_low[j]` is not searched further.
    """

    value: Floats
    start: Ints
    size: Ints
    pair: Ints
    least_ratio: Floats
    too_low: Floats
    reals: Floats
    wholes: Ints
    """Both are scratch: four lines each, with room for all users or all sites."""


def empty_subsets(pairs: NearPairs) -> Subsets:
    """Buffers large enough for any multipliers."""
    sites = len(pairs.capacity)
    start = np.zeros(sites + 1, np.int64)
    np.cumsum(np.bincount(pairs.site, minlength=sites), out=start[1:])
    size, pair = np.zeros(sites, np.int64), np.zeros_like(pairs.site)
    shape = 4, max(sites, len(pairs.far_gain))
    scratch = np.empty(shape), np.empty(shape, np.int64)
    return Subsets(np.zeros(sites), start, size, pair, np.zeros(sites), np.zeros(sites), *scratch)


@kernel
def _search(
    w: Floats, r: Floats, n: int, site: tuple[float, float, float, float, float], work: Ints
) -> tuple[float, int, float]:
    """Maximise Σ r_t w_t − (W² − W₀²) / c, with W = W₀ + Σ w_t ≤ room; r is in falling order.

    `site` is (W₀, c, room, tolerance, a value too low to matter). Depth-first, branching on the
    item that the continuous solution splits (Greenberg and Hegerich 1970). Returns an upper bound,
    within tolerance × c of the optimum unless the search was cut short; the size of the best set,
    whose items are left in `work[2]`; and the least marginal cost met, at or below which another
    item changes nothing.
    """
    base, c, room, tolerance, too_low = site
    most_steps = EXACT_STEPS if tolerance <= EXACT else ROUGH_STEPS
    for t in range(n):
        work[0, t] = _FREE
    best, best_size, depth, steps, unexplored, margin = 0.0, 0, 0, 0, 0.0, 2.0
    while True:
        steps += 1
        load, value = base, 0.0
        for level in range(depth):
            t = work[1, level]
            if work[0, t] == _IN:
                value += w[t] * (r[t] - (2.0 * load + w[t]) / c)
                load += w[t]
        if load <= room:
            stop, part, space = n, 0.0, room - load
            for t in range(n):
                if work[0, t] == _FREE and w[t] <= space:
                    take = min(0.5 * r[t] * c, room) - load
                    if take < w[t]:
                        stop = t
                        if take > 0.0:
                            part = take * (r[t] - (2.0 * load + take) / c)
                        break
                    value += w[t] * (r[t] - (2.0 * load + w[t]) / c)
                    load += w[t]
            margin = min(margin, r[stop] if part > 0.0 else 2.0 * load / c)
            if value > best:
                best, best_size = value, 0
                for t in range(n):
                    if work[0, t] == _IN or (t < stop and work[0, t] == _FREE and w[t] <= space):
                        work[2, best_size] = t
                        best_size += 1
            if value + part > max(best + tolerance * c, too_low) and steps <= most_steps:
                work[0, stop], work[1, depth] = _IN, stop
                depth += 1
                continue
            unexplored = max(unexplored, value + part)
        while depth > 0 and work[0, work[1, depth - 1]] != _IN:
            depth -= 1
            for t in range(work[1, depth], n):
                if work[0, t] == _OUT + depth:
                    work[0, t] = _FREE
        if depth == 0:
            return max(best, unexplored), best_size, margin
        refused = work[1, depth - 1]
        work[0, refused] = _FREE
        for t in range(refused, n):  # a later item of the same weight could do no better
            if work[0, t] == _FREE and w[t] == w[refused]:
                work[0, t] = _OUT + depth - 1


@kernel
def _gather(pairs: NearPairs, mu: Floats, out: Subsets) -> None:
    """List at each site the pairs that could matter: those whose gain alone exceeds μ_i."""
    first, site, gain = pairs.start, pairs.site, pairs.gain
    start, size, pair = out.start, out.size, out.pair
    for j in range(len(size)):
        size[j] = 0
    for i in range(len(first) - 1):
        for e in range(first[i], first[i + 1]):
            if gain[e] <= mu[i]:
                break
            j = site[e]
            pair[start[j] + size[j]] = e
            size[j] += 1


@kernel
def _insert(w: Floats, r: Floats, item: Ints, n: int, new: tuple[float, float, int]) -> None:
    """Add (weight, ratio, pair) to the first n items, keeping r in falling order."""
    while n > 0 and r[n - 1] < new[1]:
        w[n], r[n], item[n] = w[n - 1], r[n - 1], item[n - 1]
        n -= 1
    w[n], r[n], item[n] = new


@kernel
def best_subsets(
    pairs: NearPairs, fixed_load: Floats, mu: Floats, tolerance: float, out: Subsets
) -> None:
    """Solve v_j = max over sets S of 2W − W²/C_j − μ(S), with W = fixed_load_j + w(S) ≤ C_j.

    Each value may be too high by `tolerance` × C_j.
    """
    _gather(pairs, mu, out)
    value, start, size, pair, least_ratio, too_low, reals, work = out
    user, weight, w, r, item = pairs.user, pairs.weight, reals[0], reals[1], work[3]
    for j in range(len(value)):
        c, load, base = pairs.capacity[j], fixed_load[j], start[j]
        fixed_gain = load * (2.0 - load / c)
        site = (load, c, pairs.room[j], tolerance, too_low[j] - fixed_gain)
        while True:
            n, skipped = 0, -np.inf
            for slot in range(base, base + size[j]):
                e = pair[slot]
                mass = max(weight[e], 1e-100 * c)  # a zero weight has no ratio
                ratio = 2.0 - mu[user[e]] / mass
                if ratio < least_ratio[j]:
                    skipped = max(skipped, ratio)
                else:
                    _insert(w, r, item, n, (mass, ratio, e))
                    n += 1
            best, taken, margin = _search(w, r, n, site, work)
            least_ratio[j] = 0.95 * margin
            if skipped <= margin:
                break
        for t in range(taken):
            pair[base + t] = item[work[2, t]]
        value[j], size[j] = best + fixed_gain, taken


def forced_values(
    pairs: NearPairs, fixed_load: Floats, mu: Floats, asked: Ints, out: Subsets
) -> Floats:
    """For each pair asked, an upper bound on v_j when its user must be in S.

    `asked` is sorted by site. The sets in `out` are overwritten.
    """
    forced = np.empty(len(asked))
    _force(pairs, fixed_load, mu, asked, out, forced)
    return forced


@kernel
def _force(
    pairs: NearPairs, fixed_load: Floats, mu: Floats, asked: Ints, out: Subsets, forced: Floats
) -> None:
    _gather(pairs, mu, out)
    w, r, item, work, j, n = out.reals[0], out.reals[1], out.wholes[3], out.wholes, -1, 0
    for k in range(len(asked)):
        e = asked[k]
        if pairs.site[e] != j:
            j = pairs.site[e]
            n = out.size[j]
            for t in range(n):
                other = out.pair[out.start[j] + t]
                mass = max(pairs.weight[other], 1e-100 * pairs.capacity[j])
                _insert(w, r, item, t, (mass, 2.0 - mu[pairs.user[other]] / mass, other))
        own, mass = -1, 0.0
        for t in range(n):
            if item[t] == e:
                own, mass = t, w[t]
                w[t] = np.inf
        c, load = pairs.capacity[j], fixed_load[j] + pairs.weight[e]
        best, _, _ = _search(w, r, n, (load, c, pairs.room[j], 1e-6, 0.0), work)
        forced[k] = best + load * (2.0 - load / c) - mu[pairs.user[e]]
        if own >= 0:
            w[own] = mass
