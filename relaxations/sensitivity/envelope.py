"""Bounding functions as plain numbers. They bound a minimum; +inf says "proven infeasible"."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    @classmethod
    def around(cls, points: Floats) -> "Box":
        return cls(points.min(axis=0), points.max(axis=0))

    @classmethod
    def everywhere(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))


class Piece(NamedTuple):
    """``z' matrix z`` with ``z = (1, (b − centre) / scale)``, proven for the sides b in `box`."""

    matrix: Floats
    centre: Floats
    scale: Floats
    box: Box
    refutes: bool = False
    """If so it is no bound on the objective: where it is positive, there is no solution."""

    @classmethod
    def refuting(cls, box: Box) -> "Piece":
        """There is no solution anywhere in the box."""
        size = len(box.lower)
        matrix = np.zeros((size + 1, size + 1))
        matrix[0, 0] = 1.0
        return cls(matrix, np.zeros(size), np.ones(size), box, refutes=True)

    def __call__(self, points: Floats) -> Floats:
        inside = ((points >= self.box.lower) & (points <= self.box.upper)).all(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            t = (points - self.centre) / self.scale
            slopes = t @ self.matrix[1:, 1:] + 2 * self.matrix[0, 1:]
            values = self.matrix[0, 0] + np.einsum("ij,ij->i", slopes, t)
        values = np.where(inside & np.isfinite(values), values, -np.inf)
        return np.where(values > 0, np.inf, -np.inf) if self.refutes else values


@dataclass
class Envelope:
    """The largest of several pieces."""

    loosening: Ints
    """For each side: +1 if raising it only adds solutions, −1 if lowering does, 0 if neither."""
    pieces: list[Piece] = field(default_factory=list)
    integral: bool = False
    """Whether the values are rounded up, since the objective is always a whole number."""

    def __call__(self, points: Floats) -> Floats:
        """One bound for each row of `points`."""
        best = np.full(len(points), -np.inf)
        for piece in self.pieces:
            # What holds for a looser side holds for a tighter one.
            floor = np.where(self.loosening > 0, piece.box.lower, -np.inf)
            ceiling = np.where(self.loosening < 0, piece.box.upper, np.inf)
            np.maximum(best, piece(np.clip(points, floor, ceiling)), out=best)
        if self.integral:
            finite = np.isfinite(best)
            raw = best[finite]
            best[finite] = np.maximum(raw, np.ceil(raw - 1e-6 - 1e-11 * np.abs(raw)))
        return best


@dataclass
class Steps:
    """A bound for each number of sites, from none to all."""

    bounds: Floats
    at_most: bool
    """Whether the number is an upper limit; if not, it is to be met exactly."""

    def __call__(self, points: Floats) -> Floats:
        count, sites = points[:, 0], len(self.bounds) - 1
        values = self.bounds[np.clip(count, 0, sites).astype(np.int64)]
        possible = self.at_most | ((count <= sites) & (count == np.rint(count)))
        return np.where(possible & (count >= 0), values, np.inf)

    def raise_to(self, bounds: Floats) -> None:
        self.bounds = np.fmax(self.bounds, bounds)
        if self.at_most:
            self.bounds = np.maximum.accumulate(self.bounds[::-1])[::-1]
