"""The bounding function of greatest mean over some points, from a semidefinite program.

Its variable is the matrix of moments ``Y = mean(z z')``, in which those of the sides t are the
points' own. The multipliers of these rows are the coefficients of the function.

Each bound and each slack is affine in (x, t) and not negative, as is the product g of any
two. If, for multipliers y ≥ 0 and a quadratic q,

    f(x) − Σ y·g(x, t) − (multiples of the equations and of x² − x) − q(t)

is a semidefinite form in ``z = (1, x, t)``, then q(t) bounds the optimum for every t. A function
for a part of the range may also use that part's ends as factors, and bounds that hold only there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnb.common import Floats, Ints
from bnb.limits import Deadline
from relaxations.sensitivity.conic import Answer, solve_conic
from relaxations.sensitivity.envelope import Piece
from relaxations.sensitivity.products import Products, Strength
from relaxations.sensitivity.repair import repaired
from relaxations.sensitivity.standard import StandardForm

ROUGH_ROUNDS = 10
ROUGH_ITERATIONS = 150
ROUGH_TOLERANCE = 1e-3
FINE_ITERATIONS = 750


class Effort(NamedTuple):
    """For each SDP. Less of it gives weaker bounds, never wrong ones."""

    tolerance: float
    iterations: int
    deadline: Deadline


class AimedSdp:
    def __init__(self, form: StandardForm, strength: Strength, points: Floats) -> None:
        self._form, self._products = form, Products(form, strength)
        lifted = form.lifted(points)
        self._means = lifted.T @ lifted / len(points)
        self._objective = form.objective.toarray()
        self._constant, self._objective[0, 0] = self._objective[0, 0], 0.0
        self._unit = float(np.linalg.norm(self._objective)) / form.order or 1.0
        # SCS keeps a triangle of Y, with the entries off the diagonal times √2.
        self._triangle = np.triu_indices(form.order)
        self._column = np.zeros((form.order, form.order), dtype=np.int64)
        self._column[self._triangle] = np.arange(len(self._triangle[0]))
        self._column = np.maximum(self._column, self._column.T)
        self._weight = np.where(np.eye(form.order, dtype=bool), 1.0, np.sqrt(0.5))
        products = self._products
        self._equations = len(products.moments) + len(products.zero)
        self._rows = np.concatenate([products.moments, products.zero, products.always])
        self._permanent = len(self._rows)

    def solve(self, effort: Effort) -> Piece:
        """The best function met; or, if the points cannot all be feasible, one that refutes some.

        Few of the products matter, so they join in rounds, which are solved roughly at first.
        """
        left, rough_rounds = effort.iterations, ROUGH_ROUNDS
        best, answer = None, None
        while True:
            tolerance = max(effort.tolerance, ROUGH_TOLERANCE if rough_rounds else 0.0)
            iterations = min(left, ROUGH_ITERATIONS if rough_rounds else FINE_ITERATIONS)
            answer = self._run(answer, Effort(tolerance, iterations, effort.deadline))
            left -= answer.iterations
            if answer.infeasible and self._mean(refutation := self._refutation(answer.y)) > 0:
                return self._form.piece(refutation, refutes=True)
            bound = self._bound(answer.y)
            best = bound if best is None else max(best, bound, key=self._mean)
            moments = answer.x[self._column] * self._weight
            new = self._products.violated(moments, self._rows, 10 * tolerance)
            finished = answer.solved and tolerance == effort.tolerance and not len(new)
            if finished or left <= 0 or effort.deadline.expired():
                return self._form.piece(best)
            rough_rounds = max(rough_rounds - 1, 0) if len(new) > self._form.order // 4 else 0
            answer = self._exchange(answer, new)

    def _mean(self, matrix: Floats) -> float:
        return float((matrix * self._means).sum())

    def _run(self, start: Answer | None, effort: Effort) -> Answer:
        rows = self._products.as_rows(self._rows, self._column, self._weight)
        matrix = -sparse.vstack([rows, sparse.eye_array(rows.shape[1])], format="csc")
        sides = np.zeros(matrix.shape[0])
        sides[: len(self._products.moments)] = -self._means[self._products.moment_places]
        cost = (self._objective / self._weight)[self._triangle] / self._unit
        cone = {
            "z": self._equations,
            "l": len(self._rows) - self._equations,
            "s": [self._form.order],
        }
        return solve_conic(
            {"A": matrix, "b": sides, "c": cost},
            cone,
            start,
            effort.deadline,
            eps_abs=effort.tolerance,
            eps_rel=effort.tolerance,
            eps_infeas=1e-5,
            max_iters=effort.iterations,
        )

    def _exchange(self, answer: Answer, new: Ints) -> Answer | None:
        """Drop the products that are clearly slack and add new ones. Returns a start to match."""
        count = len(self._rows)
        keep = np.ones(len(answer.y), dtype=bool)
        keep[self._permanent : count] = answer.s[self._permanent : count] < 0.02
        kept = self._rows[keep[:count]]
        self._rows = np.concatenate([kept, new])
        if answer.infeasible:
            return None
        y, s = (np.insert(v[keep], len(kept), np.zeros(len(new))) for v in (answer.y, answer.s))
        return answer._replace(y=y, s=s)

    def _certified(self, y: Floats, objective: Floats, size: float) -> Floats:
        """At a solution the rows' products are nonnegative, so taking them off only lowers."""
        products, count = self._products, len(self._products.moments)
        y = y[: len(self._rows)].copy()
        y[self._equations :] = y[self._equations :].clip(min=0)
        rows, rows_size = products.combined(self._rows[count:], y[count:])
        claim = np.zeros_like(self._means)
        claim[products.moment_places] = y[:count] / 2
        return repaired(self._form, objective - rows, claim + claim.T, size + rows_size)

    def _bound(self, y: Floats) -> Floats:
        matrix = self._certified(y * self._unit, self._objective, self._form.objective_size)
        matrix[0, 0] += self._constant
        return matrix

    def _refutation(self, y: Floats) -> Floats:
        """A bound on the objective 0, so a proof of infeasibility wherever it is positive."""
        y = y / (np.abs(y).max() or 1.0)
        return self._certified(y, np.zeros_like(self._objective), 1e5)
