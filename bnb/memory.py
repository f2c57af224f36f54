"""How much memory the process holds, and how often Python searches it for garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

FULL_COLLECTION_EVERY = 1000
"""In collections of the middle generation; Python's own setting is 10."""


def resident_megabytes() -> float:
    import psutil

    return float(psutil.Process().memory_info().rss) / 2**20


@contextmanager
def rare_full_collections() -> Iterator[None]:
    """Open nodes form no cycles, yet walking them all would take a quarter of the driver's time.

    Young garbage, such as a plugin's, is collected as usual.
    """
    young, middle, full = gc.get_threshold()
    if full >= FULL_COLLECTION_EVERY:  # by the user, or by a solve that will put it back
        yield
        return
    gc.set_threshold(young, middle, FULL_COLLECTION_EVERY)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, full)
