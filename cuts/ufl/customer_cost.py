"""Customer-cost lower bounds (Günlük, Lee and Weismantel 2007, Theorem 2.7 and Section 4)."""

from collections.abc import Iterator

import numpy as np

from bnb.algebra.cut import Convex, Cut
from bnb.common import Bools, Floats
from bnb.problems.location.costs import PowerCosts
from bnb.problems.ufl import UFL
from bnb.search.point import Point

MOST_SUBSETS = 12
"""Per round: each is a dense block in Ipopt's Hessian."""
PAIR_PARTNERS = 200


def _chord(total: float, sites: int) -> int:
    """The most violated chord joins k = floor(Σy) and k + 1."""
    return int(min(max(total, 1), sites - 1))


class SingleCustomerCost:
    """``φ_j`` is at least the lower convex envelope, in Σy, of its least cost with k sites open."""

    name = "customer-cost-single"
    needs: tuple[str, ...] = ("open", "customer_cost")
    priority = 30

    def __init__(self, problem: UFL) -> None:
        self._least = np.concatenate([block for _, block in problem.costs.least()])
        self._least -= 1e-12 * np.abs(self._least)

    def separate(self, point: Point) -> Iterator[Cut]:
        y, cost = point.variables["open"], point.variables["customer_cost"]
        total, sites = point["open"].sum(), len(y)
        if sites < 2:
            return
        k = _chord(total, sites)
        slope = self._least[:, k] - self._least[:, k - 1]
        # Lowered until it lies under every k's value; for a power of the flow it does already.
        intercept = (self._least - slope[:, None] * np.arange(1, sites + 1)).min(axis=1)
        short = intercept + slope * total > point["customer_cost"]
        yield Cut(cost[short] >= intercept[short] + slope[short] * y.sum())


def _negative_harmonic(cost: Floats) -> float:
    return -1 / float((1 / cost).sum())


def _negative_harmonic_gradient(cost: Floats) -> Floats:
    return -((_negative_harmonic(cost) / cost) ** 2)


def _negative_harmonic_hessian(cost: Floats) -> Floats:
    harmonic = -_negative_harmonic(cost)
    weight = (harmonic / cost) ** 2
    return 2 * (np.diag(weight / cost) - np.outer(weight, weight) / harmonic)


class SubsetCustomerCost(SingleCustomerCost):
    """Singletons, and ``1 / Σ_{j∈S} 1/φ_j >=`` the chord of ``H_S^k`` for larger sets S.

    It tries all customers, all but one, pairs, and the sets that a local search finds. Larger
    sets need a squared flow, and customers with no zero cost.
    """

    name = "customer-cost"

    def __init__(self, problem: UFL) -> None:
        super().__init__(problem)
        squared = isinstance(problem.costs, PowerCosts) and problem.exponent == 2
        self._customers = np.flatnonzero(problem.costs.weights.all(axis=0) & squared)
        self._ease = 1 / problem.costs.weights[:, self._customers].T

    def separate(self, point: Point) -> Iterator[Cut]:
        yield from super().separate(point)
        y, cost = point.variables["open"], point.variables["customer_cost"]
        if len(self._customers) < 2 or len(y) < 2:
            return
        total = float(point["open"].sum())
        k = _chord(total, len(y))
        for subset in self._violated_subsets(point, total):
            ease = np.sort(self._ease[subset].sum(axis=0))[::-1]
            here, next_ = (1 - 1e-12) / ease[:k].sum(), (1 - 1e-12) / ease[: k + 1].sum()
            function = Convex(
                cost[self._customers[subset]],
                _negative_harmonic,
                _negative_harmonic_gradient,
                _negative_harmonic_hessian,
            )
            yield Cut(function <= (here - next_) * (y.sum() - k) - here)

    def _ratios(self, ease: Floats, inverse_cost: Floats, total: float) -> Floats:
        """The right side over the left, for sets given by their sums; above one is violated."""
        sites = ease.shape[1]
        k = _chord(total, sites)
        parted = np.partition(ease, sites - k - 1, axis=1)
        best = np.maximum(parted[:, sites - k :].sum(axis=1), 1e-300)
        chord = (k + 1 - total) / best + (total - k) / (best + parted[:, sites - k - 1])
        return chord * inverse_cost

    def _violated_subsets(self, point: Point, total: float) -> list[Bools]:
        inverse = 1 / point["customer_cost"][self._customers]
        everyone = np.ones(len(inverse), dtype=bool)
        found: dict[bytes, tuple[float, Bools]] = {}

        def keep(subset: Bools) -> None:
            sums = self._ease[subset].sum(axis=0)[None], inverse[subset].sum()[None]
            ratio = float(self._ratios(*sums, total)[0])
            if ratio > 1 + 1e-5 and subset.sum() > 1:
                found[subset.tobytes()] = (ratio, subset)

        keep(everyone)
        but_one = self._ratios(self._ease.sum(axis=0) - self._ease, inverse.sum() - inverse, total)
        for customer in np.argsort(-but_one, kind="stable")[:2]:
            keep(np.arange(len(inverse)) != customer)
        pairs = self._best_pairs(inverse, total)
        for start in (everyone, *pairs):
            keep(start)
            if not point.context.deadline.expired():
                keep(self._climb(start, inverse, total))
        ranked = sorted(found.values(), key=lambda pair: -pair[0])
        return [subset for _, subset in ranked[:MOST_SUBSETS]]

    def _best_pairs(self, inverse: Floats, total: float) -> list[Bools]:
        """Disjoint pairs, among the customers whose own cuts are tightest."""
        tight = np.argsort(-self._ratios(self._ease, inverse, total), kind="stable")[:PAIR_PARTNERS]
        first, second = (tight[side] for side in np.triu_indices(len(tight), 1))
        sums = self._ease[first] + self._ease[second], inverse[first] + inverse[second]
        ratios = self._ratios(*sums, total)
        pairs: list[Bools] = []
        while len(pairs) < MOST_SUBSETS // 2 and ratios.max() > 0:
            pair = [first[ratios.argmax()], second[ratios.argmax()]]
            pairs.append(np.isin(np.arange(len(inverse)), pair))
            ratios[np.isin(first, pair) | np.isin(second, pair)] = 0
        return pairs

    def _climb(self, start: Bools, inverse: Floats, total: float) -> Bools:
        """Add or remove one customer at a time, for as long as the violation grows."""
        subset, reached = start.copy(), 0.0
        for _ in range(len(inverse)):
            sign = np.where(subset, -1.0, 1.0)
            ease = self._ease[subset].sum(axis=0) + sign[:, None] * self._ease
            ratios = self._ratios(ease, inverse[subset].sum() + sign * inverse, total)
            if subset.sum() <= 2:
                ratios[subset] = 0
            if ratios.max() <= reached:
                break
            reached = ratios.max()
            subset[ratios.argmax()] ^= True
        return subset
