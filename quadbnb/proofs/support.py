"""What a proof needs to know of each problem: first bounds, plans, and plain infeasibility."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.certificates import LagrangianCertificate
from bnb.common import Bools, Floats, Ints, Solution
from bnb.problems.balanced.pairs import room_of
from bnb.problems.location.big_m import for_search
from bnb.problems.location.costs import PowerCosts
from bnb.problems.location.obstacles import customers_apart
from quadbnb.proofs.checker import MOST_PAIRS
from relaxations.balanced.analytical import analytical_bound
from relaxations.pmedian.closed_form import least_site_costs

Certificates = Iterator[LagrangianCertificate]


class ServiceProofs:
    """For opening and service costs that are not negative. A recipe names it, or a subclass."""

    least_cost = 0.0
    """No plan costs less."""
    leaves_need_prices = False
    """Whether a node whose sites are all decided still needs a certificate, from `at_leaf`."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def objection(self) -> str | None:
        """Why this instance has no proof, if so."""
        problem = self.problem
        if not isinstance(problem.costs, PowerCosts):
            field = "service_matrices" if problem.service_cost is None else "cost_function"
            return f"proofs cover service_cost with an exponent, and not {field}"
        if problem.pairs is not None and problem.pairs.size > MOST_PAIRS:
            return f"the checker holds every pair, and takes at most {MOST_PAIRS:,}"
        if problem.exponent not in (1, 2):
            return f"proofs cover the exponents 1 and 2, and not {problem.exponent:g}"
        return None

    def has_whole_costs(self) -> bool:
        """The checker rounds each cost down, so it is not enough that their sums are whole."""
        costs = (self.problem.opening_cost, self.problem.interaction_cost)
        return all(cost is None or (cost % 1 == 0).all() for cost in costs)

    def first_bound(self, searched: Any) -> float:
        """In place of the closed-form bound: each customer's cost if all sites were open.

        The checker finds those prices itself.
        """
        least = searched.costs.customer_costs(np.arange(searched.sites))
        if searched.unserved_cost is not None:  # for squared flows, too, these prices give so much
            least = np.minimum(least, searched.penalty / searched.costs.exponent)
        terms = np.append(least, np.sort(self._site_costs())[: searched.open_range[0]])
        return float(terms.sum() - 1e-14 * np.abs(terms).sum())

    def _site_costs(self) -> Floats:
        return self.problem.site_cost

    def size_of_terms(self, solution: Solution | None) -> float:
        """Those of a plan's cost, if they can cancel. Rounding follows them, and not the cost."""
        return 0.0

    def numbers(self, certificate: LagrangianCertificate) -> Floats:
        """A certificate as the file holds it, after the rows' multipliers."""
        return certificate.prices

    def plan(self, solution: Solution) -> dict[str, Any]:
        return {"open": np.sort(np.asarray(solution["open"], np.int64))}

    def at_leaf(self, sites: Ints) -> Certificates:
        return iter(())

    def for_first_bound(self) -> Certificates:
        """Those that the checker needs to reach `first_bound`."""
        return iter(())

    def refutations(self) -> Certificates:
        """Prices at which the bound passes every plan's cost, if a count shows there is none."""
        problem = self.problem
        apart = customers_apart(problem)
        if apart and len(apart) > problem.open_range[1] - len(problem.kept):
            prices = np.zeros(problem.customers)
            prices[apart] = self._prohibitive()
            yield LagrangianCertificate(prices)

    def _allowed(self) -> Bools:
        return self.problem.domain().upper[: self.problem.sites] > 0

    def _prohibitive(self) -> float:
        """Several times more than the costs of any two plans differ."""
        problem, cost = self.problem, np.abs(self.problem.service_cost)
        sites = np.abs(problem.site_cost).sum() + np.abs(problem.interaction).sum() / 2
        return 4 * float(sites + cost.max(axis=0, where=cost < np.inf, initial=0).sum()) or 1.0


class MedianProofs(ServiceProofs):
    least_cost = -np.inf

    def _site_costs(self) -> Floats:
        return least_site_costs(self.problem, self.problem.p)

    def size_of_terms(self, solution: Solution | None) -> float:
        problem, pairs = self.problem, self.problem.interaction_cost
        sites = np.arange(problem.sites) if solution is None else np.asarray(solution["open"])
        service = np.abs(problem.costs.customer_costs(sites))
        size = service.sum(where=service < np.inf) + np.abs(problem.opening_cost[sites]).sum()
        return float(size + (0 if pairs is None else np.abs(pairs[np.ix_(sites, sites)]).sum()))


class CoverProofs(ServiceProofs):
    """With `p`, the proof bounds the demand that is left out."""

    def objection(self) -> str | None:
        if self.problem.partial:
            return "proofs of cover take p or a share of 1, and no smaller share"
        return super().objection()

    def has_whole_costs(self) -> bool:
        return True

    def size_of_terms(self, solution: Solution | None) -> float:
        return -self.problem.objective_traits().offset


class CapacitatedProofs(ServiceProofs):
    leaves_need_prices = True

    def objection(self) -> str | None:
        if self.problem.packs:
            return "proofs of cfl cover split customers, and neither single_source nor min_load"
        return super().objection()

    def numbers(self, certificate: LagrangianCertificate) -> Floats:
        given = certificate.capacity_prices
        return np.append(
            certificate.prices, np.zeros(self.problem.sites) if given is None else given
        )

    def plan(self, solution: Solution) -> dict[str, Any]:
        plan = super().plan(solution)
        return plan | {"flow": self.problem.flows(solution)[plan["open"]]}

    def at_leaf(self, sites: Ints) -> Certificates:
        """The prices of the cheapest flows from just these sites, or of a bottleneck."""
        problem, usable, network = self.problem, self.problem.usable, self.problem.network
        if not len(sites) or len(problem.unreached(sites)):
            return
        of_capacity, plan = np.zeros(problem.sites), network.plan(sites)
        if plan.cost < np.inf:
            of_capacity[sites] = np.maximum(plan.rent, 0.0)
            yield LagrangianCertificate(plan.price, {}, of_capacity)
        elif usable is not None:
            full = network.bottleneck(sites)
            stuck = problem.demand * ~usable[np.setdiff1d(sites, full)].any(axis=0)
            if (excess := stuck.sum() - network.market.capacity[full].sum()) > 0:
                of_capacity[full] = rate = self._prohibitive() / excess
                yield LagrangianCertificate(rate * stuck, {}, of_capacity)

    def refutations(self) -> Certificates:
        yield from super().refutations()
        if self.problem.may_strand:
            yield from self.at_leaf(np.flatnonzero(self._allowed()))


class BalancedProofs(ServiceProofs):
    def objection(self) -> None:
        return None

    def first_bound(self, searched: Any) -> float:
        return analytical_bound(searched)

    def size_of_terms(self, solution: Solution | None) -> float:
        return float(self.problem.capacity.sum())

    def plan(self, solution: Solution) -> dict[str, Any]:
        return super().plan(solution) | {"assignment": np.asarray(solution["assignment"], np.int64)}

    def for_first_bound(self) -> Certificates:
        """Prices at which the bound is at least that of Schmitt and Singh's Theorem 1."""
        problem = self.problem
        usable = True if problem.usable is None else problem.usable.T
        most = problem.demand * problem.preference.max(axis=1, where=usable, initial=0.0)
        largest = problem.capacity[problem.first_sites()].sum()
        yield LagrangianCertificate(-2 * max(1 - most.sum() / largest, 0.0) * most)

    def refutations(self) -> Certificates:
        yield from super().refutations()
        room = room_of(self.problem)
        fits = np.where(self._allowed(), room, -1.0)
        blocks = (weight for _, weight in for_search(self.problem).weight_blocks())
        least = np.concatenate([w.min(axis=1, where=w <= fits, initial=np.inf) for w in blocks])
        if 0 < (excess := least.sum() - room[self.problem.first_sites()].sum()) < np.inf:
            yield LagrangianCertificate(self._prohibitive() / excess * least)

    def _prohibitive(self) -> float:
        return 4 * float(self.problem.capacity.sum())
