"""Items, or locations, that a node's problem cannot tell apart."""

import numpy as np
from numba.extending import register_jitable

from bnb.kernels import kernel

_COMPARISONS = 2_000_000  # a search that runs out of these just finds fewer symmetries


@register_jitable
def _colours(matrix: np.ndarray, linear: np.ndarray, by_column: bool) -> np.ndarray:
    """The first index whose linear costs, and extremes in `matrix`, are the same as each one's."""
    k = len(matrix)
    colour, low, high = np.arange(k), np.zeros(k), np.zeros(k)
    for s in range(k):
        for t in range(k):
            low[s], high[s] = min(low[s], matrix[s, t]), max(high[s], matrix[s, t])
        for r in range(s):
            same = colour[r] == r and low[r] == low[s] and high[r] == high[s]
            t = 0
            while same and t < k:
                same = linear[t, r] == linear[t, s] if by_column else linear[r, t] == linear[s, t]
                t += 1
            if same:
                colour[s] = r
                break
    return colour


@register_jitable
def _extend(
    matrix: np.ndarray, colour: np.ndarray, image: np.ndarray, source: int, budget: int
) -> tuple[bool, int]:
    """Complete `image[source]` to an automorphism by backtracking, trying fixed points first."""
    k = len(matrix)
    tried, used = np.zeros(k, np.int64), np.zeros(k, np.bool_)
    used[image[source]] = True
    depth = 1
    while 0 < depth < k and budget > 0:
        s = (source + depth) % k
        if tried[depth] == k:
            tried[depth] = 0
            depth -= 1
            used[image[(source + depth) % k]] = False
            continue
        t = (s + tried[depth]) % k
        tried[depth] += 1
        fits = not used[t] and colour[s] == colour[t]
        earlier = 0
        while fits and earlier < depth:
            r = (source + earlier) % k
            fits = matrix[s, r] == matrix[t, image[r]] and matrix[r, s] == matrix[image[r], t]
            earlier += 1
        budget -= earlier + 1
        if fits:
            image[s], used[t] = t, True
            depth += 1
    return depth == k, budget


@kernel
def orbits(matrix: np.ndarray, linear: np.ndarray, by_column: bool) -> np.ndarray:
    """The least index in each one's orbit.

    The group is that of the permutations which keep `matrix`, and the rows (or columns) of
    `linear`. Forbidden pairs are +inf there, so it keeps the node's fixings too.
    """
    k = len(matrix)
    colour = _colours(matrix, linear, by_column)
    orbit, image = np.arange(k), np.empty(k, np.int64)
    budget = _COMPARISONS
    for s in range(k):
        for t in range(s + 1, k):
            if colour[s] != colour[t] or orbit[s] != s or orbit[t] != t or budget <= 0:
                continue
            image[s] = t
            share = min(budget, 8 * k**3)
            found, left = _extend(matrix, colour, image, s, share)
            budget -= share - left
            for r in range(k if found else 0):
                low, high = min(orbit[r], orbit[image[r]]), max(orbit[r], orbit[image[r]])
                for other in range(k):
                    if orbit[other] == high:
                        orbit[other] = low
    return orbit
