"""The bound that needs no model."""

import numpy as np

from bnb.common import Floats
from bnb.problems.ufl.split import SplitDemand


def bounds_by_count(problem: SplitDemand) -> Floats:
    """For k = 1, 2, ...: the k least opening costs, with each customer given its k best sites."""
    service = sum(
        problem.or_unserved(block, span).sum(axis=0) for span, block in problem.costs.least()
    )
    total = np.sort(problem.opening_cost).cumsum() + service
    return total - 1e-13 * np.abs(total)


def closed_form_bound(problem: SplitDemand) -> float:
    fewest, most = problem.open_range
    return float(bounds_by_count(problem)[fewest - 1 : most].min(initial=np.inf))
