"""A proximal method of multipliers with semismooth Newton steps, on a small dense problem.

Minimise `c·x + f·z + ½ x'Rx + Σ d·x²/2z` over `low·z ≤ x ≤ high·z`, bounds on z, and linear rows.
The dual variables are a point w, at which `½ x'Rx` is replaced by its tangent, and the rows'
multipliers μ. They give each member the *pull* `a = A'μ − c − Rw`, and each switch the *price*
`p = f − B'μ`. A member then takes `x = z·t`, where t maximises `h = a·t − ½ d·t²` over its range,
and the switch has the reduced cost `p − Σ h`.

Proximal terms on z, t, the rows' slacks and μ make this dual smooth and strongly concave
(Rockafellar 1976). Its Newton system involves only what is strictly within its bounds (Li, Sun and
Toh 2018), and the line search lets any number of variables enter and leave in one step.
"""

from __future__ import annotations

import math

import numpy as np

from bnb.kernels import kernel
from relaxations.onoff.direction import Reduced, Scratch, add_multiple, dot, newton_direction

CONVERGED, CUT_OFF, UNFINISHED = range(3)
STIFFNESS, ENERGY, CONSTANT, CUTOFF, SHARE, VALUE, TOLERANCE, STEPS, TIGHTER, SIZE = range(10)
"""The entries of `Reduced.control`. ENERGY is a typical block's part of the objective, and
STIFFNESS the weakness of the proximal terms against it. CONSTANT is added to the dual's VALUE. A
fractional point is solved to within this SHARE of its distance from the CUTOFF."""
CONTROLS = 15
"""The entries past those named here are the caller's."""
MOST_STIFFNESS = 1e7
GROWTH = 5.0
ROW_STIFFNESS = 100.0
MEMBER_STIFFNESS = 100.0
MOST_STEPS = 60
MOST_UPDATES = 8
CLEARLY_FRACTIONAL = 1e-3


@kernel(allocates=True)
def maximise_dual(problem: Reduced) -> int:
    """Move the iterate towards the optimum, for a limited number of steps."""
    members, rows = len(problem.tangent), len(problem.multiplier)
    columns = len(problem.level)
    table = np.zeros((10, columns + rows))
    work = Scratch(
        table[0], table[1], table[2], table[3], table[4],
        table[5], table[6], table[7], table[8], table[9],
    )  # fmt: skip
    most = columns + rows + 1
    system, images = np.empty(most * most + rows * rows), np.empty((columns + 1, rows))
    places, shares = np.empty((2, 2 * members + 2), np.int64), np.empty((3, 2 * members + 2))
    _begin(problem, work)
    control, updates, last = problem.control, 0, math.inf
    _recentre(problem, work)
    for _ in range(MOST_STEPS):
        control[STEPS] += 1
        rise, bend = newton_direction(problem, work, system, images, places, shares)
        step = _line_search(problem, work, rise, bend) if rise > 0 else 0.0
        _advance(problem, work, step)
        inner, gap, accurate = _measure(problem, work)
        if control[VALUE] >= control[CUTOFF]:
            return CUT_OFF
        if accurate:
            return CONVERGED
        if inner <= 0.2 * gap or step == 0:
            updates += 1
            if updates == MOST_UPDATES:
                break
            if gap > 0.05 * last:
                control[STIFFNESS] = min(control[STIFFNESS] * GROWTH, MOST_STIFFNESS)
            last = gap
            _recentre(problem, work)
    return UNFINISHED


@kernel
def _begin(problem: Reduced, work: Scratch) -> None:
    """Compute the pulls, and start each slack at its row's activity."""
    members, columns = len(problem.tangent), len(problem.level)
    pull, level, start = work.pull, problem.level, problem.start
    for j in range(members):
        if problem.tangent[j] != 0:
            add_multiple(work.anchor, problem.hessian[j], problem.tangent[j])
    for j in range(columns):
        pull[j] = -problem.cost[j] - work.anchor[j]
        work.trial[j] = level[j] = min(max(level[j], problem.low[j]), problem.high[j])
    for b in range(columns - members):
        work.primal[members + b] = level[members + b]
        for j in range(start[b], start[b + 1]):
            work.primal[j] = level[j] * level[members + b]
    for r in range(len(problem.multiplier)):
        add_multiple(pull, problem.matrix[r], problem.multiplier[r])
        pull[columns + r] = -problem.multiplier[r]
        activity = dot(problem.matrix[r], work.primal)
        work.trial[columns + r] = min(max(activity, problem.row_lower[r]), problem.row_upper[r])


@kernel
def _recentre(problem: Reduced, work: Scratch) -> None:
    """Move the proximal terms to the iterate, and weigh them by the curvature that they face."""
    members, columns, start = len(problem.tangent), len(problem.level), problem.start
    stiffness, trial, weight = problem.control[STIFFNESS], work.trial, work.weight
    total = count = 0.0
    for b in range(columns - members):
        own = 0.01 * abs(work.pull[members + b])
        for j in range(start[b], start[b + 1]):
            own += (problem.hessian[j, j] + 0.01 * problem.diagonal[j]) * trial[j] ** 2
        weight[members + b] = own
        total, count = total + own * trial[members + b], count + trial[members + b]
    if total > 0:
        problem.control[ENERGY] = max(total / count, 0.01 * problem.control[ENERGY])
    energy = problem.control[ENERGY]
    for j in range(len(trial)):
        work.centre[j] = trial[j]
    reach = work.change
    for j in range(members):
        bend = problem.hessian[j, j] + problem.diagonal[j]
        if not bend > 0:
            width = min(problem.high[j] - problem.low[j], max(1.0, abs(trial[j])))
            bend = energy / width**2 if width > 0 else energy
        weight[j] = max(bend / (stiffness * MEMBER_STIFFNESS) - problem.diagonal[j], 0.0)
        work.softness[j], reach[j] = 1 / (problem.diagonal[j] + weight[j]), 1 / bend
    for j in range(members, columns):
        weight[j], reach[j] = 2 * stiffness / (weight[j] + energy), 1 / energy
    for r in range(len(problem.multiplier)):
        scale, row = 0.0, problem.matrix[r]
        for j in range(columns):
            scale = max(scale, row[j] * row[j] * reach[j])
        scale = scale if scale > 0 else 1 / energy
        work.move[columns + r], work.anchor[columns + r] = scale, problem.multiplier[r]
        weight[columns + r] = scale * stiffness * ROW_STIFFNESS
        work.softness[columns + r] = scale / (stiffness * ROW_STIFFNESS)
    _respond(problem, work, 0.0)
    _advance(problem, work, 0.0)


@kernel
def _respond(problem: Reduced, work: Scratch, step: float) -> tuple[float, float]:
    """Set `trial` to the primal response after a step along the direction.

    Returns what the response takes off the dual's slope, and off its second derivative.
    """
    members, columns, start = len(problem.tangent), len(problem.level), problem.start
    pull, change, centre, weight, trial, primal, softness = work[:7]
    low, high, diagonal = problem.low, problem.high, problem.diagonal
    lost = bend = 0.0
    for b in range(columns - members):
        k = members + b
        gain, rate, inside, before = pull[k] + step * change[k], change[k], 0.0, 0.0
        for j in range(start[b], start[b + 1]):
            a = pull[j] + step * change[j]
            t = (a + weight[j] * centre[j]) * softness[j]
            inside += change[j] * change[j] * softness[j] if low[j] < t < high[j] else 0.0
            trial[j] = t = min(max(t, low[j]), high[j])
            gain += t * (a - 0.5 * diagonal[j] * t) - 0.5 * weight[j] * (t - centre[j]) ** 2
            rate, before = rate + t * change[j], before + primal[j] * change[j]
        z = centre[k] + weight[k] * gain
        bend += weight[k] * rate * rate if low[k] < z < high[k] else 0.0
        trial[k] = z = min(max(z, low[k]), high[k])
        lost += z * rate - before - primal[k] * change[k]
        bend += z * inside
    for r in range(len(problem.multiplier)):
        k = columns + r
        slack = centre[k] + weight[k] * (pull[k] + step * change[k])
        if problem.row_lower[r] < slack < problem.row_upper[r]:
            bend += weight[k] * change[k] ** 2
        trial[k] = min(max(slack, problem.row_lower[r]), problem.row_upper[r])
        lost += (trial[k] - primal[k]) * change[k]
    return lost, bend


@kernel
def _advance(problem: Reduced, work: Scratch, step: float) -> None:
    """Take the step at which `trial` was computed, and find the dual's gradient there."""
    members, columns, start = len(problem.tangent), len(problem.level), problem.start
    trial, primal, error = work.trial, work.primal, work.error
    if step != 0:
        add_multiple(work.pull, work.change, step)
        for j in range(members):
            problem.tangent[j] += step * work.move[j]
            work.anchor[j] += step * error[j]
    for b in range(columns - members):
        z = primal[members + b] = problem.level[members + b] = trial[members + b]
        for j in range(start[b], start[b + 1]):
            problem.level[j], primal[j], error[j] = trial[j], z * trial[j], 0.0
    for j in range(members):
        if problem.coupled[j] and primal[j] != problem.tangent[j]:
            add_multiple(error, problem.hessian[j], primal[j] - problem.tangent[j])
    for r in range(len(problem.multiplier)):
        k = columns + r
        problem.multiplier[r], primal[k] = -work.pull[k], trial[k]
        drift = (problem.multiplier[r] - work.anchor[k]) * work.softness[k]
        error[k] = dot(problem.matrix[r], primal) - trial[k] + drift


@kernel
def _line_search(problem: Reduced, work: Scratch, rise: float, smooth: float) -> float:
    """A step near the dual's maximum, by Newton's method on its slope within a bracket."""
    step, short, long, at_short = 1.0, 0.0, 1.0, rise
    at_long = 0.0
    for _ in range(50):
        lost, bend = _respond(problem, work, step)
        slope = rise - step * smooth - lost
        if abs(slope) <= 0.15 * rise or (step == 1 and slope > 0):
            return step
        if slope > 0:
            short, at_short = step, slope
        else:
            long, at_long = step, slope
        step += slope / (smooth + bend)
        if not short < step < long:
            share = min(max(at_short / (at_short - at_long), 0.1), 0.5)
            step = short + share * (long - short)
    _respond(problem, work, short)
    return short


@kernel
def _measure(problem: Reduced, work: Scratch) -> tuple[float, float, bool]:
    """Set the dual's VALUE without its proximal terms, and the TOLERANCE that applies.

    Returns the error that more steps would remove, the whole duality gap, and whether that is
    small enough. A member without curvature or end is charged for a move of its own size.
    """
    members, columns, start = len(problem.tangent), len(problem.level), problem.start
    level, pull, primal, control = problem.level, work.pull, work.primal, problem.control
    value = inner = gap = size = 0.0
    fractional = False
    for b in range(columns - members):
        k = members + b
        best = taken = pull[k]
        for j in range(start[b], start[b + 1]):
            t, a, d = level[j], pull[j], problem.diagonal[j]
            taken += t * (a - 0.5 * d * t)
            if work.weight[j] > 0:
                wanted = a / d if d > 0 else math.copysign(math.inf, a)
                wanted = min(max(wanted, problem.low[j]), problem.high[j])
                t = wanted if math.isfinite(wanted) else t + math.copysign(1 + abs(t), a)
            best += t * (a - 0.5 * d * t)
            if problem.coupled[j]:
                value -= 0.5 * problem.tangent[j] * work.anchor[j]
                inner += 0.5 * (primal[j] - problem.tangent[j]) * work.error[j]
            size += abs(primal[j] * problem.cost[j]) + abs(primal[j] * work.anchor[j])
            size += abs(primal[j] * a)
        most = best * (problem.high[k] if best > 0 else problem.low[k])
        value, gap = value - most, gap + most - level[k] * taken
        fractional |= CLEARLY_FRACTIONAL < level[k] < 1 - CLEARLY_FRACTIONAL
    missed = 0.0
    for r in range(len(problem.multiplier)):
        k, multiplier = columns + r, problem.multiplier[r]
        side = problem.row_lower[r] if multiplier > 0 else problem.row_upper[r]
        if not math.isfinite(side):
            side = primal[k] - math.copysign(math.sqrt(work.move[k] * control[ENERGY]), multiplier)
        miss = work.error[k] - (multiplier - work.anchor[k]) * work.softness[k]
        worth = abs(multiplier) + 0.1 * math.sqrt(control[ENERGY] / work.move[k])
        value, inner = value + multiplier * side, inner + worth * abs(work.error[k])
        gap += multiplier * (primal[k] - side) + worth * (abs(miss) - abs(work.error[k]))
        missed = max(missed, miss * miss / (work.move[k] * control[ENERGY]))
        size += abs(multiplier * side)
    value += control[CONSTANT]
    tolerance = 1e-11 * abs(value) + 1e-14 * (size + control[ENERGY])
    loose = fractional and control[SHARE] > 0
    if loose:
        room = min(control[CUTOFF] - value, 0.05 * max(abs(value), control[ENERGY]))
        tolerance = max(tolerance, control[SHARE] * room)
    control[VALUE], control[TOLERANCE], control[SIZE] = value, tolerance, size
    gap += inner
    settled = loose or (missed < 1e-22 and inner < 1e-3 * tolerance + 1e-15 * size)
    return inner, gap, settled and gap <= tolerance * control[TIGHTER]
