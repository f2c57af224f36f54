"""Why a location problem has no plan, where its rules alone show it."""

import numpy as np

from bnb.problems.location.ids import listed
from bnb.problems.location.problem import LocationProblem
from bnb.problems.location.service import ServiceProblem


def obstacle(problem: LocationProblem) -> str | None:
    """The sites, customers or rules that leave no plan. None does not mean that there is one."""
    kept, forbidden, names = problem.kept, problem.forbidden, problem.site_names
    fewest, most = problem.open_range
    if len(kept) and len(both := np.intersect1d(kept, forbidden)):
        return f"keep and forbid both hold {listed('site', names, both)}"
    if len(kept) > most:
        return f"keep holds {listed('site', names, kept)}, but at most {most} may open"
    if len(forbidden) and (left := problem.sites - len(forbidden)) < fewest:
        return f"forbid leaves {left} sites, but at least {fewest} must open"
    if most == 0:
        return f"{problem.count_key} is 0, but every customer needs an open site"
    if fewest > most:
        return f"at least {fewest} sites must open, but at most {most} may"
    if isinstance(problem, ServiceProblem) and (reason := _too_dear(problem)) is not None:
        return reason
    return _unreached(problem) if problem.may_strand else None


def _too_dear(problem: ServiceProblem) -> str | None:
    if (limit := problem.max_opening_cost) is None:
        return None
    cost, (fewest, most), kept = problem.opening_cost, problem.open_range, problem.kept
    others = np.sort(np.delete(cost, np.append(kept, problem.forbidden)))[: most - len(kept)]
    needed = max(fewest - len(kept), np.count_nonzero(others < 0))
    if problem.affords(terms := np.append(cost[kept], others[:needed])):
        return None
    which = f"the cheapest choice of {len(terms)} site{'s' * (len(terms) != 1)}"
    which += f", with the {len(kept)} in keep," * bool(len(kept))
    return f"{which} costs {terms.sum():.12g} to open, but max_opening_cost is {limit:.12g}"


def rules_of(problem: LocationProblem) -> list[str]:
    """The planner's rules, as messages call them."""
    chosen = {"keep": problem.kept, "forbid": problem.forbidden}
    rules = [
        f"{key} {listed('site', problem.site_names, v)}" for key, v in chosen.items() if len(v)
    ]
    limits = {"max_distance": problem.max_distance, "max_opening_cost": problem.max_opening_cost}
    return rules + [f"{key} {limit:.10g}" for key, limit in limits.items() if limit is not None]


def _unreached(problem: LocationProblem) -> str | None:
    names, within, every = problem.customer_names, problem.in_reach, np.arange(problem.sites)
    if len(alone := problem.unreached(every)):
        return f"no site can serve {listed('customer', names, alone)}{within}{_needs(problem)}"
    allowed = np.setdiff1d(every, problem.forbidden)
    if len(alone := problem.unreached(allowed)):
        sites = problem.reaching(problem.forbidden, alone)
        return (
            f"only {listed('site', problem.site_names, sites)}, in forbid, can serve "
            f"{listed('customer', names, alone)}{within}"
        )
    apart = customers_apart(problem)
    if len(apart) <= problem.open_range[1] - len(problem.kept):
        return None
    beside = f" beside the {len(problem.kept)} in keep" if len(problem.kept) else ""
    need = "needs a site" if len(apart) == 1 else f"need {len(apart)} different sites"
    return (
        f"{listed('customer', names, sorted(apart))} {need}{within}{beside}, "
        f"but at most {problem.open_range[1]} may open"
    )


def customers_apart(problem: LocationProblem) -> list[int]:
    """Customers who need a site each, and none in `keep`. With `pairs`, none are sought."""
    if problem.pairs is not None or problem.usable is None or not problem.may_strand:
        return []
    reach = problem.usable.T & (problem.domain().upper[: problem.sites] > 0)
    taken, apart = problem.domain().lower[: problem.sites] > 0, []
    for customer in np.argsort(reach.sum(axis=1), kind="stable").tolist():
        if not (reach[customer] & taken).any():
            taken |= reach[customer]
            apart.append(customer)
    return apart


def _needs(problem: LocationProblem) -> str:
    """The least `max_distance` at which every customer has a site, if a table gives one."""
    if problem.lengths is not None:
        longest = problem.lengths.radius(np.arange(problem.sites), 1).max()
    else:
        longest = np.inf if problem.distances is None else problem.distances.min(axis=0).max()
    known = (limit := problem.reach[1]) is not None and limit < longest < np.inf
    return f"; the remotest is {longest:.6g} from its nearest" if known else ""
