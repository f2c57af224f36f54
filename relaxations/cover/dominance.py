"""Sets that lie within others."""

from typing import Any

import numpy as np

from bnb.common import Bools, Ints
from bnb.kernels import kernel


@kernel
def _supersets(words: Any, order: Ints, maximal: Ints, found: Ints) -> None:
    count = 0
    for line in order:
        found[line] = line
        for other in maximal[:count]:
            word = 0
            while word < words.shape[1] and not words[line, word] & ~words[other, word]:
                word += 1
            if word == words.shape[1]:
                found[line] = other
                break
        maximal[count] = line
        count += found[line] == line


def dominators(sets: Bools) -> Ints:
    """For each line, one that holds it and lies within no other; among equal lines the first."""
    packed = np.zeros((len(sets), -(-sets.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-sets.shape[1] // 8)] = np.packbits(sets, axis=1)
    order, found = np.argsort(-sets.sum(axis=1), kind="stable"), np.empty(len(sets), np.int64)
    _supersets(packed.view(np.uint64), order, np.empty_like(found), found)
    return found
