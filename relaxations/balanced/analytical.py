"""What can be said about a balanced location problem without building a model."""

import numpy as np

from bnb.problems.balanced.pairs import room_of
from bnb.problems.balanced.problem import Balanced
from bnb.problems.location.ids import label


def _largest_capacity(problem: Balanced) -> float:
    return float(problem.capacity[problem.first_sites()].sum())


def analytical_bound(problem: Balanced) -> float:
    """Theorem 1 of Schmitt and Singh, or the capacity that must stay closed where that is more.

    With D = Σ_i max_j w_ij and L the sum of the `budget` largest capacities, both are
    ΣC − L + (L − min(D, L))² / L.
    """
    largest = _largest_capacity(problem)
    closed = float(np.sort(np.delete(problem.capacity, problem.first_sites()))[::-1].sum())
    usable = True if problem.usable is None else problem.usable.T
    most_load = float(problem.demand @ problem.preference.max(axis=1, where=usable, initial=0.0))
    return closed + ((largest - most_load) ** 2 / largest if most_load < largest else 0.0)


def counted_infeasibility(problem: Balanced) -> str | None:
    """Why no solution exists, where a count shows it."""
    room, least_load = room_of(problem), 0.0
    for first, weight in problem.weight_blocks():
        weight[:, problem.forbidden] = np.inf
        if problem.usable is not None:
            weight[~problem.usable[:, first : first + len(weight)].T] = np.inf
        least = weight.min(axis=1, where=weight <= room, initial=np.inf)
        if np.isinf(least).any():
            row = int(least.argmax())
            site = int((weight[row] / room).argmin())
            return (
                f"{label('user', problem.customer_names, first + row)} fits nowhere: at best it "
                f"brings {weight[row, site]:.6g} to {label('site', problem.site_names, site)}, "
                f"whose capacity is {problem.capacity[site]:.6g}"
            )
        least_load += float(least.sum())
    if least_load > room[problem.first_sites()].sum():
        return (
            f"too little capacity within the budget of {problem.budget}: the users bring at "
            f"least {least_load:.6g}, and the largest sites hold {_largest_capacity(problem):.6g}"
        )
    return None
