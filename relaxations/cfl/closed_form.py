"""What is known without a model: a bound, and the shortages that leave no plan."""

import numpy as np

from bnb.common import Ints
from bnb.problems.cfl import CFL, whole
from bnb.problems.location.ids import listed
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


def _unfit_loads(problem: CFL, allowed: Ints) -> str | None:
    """Customers too large for any site, or least loads that cannot be met."""
    if problem.single_source and problem.unserved_cost is None and len(allowed):
        usable = problem.can_serve(allowed[:, None], np.arange(problem.customers))
        largest = (usable * problem.capacity[allowed, None]).max(axis=0)
        if len(large := np.flatnonzero(problem.demand > largest * (1 + whole.TOLERANCE))):
            return (
                f"no site{problem.in_reach} has the capacity to serve "
                f"{listed('customer', problem.customer_names, large)} whole"
            )
    if (least := problem.min_load) is None:
        return None
    kept, (fewest, _), room = problem.kept, problem.open_range, problem.network.market.capacity
    if len(short := kept[least[kept] * (1 - 2 * whole.TOLERANCE) > room[kept]]):
        who = listed("site", problem.site_names, short)
        return f"keep holds {who}, where min_load is above the capacity or the demand in reach"
    count = max(fewest_sites(problem), fewest, len(kept))
    others = np.sort(least[np.setdiff1d(allowed, kept)])[: count - len(kept)]
    if (asked := least[kept].sum() + others.sum()) * (
        1 - 2 * whole.TOLERANCE
    ) > problem.demand.sum():
        return (
            f"at least {count} must open, with a total min_load of {asked:.12g} at best, "
            f"for a demand of {problem.demand.sum():.12g}"
        )
    return None


def shortage(problem: CFL) -> str | None:
    """Why there is no plan, where the counts and capacities show it."""
    most = problem.open_range[1]
    allowed = np.setdiff1d(np.arange(problem.sites), problem.forbidden)
    called = "the sites outside forbid" if len(problem.forbidden) else "the sites"
    if len(allowed) and (reason := problem.shortage(allowed, called)) is not None:
        return reason
    if (reason := _unfit_loads(problem, allowed)) is not None:
        return reason
    spare = np.sort(problem.capacity[np.setdiff1d(allowed, problem.kept)])[::-1]
    held = problem.capacity[problem.kept].sum() + spare[: max(most - len(problem.kept), 0)].sum()
    if held < (asked := problem.due) * (1 - 1e-9):
        return (
            f"at most {most} may open, with a total capacity of {held:.12g} at best, "
            f"for a demand of {asked:.12g}"
        )
    return None
