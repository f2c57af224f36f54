"""Equations that no whole numbers satisfy, which branching on wide ranges would never refute."""

from __future__ import annotations

import math

import numpy as np

from bnb.problems.model.program import Program

MOST_STEPS = 30_000
WIDE = 100
_SIDE = -1


def indivisible_rows(program: Program) -> list[str]:
    """The names of equations such as `t = 4a` and `t = 6b + 3`, the last of which fails; or none.

    Euclid's algorithm, by changes of variables that keep them whole, brings each equation in turn
    to one term. That fixes a variable, which leaves the later ones (Hermite's normal form).
    """
    matrix = program.matrix
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    wide = (program.upper - program.lower > WIDE)[matrix.indices]
    spoils = ~program.integer[matrix.indices] | (matrix.data != np.rint(matrix.data))
    suspect = (program.row_lower == program.row_upper) & (
        np.bincount(row, wide, matrix.shape[0]) > 0
    )
    suspect &= np.bincount(row, spoils, matrix.shape[0]) == 0
    suspect[list(program.nonlinear_rows)] = False
    equations: dict[int, dict[int, int]] = {}
    for i in np.flatnonzero(suspect).tolist():
        span, side = slice(matrix.indptr[i], matrix.indptr[i + 1]), program.row_lower.item(i)
        terms = {
            j: int(a)
            for j, a in zip(matrix.indices[span].tolist(), matrix.data[span], strict=True)
            if a
        }
        if terms and abs(math.remainder(side, math.gcd(*terms.values()))) > 1e-5 * max(
            1, abs(side)
        ):
            return [program.row_names[i]]
        if side.is_integer() and max(map(abs, [side, *terms.values()])) < 2**53:
            equations[i] = terms | {_SIDE: -int(side)}
    return [program.row_names[i] for i in _refuted(equations)]


def _refuted(equations: dict[int, dict[int, int]]) -> list[int]:
    """Each equation says that its terms, with the constant at `_SIDE`, sum to zero."""
    users: dict[int, set[int]] = {}
    for i, terms in equations.items():
        for j in terms:
            users.setdefault(j, set()).add(i)
    behind, steps = {i: {i} for i in equations}, 0
    for i, terms in equations.items():
        while columns := [j for j, a in terms.items() if a and j != _SIDE]:
            pivot = min(columns, key=lambda j: (abs(terms[j]), len(users[j])))
            times = {j: a // terms[pivot] for j, a in terms.items() if a and j != pivot}
            if len(columns) == 1 and terms[_SIDE] % terms[pivot]:
                return sorted(behind[i])
            for k in sorted(k for k in users[pivot] if k >= i and equations[k][pivot]):
                other = equations[k]
                behind[k] |= behind[i]
                for j, factor in times.items():
                    other[j] = other.get(j, 0) - factor * other[pivot]
                    users[j].add(k)
                steps += len(times) * (1 + other[pivot].bit_length() // 64) + len(behind[i]) // 50
                other[pivot] *= len(columns) > 1
                if steps > MOST_STEPS:
                    return []
        if terms[_SIDE]:
            return sorted(behind[i])
    return []
