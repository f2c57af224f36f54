"""Why a location problem has no plan, where its rules alone show it."""

import numpy as np

from bnb.problems.location.ids import listed
from bnb.problems.location.problem import LocationProblem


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
    return _unreached(problem) if problem.restricted else None


def rules_of(problem: LocationProblem) -> list[str]:
    """The planner's rules, as messages call them."""
    chosen = {"keep": problem.kept, "forbid": problem.forbidden}
    rules = [
        f"{key} {listed('site', problem.site_names, v)}" for key, v in chosen.items() if len(v)
    ]
    limit = problem.max_distance
    return rules if limit is None else [*rules, f"max_distance {limit:g}"]


def _unreached(problem: LocationProblem) -> str | None:
    names, within, every = problem.customer_names, problem.within, np.arange(problem.sites)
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
    if problem.pairs is not None or problem.usable is None:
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
    if problem.pairs is not None:
        longest = problem.pairs.distances.radius(np.arange(problem.sites), 1).max()
    else:
        longest = np.inf if problem.distances is None else problem.distances.min(axis=0).max()
    known = problem.max_distance is not None and problem.max_distance < longest < np.inf
    return f"; the remotest is {longest:.6g} from its nearest" if known else ""
