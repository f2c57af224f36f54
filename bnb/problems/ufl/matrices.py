"""A positive definite matrix for each customer: the cost is ``xᵀ Q x``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Ints
from bnb.problems.location.costs import PowerCosts, ServiceCosts


class MatrixCosts(ServiceCosts):
    """Each Q is split as D + R, with D diagonal and R positive semidefinite."""

    exponent = 2.0

    def __init__(self, matrices: Floats) -> None:
        self._matrices = matrices
        diagonal = np.einsum("jii->ji", matrices)
        self._refuse(~(diagonal > 0).all(axis=1), "positive definite")
        root = np.sqrt(diagonal)
        unit = matrices / root[:, :, None] / root[:, None, :]
        self._refuse(np.abs(unit - unit.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-9, "symmetric")
        self._matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
        smallest = np.linalg.eigvalsh((unit + unit.transpose(0, 2, 1)) / 2)[:, 0] - 1e-12
        self._refuse(smallest <= 0, "positive definite")
        self.weights = np.ascontiguousarray(diagonal.T)
        self._diagonal = PowerCosts(self.weights * smallest, 2)

    @staticmethod
    def _refuse(bad: np.ndarray, quality: str) -> None:
        if bad.any():
            raise InputError(f"service_matrices[{bad.argmax()}] is not {quality}")

    @staticmethod
    def _on_simplex(matrices: Floats) -> tuple[Floats, Floats]:
        """Minimise each ``xᵀQx`` over x >= 0 with sum one: Lemma 1.1, else a small QP."""
        flows: Any = np.linalg.solve(matrices, np.ones((*matrices.shape[:2], 1)))[..., 0]
        for customer in np.flatnonzero((flows < 0).any(axis=1)):
            from scipy.optimize import nnls

            # Up to scale, x minimises zᵀQz − 2 Σz over z >= 0.
            root = np.sqrt(matrices[customer].diagonal())
            factor = np.linalg.cholesky(matrices[customer] / root / root[:, None])
            target = np.linalg.solve(factor, root.min() / root)
            flows[customer] = nnls(factor.T, target, maxiter=100 * len(root))[0] / root
        flows /= flows.sum(axis=1, keepdims=True)
        return flows.T, np.einsum("ji,jik,jk->j", flows, matrices, flows)

    def cheapest(self, sites: Ints) -> tuple[Floats, Floats]:
        return self._on_simplex(self._matrices[:, sites[:, None], sites])

    def _times(self, flow: Floats) -> Floats:
        return np.einsum("jik,kj->ij", self._matrices, flow)

    def value(self, flow: Floats) -> Floats:
        return (flow * self._times(flow)).sum(axis=0)

    def gradient(self, flow: Floats) -> Floats:
        return 2 * self._times(flow)

    def curvature(self, flow: Floats) -> tuple[Ints, Ints, Floats]:
        high, low = np.tril_indices(len(flow))
        return high, low, 2 * self._matrices[:, high, low].T

    def least(self) -> Iterator[tuple[slice, Floats]]:
        return self._diagonal.least()

    def most(self) -> Floats:
        return self.weights.max(axis=0)

    def benders(self, y: Floats) -> tuple[Floats, Floats]:
        """A tangent of ``xᵀRx`` at the best flows for `y`, plus the perspective cut of D."""
        diagonal = self._diagonal.weights
        sites = np.flatnonzero(y > 1e-9) if (y > 1e-9).any() else np.arange(len(y))
        matrices = self._matrices[:, sites[:, None], sites]
        stretch = 1 / np.maximum(y[sites], 1e-9) - 1
        matrices[:, range(len(sites)), range(len(sites))] += diagonal[sites].T * stretch
        flow = np.zeros(diagonal.shape)
        flow[sites], cost = self._on_simplex(matrices)
        pull = self._times(flow) - diagonal * flow
        margin = 2 * cost - 2 * pull
        share = np.clip(margin / (2 * diagonal), 0, 1)
        return 2 * cost - (flow * pull).sum(axis=0), margin * share - diagonal * share**2
