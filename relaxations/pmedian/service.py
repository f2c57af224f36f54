"""The service cost as a function of the lifted matrix, through Benders optimality cuts.

For any level `l`, customer k pays at least `l - sum_j (l - a_jk)+ x_j`. Multiplying that by `x_i`,
with a level of its own for each i, and summing over the `p` open sites gives the row-wise cut

    total service >= (1/p) sum_i sum_k [l_ik z_ii - sum_j (l_ik - a_jk)+ z_ij].

The levels are dual variables, moved by proximal steps between those of the semidefinite method.
"""

from __future__ import annotations

import numpy as np

from bnb.common import Bools, Floats
from bnb.kernels import kernel
from relaxations.engines.sdp.inequalities import Indices

STEP = 7.0
"""The row-wise levels' step, in units of the penalty times p / (customers x sites)."""


class ServiceCost:
    """Opening, interaction and service costs of the free sites, as a `LiftedCost`.

    `levels` has a line for each customer, and a column for each site if `row_wise`, else one.
    """

    def __init__(
        self, quadratic: Floats, service: Floats, p: int, row_wise: bool, levels: Floats | None
    ) -> None:
        self._quadratic, self._p, self._row_wise = quadratic, p, row_wise
        by_customer = np.ascontiguousarray(service.T)
        self._order = np.argsort(by_customer, axis=1, kind="stable").astype(np.int32)
        self._sorted = np.take_along_axis(by_customer, self._order, axis=1)
        sites = len(service)
        if levels is None:
            levels = self._sorted[:, min(sites // p, sites - 1), None]
        self._ceiling = by_customer if row_wise else self._sorted[:, -1:].copy()
        self._levels = np.ascontiguousarray(np.clip(levels, self._sorted[:, :1], self._ceiling))
        self.matrix = np.empty_like(quadratic)
        self._assemble()

    def multipliers(self) -> Floats:
        return self._levels

    def tighten(self, lifted: Floats, penalty: float) -> None:
        customers, sites = self._order.shape
        if self._row_wise:
            mass = lifted[1:, 1:].copy()
            total = mass.diagonal().copy()
            step = STEP * penalty * self._p / (customers * sites) / (total + 0.05)
        else:
            mass, total = lifted[1:, :1].copy(), np.ones(1)
            step = np.full(1, penalty / customers)
        rest, used = np.empty(len(total)), mass.any(axis=1)
        costs, point = (self._sorted, self._order, self._ceiling), (mass, total, used)
        _move_levels(costs, point, step, self._levels, rest)
        self._assemble()

    def _assemble(self) -> None:
        saving = np.zeros((self._sorted.shape[1], self._levels.shape[1]))
        _add_savings(self._sorted, self._order, self._levels, saving)
        self.matrix[:] = self._quadratic
        if self._row_wise:
            saving.flat[:: len(saving) + 1] -= self._levels.sum(axis=0)
            self.matrix[1:, 1:] -= (saving + saving.T) * (0.5 / self._p)
        else:
            self.matrix[0, 0] += self._levels.sum()
            self.matrix.flat[len(self.matrix) + 1 :: len(self.matrix) + 1] -= saving[:, 0]


@kernel(fastmath={"nnan", "nsz", "contract", "reassoc"})
def _move_levels(
    costs: tuple[Floats, Indices, Floats],
    point: tuple[Floats, Floats, Bools],
    s: Floats,
    level: Floats,
    rest: Floats,
) -> None:
    """The proximal step: solve `l + s_i sum(z_ji : a_jk < l) = level_ki + s_i total_i` for `l`.

    With the sites in order of cost, `l` is the largest over t of the smaller of `a_t` and the
    right side less `s_i` times the mass before t.
    """
    (a, order, ceiling), (z, total, used), width = costs, point, len(rest)
    for k in range(len(a)):
        new = level[k]
        for i in range(width):
            rest[i] = new[i] + s[i] * total[i]
            new[i] = -1e300
        for t in range(a.shape[1]):
            j, cost = order[k, t], a[k, t]
            if used[j]:
                going = 0
                for i in range(width):
                    new[i] = max(new[i], min(cost, rest[i]))
                    rest[i] -= s[i] * z[j, i]
                    going += min(rest[i], ceiling[k, i]) > cost
                if going == 0:
                    break
        for i in range(width):
            new[i] = min(max(new[i], rest[i]), ceiling[k, i])


@kernel(fastmath={"nnan", "nsz"})
def _add_savings(a: Floats, order: Indices, level: Floats, saving: Floats) -> None:
    """`saving[j, i] = sum_k (level_ki - a_jk)+`."""
    width = level.shape[1]
    for k in range(len(a)):
        highest = -np.inf
        for i in range(width):
            highest = max(highest, level[k, i])
        for t in range(a.shape[1]):
            j, cost = order[k, t], a[k, t]
            if cost >= highest:
                break
            for i in range(width):
                saving[j, i] += max(level[k, i] - cost, 0.0)
