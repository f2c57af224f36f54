"""The `nlp` relaxation: Schmitt and Singh's model (1) with continuous variables, in Ipopt."""

import numpy as np
from scipy import sparse

from bnb.common import Floats
from bnb.node import Child, Outcome, Subproblem, Verdict
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.pairs import room_of
from bnb.protocols import Relaxation
from relaxations.balanced.branching import children_of
from relaxations.engines.ipopt import NonlinearProgram


class _Model:
    """min Σ_j C_j (1 − u_j)² over linear rows, on the columns (y, assignment, u, x)."""

    def __init__(self, problem: Balanced, use: Floats) -> None:
        users, sites = use.shape
        self._capacity, self._u = problem.capacity, problem.variables.span("utilisation")
        each_user, each_site, across = (
            sparse.eye_array(users),
            sparse.eye_array(sites),
            np.ones((1, sites)),
        )
        down = np.ones((users, 1))
        loads = sparse.kron(down.T, each_site) @ sparse.diags_array(use.ravel())
        self._matrix = sparse.block_array(
            [
                [None, None, None, sparse.kron(each_user, across)],
                [None, -each_user, None, sparse.kron(each_user, np.arange(sites)[None, :])],
                [None, None, -each_site, loads],
                [-sparse.kron(down, each_site), None, None, sparse.eye_array(users * sites)],
                [sparse.coo_array(across), None, None, None],
            ],
            format="coo",
        )
        self._matrix.eliminate_zeros()
        equal = np.concatenate((np.ones(users), np.zeros(users + sites)))
        self.row_lower = np.concatenate((equal, np.full(users * sites + 1, -np.inf)))
        self.row_upper = np.concatenate((equal, np.zeros(users * sites), [problem.budget]))
        self.jacobian_structure = (
            self._matrix.row.astype(np.int64),
            self._matrix.col.astype(np.int64),
        )
        diagonal = np.arange(self._u.start, self._u.stop)
        self.hessian_structure = (diagonal, diagonal)

    def objective(self, x: Floats) -> float:
        return float(self._capacity @ (1 - x[self._u]) ** 2)

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[self._u] = 2 * self._capacity * (x[self._u] - 1)
        return gradient

    def constraints(self, x: Floats) -> Floats:
        return np.atleast_1d(self._matrix @ x)

    def jacobian(self, x: Floats) -> Floats:
        return self._matrix.data

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        return 2 * factor * self._capacity


class ContinuousModel(Relaxation):
    """Much weaker than the Lagrangian bound, but it holds any convex constraint."""

    def __init__(self, problem: Balanced) -> None:
        self.problem = problem
        self._weight = problem.demand[:, None] * problem.preference
        self._fits = self._weight <= room_of(problem)
        model = _Model(problem, self._weight * self._fits / problem.capacity)
        self._program = NonlinearProgram(model, objective_scale=float(problem.capacity.mean()))

    def solve(self, node: Subproblem) -> Outcome:
        problem, sites = self.problem, np.arange(len(self.problem.capacity))
        first, last = node.lower[len(sites) :, None], node.upper[len(sites) :, None]
        allowed = self._fits & (first <= sites) & (sites <= last) & (node.upper[sites] > 0.5)
        choices = allowed.sum(axis=1, keepdims=True)
        if not choices.all():
            return Outcome(Verdict.INFEASIBLE)
        settled, spread = allowed & (choices == 1), allowed / choices
        lower = np.concatenate((node.lower, np.zeros(len(sites)), settled.ravel()))
        upper = np.concatenate(
            (node.upper, room_of(problem) / problem.capacity, allowed.ravel()), dtype=float
        )
        lower[sites] = np.maximum(lower[sites], settled.any(axis=0))
        use = (self._weight * spread).sum(axis=0) / problem.capacity
        start = np.concatenate((spread.max(axis=0), spread @ sites, use, spread.ravel()))
        # Columns that follow from others get slack, since Ipopt needs an interior.
        lower[problem.variables.span("assignment")] -= 1
        upper[problem.variables.span("assignment")] += 1
        lower[problem.variables.span("utilisation")] = -1
        outcome = self._program.solve(lower, upper, node, start)
        outcome.reduced_cost = None  # it refers to these bounds, not to the node's
        if outcome.x is not None:
            own = len(node.lower)
            outcome.x[:own] = np.clip(outcome.x[:own], node.lower, node.upper)
        return outcome

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        if outcome.x is None:
            return None
        share = outcome.x[self.problem.variables.span("share")].reshape(self._weight.shape)
        doubt = (1 - share.max(axis=1)) * (share * self._weight).sum(axis=1)
        return children_of(self.problem, node, outcome.x, share.argmax(axis=1), doubt)
