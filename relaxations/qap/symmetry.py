"""Items, or locations, that a node's problem cannot tell apart."""

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel

_COMPARISONS = 2_000_000  # a search that runs out of these just finds fewer symmetries


@kernel
def _colour(matrix: Floats, linear: Floats, colour: Ints, largest: Floats) -> bool:
    """The first index whose linear costs, and largest entry in `matrix`, are each one's.

    False if no two are alike.
    """
    k, alike = len(matrix), False
    for s in range(k):
        colour[s], largest[s] = s, 0.0
        for t in range(k):
            largest[s] = abs(matrix[s, t]) if abs(matrix[s, t]) > largest[s] else largest[s]
        for r in range(s):
            t = 0
            while t < k and linear[r, t] == linear[s, t]:
                t += 1
            if t == k and largest[r] == largest[s]:
                colour[s], alike = r, True
                break
    return alike


@kernel
def _extend(
    matrix: np.ndarray, colour: np.ndarray, work: np.ndarray, source: int, budget: int
) -> tuple[bool, int]:
    """Complete `image[source]` to an automorphism by backtracking, trying fixed points first.

    The rows of `work` are the image, and two of zeros.
    """
    k, image, tried, used = len(matrix), work[0], work[1], work[2]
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


def orbits(matrix: Floats, linear: Floats) -> Ints:
    """The least index in each one's orbit.

    The group is that of the permutations which keep `matrix`, and the rows of `linear`.
    Forbidden pairs are +inf there, so it keeps the node's fixings too.
    """
    colour = np.empty(len(matrix), np.int64)
    if not _colour(matrix, linear, colour, np.empty(len(matrix))):
        return colour
    k, budget, colours = len(matrix), _COMPARISONS, colour.tolist()
    orbit = list(range(k))
    for t in range(k):
        for s in range(colours[t], t):
            if colours[s] != colours[t] or orbit[s] != s or orbit[t] != t or budget <= 0:
                continue
            work, share = np.zeros((3, k), np.int64), min(budget, 8 * k**3)
            work[0, s] = t
            found, left = _extend(matrix, colour, work, s, share)
            budget -= share - left
            for r, image in enumerate(work[0].tolist() if found else ()):
                if orbit[r] != orbit[image]:
                    low, high = sorted((orbit[r], orbit[image]))
                    orbit = [low if other == high else other for other in orbit]
    return np.array(orbit)
