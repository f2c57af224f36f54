"""The levelling subproblems of a QAP: one linear assignment problem for each pair."""

from __future__ import annotations

import numpy as np

from bnb.common import Floats, Ints
from bnb.kernels import kernel
from bnb.limits import Deadline
from bnb.problems.qap import QAP
from relaxations.levelling.algorithm import rounds
from relaxations.levelling.split import Split, allowance
from relaxations.qap.assignment import assign, least_assignment
from relaxations.qap.branching import split_by_line
from relaxations.qap.reduction import Reduced, restrict

_SLICE = 20_000_000  # steps of the assignment algorithm between looks at the clock


@kernel(allocates=True)
def _add_rows(
    flow: Floats,
    distance: Floats,
    linear: Floats,
    u: np.ndarray,
    f: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add `min Σ_j flow[i,j] distance[p,π(j)] + u[j,π(j)]` to `f[i, p]`, for a range of pairs."""
    k = len(u)
    cost, whole, real = np.empty((k - 1, k - 1)), np.zeros((4, k), np.int64), np.empty((3, k))
    for pair in range(start, stop):
        i, p = pair // k, pair % k
        if f[i, p] == np.inf:
            continue
        for s in range(k - 1):
            j = s + (s >= i)
            for t in range(k - 1):
                q = t + (t >= p)
                cost[s, t] = flow[i, j] * distance[p, q] + u[j, q]
                if linear[j, q] == np.inf:
                    cost[s, t] = np.inf
        f[i, p] += assign(cost, whole, real)


class AssignmentRestriction:
    """A `Restriction` of a QAP. Its free elements are all pairs of a free item and location."""

    def __init__(self, qap: Reduced, symmetric: bool) -> None:
        self.qap, self.symmetric = qap, symmetric
        size, self.count = len(qap.location_of), len(qap.items)
        self.columns = qap.columns().ravel()
        placed = np.flatnonzero(qap.location_of >= 0)
        self.taken = placed * size + qap.location_of[placed]
        self.constant = qap.constant

    @classmethod
    def of(
        cls, problem: QAP, lower: Floats, upper: Floats, symmetric: bool = False
    ) -> AssignmentRestriction | None:
        """None if the fixings clash."""
        data = np.array((problem.flow, problem.distance, problem.placing_cost))
        qap = restrict(data, lower, upper)
        return None if qap is None else cls(qap, symmetric)

    def row_values(self, u: Floats, deadline: Deadline) -> Floats | None:
        k, qap = self.count, self.qap
        u = u.reshape(k, k)
        f = qap.linear - (k - 1) * u
        if not u.any():
            # Gilmore (1962), Lawler (1963): the largest flows take the smallest distances.
            others = ~np.eye(k, dtype=bool)
            flows = np.sort(qap.flow[others].reshape(k, k - 1))
            distances = np.sort(qap.distance[others].reshape(k, k - 1))
            return (f + flows[:, ::-1] @ distances.T).ravel()
        step = max(1, _SLICE // k**3)
        for start in range(0, k * k, step):
            if deadline.expired():
                return None
            _add_rows(qap.flow, qap.distance, qap.linear, u, f, start, min(start + step, k * k))
        return f.ravel()

    def cheapest(self, f: Floats) -> tuple[float, Ints]:
        total, column_of, _, _ = least_assignment(f.reshape(self.count, self.count))
        return total, np.arange(self.count) * self.count + column_of

    def split(self, f: Floats, offset: float, cutoff: float, deadline: Deadline) -> Split:
        total, _, left, right = least_assignment(f.reshape(self.count, self.count))
        reduced_cost = f.reshape(self.count, self.count) - left[:, None] - right
        return split_by_line(self.qap, offset + total + reduced_cost, cutoff, self.symmetric)


def closed_form_bound(problem: QAP) -> float:
    """The Gilmore-Lawler bound, by sorting and one assignment problem."""
    root = AssignmentRestriction.of(problem, *problem.domain()[:2])
    assert root is not None
    bound = next(rounds(root, np.zeros(len(root.columns)), Deadline())).bound
    return bound - allowance(problem.size**2, abs(bound) + 2 * problem.negative_mass)
