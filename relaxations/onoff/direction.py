"""The small dense problem of `newton`, and the Newton system of its dual."""

from __future__ import annotations

from typing import NamedTuple

from bnb.common import Bools, Floats, Ints
from bnb.kernels import kernel


class Reduced(NamedTuple):
    """The problem and its iterate. Arrays over members and switches hold the members first."""

    start: Ints
    """Block b has the members `start[b]:start[b + 1]`."""
    hessian: Floats
    """R, which is zero for the members that are not `coupled`."""
    coupled: Bools
    diagonal: Floats
    cost: Floats
    low: Floats
    high: Floats
    matrix: Floats
    row_lower: Floats
    row_upper: Floats
    tangent: Floats
    """w."""
    multiplier: Floats
    level: Floats
    """t, then z."""
    control: Floats


class Scratch(NamedTuple):
    """Arrays over members, switches and rows, in that order."""

    pull: Floats
    """a, then −p, then −μ, which is the pull on a row's slack."""
    change: Floats
    """Of `pull`, along the Newton direction."""
    centre: Floats
    """Of the proximal terms on t, z and the slacks."""
    weight: Floats
    """Of the proximal terms on t; the inverse of those on z and the slacks."""
    trial: Floats
    """t, z and the slacks at the last point that was looked at."""
    primal: Floats
    """x, z and the slacks at the iterate."""
    softness: Floats
    """By member: `1 / (d + weight)`. By row: the weight of the proximal term on μ."""
    anchor: Floats
    """By member: R·w. By row: the centre of the proximal term on μ."""
    error: Floats
    """The dual's gradient: R·(x − w) by member, and by row what it is missed by."""
    move: Floats
    """By member: the direction of w. By row: the row's own scale."""


@kernel
def newton_direction(
    problem: Reduced, work: Scratch, system: Floats, images: Floats, places: Ints, shares: Floats
) -> tuple[float, float]:
    """Set the Newton direction. Returns the dual's slope along it, and its smooth curvature.

    The response's Jacobian is a sum of terms `stiffness·g·g'`: one for each member strictly within
    its range, and one along (t, 1) for each fractional switch. Each g on which R acts is an
    unknown of the system; the others go straight into the block of the rows.
    """
    members, columns, start = len(problem.tangent), len(problem.level), problem.start
    rows, matrix, level = len(problem.multiplier), problem.matrix, problem.level
    first, member, share, inverse, answer = places[0], places[1], shares[0], shares[1], shares[2]
    flat = system[len(system) - rows * rows :]
    for k in range(rows * rows):
        flat[k] = 0.0
    count = entries = first[0] = 0
    for b in range(columns - members):
        k, begin, end = members + b, start[b], start[b + 1]
        z = level[k]
        if z == 0:
            continue
        along = work.weight[k] if problem.low[k] < z < problem.high[k] else 0.0
        merged = False
        for j in range(begin, end + 1):
            image, stiffness = images[count], along
            if j < end:
                if not problem.low[j] < level[j] < problem.high[j]:
                    continue
                stiffness, tilt = z * work.softness[j], 0.0
                if end - begin == 1 and along > 0:  # the same two terms, with only one through x
                    whole, merged = stiffness + along * level[j] ** 2, True
                    tilt, along, stiffness = (
                        along * level[j] / whole,
                        along * stiffness / whole,
                        whole,
                    )
                for r in range(rows):
                    image[r] = matrix[r, j] + tilt * matrix[r, k]
                if problem.coupled[j]:
                    member[entries], share[entries], entries = j, 1.0, entries + 1
            elif along > 0:
                for r in range(rows):
                    image[r] = matrix[r, k]
                for i in range(begin, begin if merged else end):
                    for r in range(rows):
                        image[r] += level[i] * matrix[r, i]
                    if problem.coupled[i]:
                        member[entries], share[entries], entries = i, level[i], entries + 1
            else:
                continue
            if entries > first[count]:
                inverse[count], first[count + 1], count = 1 / stiffness, entries, count + 1
                continue
            for r in range(rows):
                if image[r] != 0:
                    add_multiple(flat[r * rows :], image, stiffness * image[r])
    size = count + rows
    width = size + 1
    for p in range(count):
        line = system[p * width : (p + 1) * width]
        for q in range(p, width):
            line[q] = 0.0
        for e in range(first[p], first[p + 1]):
            row, factor = problem.hessian[member[e]], share[e]
            line[size] -= factor * work.error[member[e]]
            if entries == count:
                for q in range(p, count):
                    line[q] = factor * share[q] * row[member[q]]
                continue
            for q in range(p, count):
                for i in range(first[q], first[q + 1]):
                    line[q] += factor * share[i] * row[member[i]]
        line[p] += inverse[p]
        for r in range(rows):
            line[count + r] = images[p, r]
    for r in range(rows):
        k, line = columns + r, system[(count + r) * width : (count + r + 1) * width]
        for q in range(r, rows):
            line[count + q] = -flat[r * rows + q]
        line[count + r] -= work.softness[k]
        if problem.row_lower[r] < work.trial[k] < problem.row_upper[r]:
            line[count + r] -= work.weight[k]
        line[size] = -work.error[k]
    _eliminate(system, size, count)
    move, change, rise, bend = work.move, work.change, 0.0, 0.0
    for j in range(members):
        move[j] = work.primal[j] - problem.tangent[j] if problem.coupled[j] else 0.0
    for p in range(count):
        answer[p] = system[size * width + p]
        for e in range(first[p], first[p + 1]):
            move[member[e]] += share[e] * answer[p]
    rise = dot(move[:members], work.error)
    for p in range(count):  # this turns `error` into R times the direction of w
        for e in range(first[p], first[p + 1]):
            add_multiple(work.error, problem.hessian[member[e]], share[e] * answer[p])
    bend = dot(move[:members], work.error)
    for j in range(columns):
        change[j] = -work.error[j] if j < members else 0.0
    for r in range(rows):
        k = columns + r
        change[k] = system[size * width + count + r]
        add_multiple(change, matrix[r], -change[k])
        rise, bend = rise + work.error[k] * change[k], bend + work.softness[k] * change[k] ** 2
    return rise, bend


@kernel(fastmath=True)
def _eliminate(system: Floats, size: int, positive: int) -> None:
    """Solve a symmetric quasi-definite system by LDL', which needs no pivoting (Vanderbei 1995).

    Row i holds the upper triangle and then the right-hand side; the answer becomes row `size`.
    The first so many pivots are positive, and the others negative.
    """
    width = size + 1
    answer = system[size * width : size * width + size]
    for i in range(size):
        line = system[i * width + i : (i + 1) * width]
        before, length = abs(line[0]), width - i
        for p in range(0, i - 3, 4):
            one = system[p * width + i : (p + 1) * width]
            two = system[(p + 1) * width + i : (p + 2) * width]
            three = system[(p + 2) * width + i : (p + 3) * width]
            four = system[(p + 3) * width + i : (p + 4) * width]
            a, b = one[0] * answer[p], two[0] * answer[p + 1]
            c, d = three[0] * answer[p + 2], four[0] * answer[p + 3]
            for q in range(length):
                line[q] -= a * one[q] + b * two[q] + c * three[q] + d * four[q]
        for p in range(i - i % 4, i):
            one = system[p * width + i : (p + 1) * width]
            add_multiple(line, one, -one[0] * answer[p])
        sign = 1.0 if i < positive else -1.0
        answer[i] = sign / max(sign * line[0], 1e-15 * before, 1e-300)
    for i in range(size - 1, -1, -1):
        line = system[i * width + i + 1 : i * width + size]
        answer[i] *= system[i * width + size] - dot(line, answer[i + 1 :])


@kernel(fastmath=True)
def add_multiple(total: Floats, row: Floats, factor: float) -> None:
    """Add `factor·row` to the first entries of `total`."""
    for j in range(len(row)):
        total[j] += factor * row[j]


@kernel(fastmath=True)
def dot(row: Floats, other: Floats) -> float:
    """The product of `row` with the first entries of `other`."""
    total = 0.0
    for j in range(len(row)):
        total += row[j] * other[j]
    return total
