"""Covering: the most demand near p sites, or the cheapest sites near a share of it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, Solution
from bnb.problems.location import RULE_SETTINGS, BrokenRule, Service
from bnb.problems.location.costs import PairCosts, PowerCosts
from bnb.problems.location.ids import listed
from bnb.problems.location.reach import ReachProblem
from bnb.problems.pairs.pairs import FEW_PAIRS, Pairs
from bnb.problems.pairs.sources import Listed
from bnb.problems.validation import real_number
from bnb.protocols import Objective


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cover(ReachProblem):
    """A customer is covered if an open site is no further than `within`.

    With `p`, open so many sites and maximise the demand that is covered (Church and ReVelle 1974).
    Otherwise cover a `share` of the demand, by default all, with the fewest sites, or with the
    cheapest if they have an `opening_cost`. `max_distance` holds for those left uncovered too.
    Give `distances[site][customer]`, as a matrix or as `Pairs`, or the coordinates of all places.
    """

    kind: ClassVar[str] = "cover"
    settings: ClassVar[tuple[str, ...]] = (
        *("within", "p", "share", "max_opening_cost"),
        *RULE_SETTINGS,
    )

    within: float = field()
    share: float | None = None

    def __post_init__(self) -> None:
        self._check_reach()
        self._store(within=real_number("within", self.within, 0))
        if self.share is not None:
            if self.p is not None:
                raise InputError(
                    "give p for the most demand, or share for the fewest sites; not both"
                )
            self._store(share=real_number("share", self.share, 0))
            if self.share > 1:
                raise InputError(f"share is {self.share:g}: it must be 1 at most, as 0.95 for 95%")
        pairs = self._missing()
        if pairs.size > FEW_PAIRS:
            self._store(service_cost=pairs, costs=PairCosts(pairs))
            return
        matrix = np.tile(pairs.cap, (self.sites, 1))
        site, customer, _ = self._listed
        matrix[site, customer] = pairs[site, customer]
        self._store(service_cost=matrix, costs=PowerCosts(matrix, 1))

    @cached_property
    def _listed(self) -> tuple[Ints, Ints, Bools]:
        """In order of site, the pairs that a plan can gain by, and whether each one covers."""
        limit = self.within if self.max_distance is None else self.max_distance
        site, customer, length = self.pairs_within(limit)
        order = np.argsort(site * self.customers + customer, kind="stable")
        near = length[order] <= self.within
        site, customer = site[order], customer[order]
        useful = near | ~self._obligatory[customer]
        return site[useful], customer[useful], near[useful]

    @property
    def _obligatory(self) -> Bools:
        """The customers whom every plan covers."""
        return (self.customer_weights > 0) & (self.p is None and self.share in (None, 1))

    @property
    def _bound_to_reach(self) -> Bools:
        return self._obligatory | (self.max_distance is not None)

    def _missing(self) -> Pairs:
        """Costs of nothing for a pair that covers. With `p`, any other costs the demand."""
        site, customer, near = self._listed
        weight = self.customer_weights * (self.p is not None)
        steps = Listed(site, customer, np.where(near, 0.0, 1.0), (self.sites, self.customers))
        cap = np.where(self._bound_to_reach, math.inf, weight)
        return Pairs(steps, weight * (self.max_distance is not None), cap)

    def incidence(self) -> tuple[Any, Any]:
        """Sparse [site][customer]: who covers whom; and the same for the customers' obligations.

        The second has a column only for each customer that needs one of its sites to open.
        """
        from scipy import sparse

        (site, customer, near), shape = self._listed, (self.sites, self.customers)
        covers, reaches = (
            sparse.csr_array((np.ones(len(site))[part], (site[part], customer[part])), shape)
            for part in (near, slice(None))
        )
        return covers, reaches[:, np.flatnonzero(self._bound_to_reach)]

    @property
    def exact_count(self) -> bool:  # type: ignore[override]
        return self.p is not None

    @property
    def partial(self) -> bool:
        """Whether a share is asked for, and less than all. Then `service_cost` says too little."""
        return self.share is not None and self.share < 1

    @property
    def allowance(self) -> float:
        """The demand that may be left out if the cover is `partial`, rounding included."""
        return float(self.customer_weights.sum()) * (1 - (self.share or 0.0) + 1e-12)

    @property
    def pairs(self) -> Pairs | None:
        return self.service_cost if isinstance(self.service_cost, Pairs) else None

    @cached_property
    def usable(self) -> Bools | None:
        return np.asarray(self.service_cost) < math.inf if self._bound_to_reach.any() else None

    @property
    def reach(self) -> tuple[str, float | None]:
        name, limit = super().reach
        binds = self._obligatory.any() and (limit is None or self.within < limit)
        return ("", self.within) if binds else (name, limit)

    @cached_property
    def site_cost(self) -> Floats:
        if self.p is not None:
            return np.zeros(self.sites)
        return self.opening_cost if self.opening_cost.any() else np.ones(self.sites)

    def objective_traits(self) -> Objective:
        """With `p`, the search minimises the demand that is left out."""
        terms = self.site_cost if self.p is None else self.customer_weights
        traits, total = Objective(integral=not (terms % 1).any()), float(terms.sum())
        if self.p is None:
            return traits
        return replace(traits, maximise=True, offset=-total, absolute_tolerance=1e-12 * total)

    def left_out_by(self, sites: Ints) -> Floats:
        """One for each customer that none of these sites covers."""
        site, customer, near = self._listed
        is_open = np.bincount(sites, minlength=self.sites) > 0
        return 1.0 * (np.bincount(customer[near & is_open[site]], minlength=self.customers) == 0)

    def shortfall(self, sites: Ints, called: str) -> str | None:
        """Why these sites do not reach a `partial` share, if so."""
        if not self.partial:
            return None
        left = self.left_out_by(sites) * self.customer_weights
        if left.sum() <= self.allowance:
            return None
        who = listed("customer", self.customer_names, np.flatnonzero(left))
        return (
            f"{called} have {1 - left.sum() / self.customer_weights.sum():.6g} of the demand "
            f"within {self.within:g}, but share is {self.share:.10g}; they leave out {who}"
        )

    def unserved(self, solution: Solution) -> Floats:
        return self.left_out_by(self._open(solution))

    def _cost(self, solution: Solution) -> float:
        sites = self._open(solution)
        if self.p is not None:
            return float(self.left_out_by(sites) @ self.customer_weights)
        if (reason := self.shortfall(sites, "the open sites")) is not None:
            raise BrokenRule(reason)
        return float(self.site_cost[sites].sum())

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {"open": (self.sites,), "covered": (self.customers,)}

    def values(self, solution: Solution, block: str) -> Floats:
        return super().values(solution, block) if block == "open" else 1 - self.unserved(solution)

    def pair_figures(self, pairs: Service) -> dict[str, Floats]:
        near = self.table[pairs.site, pairs.customer] <= self.within
        return {"demand_covered": near * self.customer_weights[pairs.customer]}

    def with_only(self, sites: Ints, **changes: Any) -> Self:
        return super().with_only(sites, **changes | ({} if self.p else {"p": None}))

    def as_they_are(self, sites: Ints) -> Self:
        return self.with_only(sites, max_distance=None, share=None if self.p else 0.0)

    def for_curve(self) -> Self:
        return self if self.p else replace(self, p=1, share=None)

    def describe(self, solution: Solution) -> Solution:
        return super().describe(solution) | self._left_out(solution)
