"""What is known without a model: a bound, and the shortages that leave no plan."""

import numpy as np

from bnb.problems.cfl import CFL
from relaxations.ufl.closed_form import bounds_by_count


def fewest_sites(problem: CFL) -> int:
    """How many sites must open, even if they are the largest."""
    held = np.sort(problem.capacity)[::-1].cumsum()
    enough = int((held < problem.due * (1 - 1e-9)).sum()) + 1
    return min(max(enough, problem.open_range[0]), problem.sites)


def cheapest_capacity(problem: CFL) -> tuple[float, float]:
    """What it costs to hold the demand if sites may open in part, and the last unit's price."""
    total = problem.due * (1 - 1e-9)
    size = np.minimum(problem.capacity, total)
    if not size.any():
        return 0.0, 0.0
    rate = problem.opening_cost[size > 0] / size[size > 0]
    order = np.argsort(rate)
    size, rate = size[size > 0][order], rate[order]
    bought = np.clip(total - (size.cumsum() - size), 0, size)
    return float(bought @ rate), float(rate[bought > 0][-1])


def closed_form_bound(problem: CFL) -> float:
    """That of `ufl`, for counts that can hold the demand, and with the cost of that capacity."""
    extra = cheapest_capacity(problem)[0] - np.sort(problem.opening_cost).cumsum()
    bounds = bounds_by_count(problem) + np.maximum(extra, 0)
    return float(bounds[fewest_sites(problem) - 1 : problem.open_range[1]].min(initial=np.inf))


def shortage(problem: CFL) -> str | None:
    """Why there is no plan, where the counts and capacities show it."""
    most = problem.open_range[1]
    allowed = np.setdiff1d(np.arange(problem.sites), problem.forbidden)
    called = "the sites outside forbid" if len(problem.forbidden) else "the sites"
    if len(allowed) and (reason := problem.shortage(allowed, called)) is not None:
        return reason
    spare = np.sort(problem.capacity[np.setdiff1d(allowed, problem.kept)])[::-1]
    held = problem.capacity[problem.kept].sum() + spare[: max(most - len(problem.kept), 0)].sum()
    if held < (asked := problem.due) * (1 - 1e-9):
        return (
            f"at most {most} may open, with a total capacity of {held:.12g} at best, "
            f"for a demand of {asked:.12g}"
        )
    return None
