"""Random models of no particular shape, and planning models in the units of their trades."""

import itertools
import math

from numpy.random import Generator

from .cases import Case, Column, Function, Row, dot, total
from .offsets import draw, pick, solved
from .rational import optimum


def _far(rng: Generator, most: int = 11) -> int:
    return pick(rng, 1, 1, -1) * draw(rng, 10, 99) * 10 ** draw(rng, 2, most - 2) + draw(rng, 0, 9)


def _logic(case: Case, rng: Generator, y: list[Function], top: float) -> None:
    """Tie binaries to the amounts `y`, in each of the ways that modellers do."""
    for amount in y:
        (j,), way = amount.linear, draw(rng, 0, 4)
        if way == 0:
            case.gaps.append((j, top / pick(rng, 2, 8, 2**20)))
            case.columns[j] = case.columns[j]._replace(upper=max(top, case.columns[j].upper))
        elif way < 4:
            (on,) = case.binaries(1)
            case.objective += on * draw(rng, 1, 30)
            if way == 1:
                case.indicators.append((*on.linear, 0, Row(amount, -math.inf, 0)))
            else:
                case.require(amount - on * (top * 10 ** draw(rng, 0, 9)), upper=0)
    if rng.random() < 0.3 and len(y) > 1:
        case.sets.append((draw(rng, 1, len(y) - 1), [j for part in y for j in part.linear]))


def planted_rows(rng: Generator) -> Case:
    """Random rows near a far point, with every kind of logic and a linear or quadratic cost."""
    case = Case()
    n = [case.variable(at, at + 2, True) - at for at in (pick(rng, 0, _far(rng)) for _ in range(2))]
    at, top = pick(rng, 0, _far(rng), _far(rng)), pick(rng, 8, 8, 2**20, 2**33)
    free = case.variable(*pick(rng, (at - 9, at + 9), (-math.inf, math.inf), (-1e12, 1e12))) - at
    y = [case.variable(0, pick(rng, top, top, 1e12)) for _ in range(2)]
    parts = [*n, free, *y]
    case.require(free - n[0], -5, 5)
    case.require(total(y), upper=top)
    for _ in range(draw(rng, 1, 3)):
        weights, side = rng.integers(-4, 5, len(parts)), draw(rng, -3, 9)
        sides = pick(rng, (side, math.inf), (side, math.inf), (-math.inf, side), (side, side))
        case.require(dot(weights, parts), *sides)
    case.objective = dot(rng.integers(-9, 10, 3), parts[:3]) + dot(rng.integers(1, 9, 2), y)
    if rng.random() < 0.4:
        first, second = (dot(rng.integers(-2, 3, 2), n) + n[1] * 3 - 1 for _ in range(2))
        case.objective += pick(rng, first**2, first * (second + free))
    _logic(case, rng, y, top)
    return solved(case)


def sheared(rng: Generator) -> Case:
    """A tame model in the variables `u = x + k·y` and `v = y + l·u`, for large whole k and l."""
    case = Case()
    n, x, y = case.binaries(3), case.variable(), case.variable()
    u = x + y * (draw(rng, 1, 9) * 10 ** draw(rng, 1, 4)) - pick(rng, 0, _far(rng, 6))
    v = y + u * pick(rng, 0, 1, draw(rng, 2, 300)) + n[0] * pick(rng, 0, 10 ** draw(rng, 1, 5))
    parts = [*n, u, v]
    case.require(u, -4, 6)
    case.require(v, -5, 3)
    for _ in range(2):
        case.require(dot(rng.integers(-4, 5, 5), parts), draw(rng, -6, 3))
    case.objective = dot(rng.integers(-9, 10, 5), parts)
    if rng.random() < 0.5:
        case.objective += (u - n[1] * 2) ** 2 + (v + n[2] - 1) ** 2 * pick(rng, 1, 1, -1)
    return solved(case)


def padded_rows(rng: Generator) -> Case:
    """A huge multiple of a balance is added to the other rows, or to the cost."""
    case = Case()
    parts = [*case.binaries(3), *(case.variable(0, pick(rng, 8, 16)) for _ in range(3))]
    balance = dot(rng.integers(1, 4, 6), parts) - draw(rng, 5, 20)
    case.require(balance, 0, 0)

    def padding() -> Function:
        return balance * (pick(rng, 0, 1, -1) * 10 ** draw(rng, 3, 9))

    for _ in range(2):
        case.require(dot(rng.integers(-4, 5, 6), parts) + padding(), draw(rng, -6, 6))
    case.objective = dot(rng.integers(-9, 10, 6), parts) + padding()
    return solved(case)


def time_windows(rng: Generator) -> Case:
    """Three jobs in epoch time, kept apart by big Ms or indicators, at a cost of lateness."""
    case, epoch = Case(), 1_700_000_000 * pick(rng, 1, 1000) + draw(rng, 0, 999)
    big, logical = pick(rng, 10**4, 2 * epoch, 10**13), rng.random() < 0.4
    starts = [case.variable(pick(rng, 0, epoch), pick(rng, math.inf, 2 * epoch)) for _ in range(3)]
    lengths, late = rng.integers(5, 60, 3).tolist(), case.variable(0)
    for start in starts:
        case.require(start, epoch + draw(rng, 0, 40), epoch + draw(rng, 60, 300))
        case.require(start - late, upper=epoch + draw(rng, 0, 60))
    for pair in itertools.combinations(range(3), 2):
        (before,) = case.binaries(1)
        for on, (a, b) in enumerate((pair, pair[::-1])):
            if logical:
                row = Row(starts[b] - starts[a], lengths[a], math.inf)
                case.indicators.append((*before.linear, on, row))
            else:
                off = before * -1 + 1 if on else before
                case.require(starts[b] - starts[a] + off * big, lengths[a])
    case.objective = late * draw(rng, 1, 9) + (starts[0] - epoch) * draw(rng, 0, 2)
    return solved(case)


def robust_trend(rng: Generator) -> Case:
    """A line through dated readings by its largest error, which may leave one reading out."""
    case, first = Case(), pick(rng, 1990, 45_000, 20_240_101, 1_700_000_000)
    level, step = pick(rng, 0, 0, abs(_far(rng, 9))), pick(rng, 1, 1, 60)
    slope, intercept, error = case.variable(), case.variable(), case.variable(0)
    out, big = case.binaries(5), 10 ** draw(rng, 3, 9)
    for k, left_out in enumerate(out):
        miss = slope * (first + k * step) + intercept - (level + 3 * k + draw(rng, -20, 20))
        case.require(miss - error - left_out * big, upper=0)
        case.require(miss + error + left_out * big, 0)
    case.require(total(out), upper=1)
    case.objective = error + dot(rng.integers(1, 6, 5), out)
    return solved(case)


def trace_blend(rng: Generator) -> Case:
    """Tonnes of ore with impurities in parts a billion, and a fixed cost for each supplier."""
    case, tonnes, trace = Case(), 2 ** draw(rng, 3, 30), 2.0 ** -draw(rng, 10, 40)
    y = [case.variable(0, pick(rng, tonnes, 1e12)) for _ in range(3)]
    case.require(total(y), tonnes, pick(rng, tonnes, math.inf))
    shares = [draw(rng, 0, 9) * trace * pick(rng, 1, 1, 2**10) for _ in y]
    case.require(dot(shares, y), upper=draw(rng, 2, 7) * trace * tonnes)
    case.objective = dot(rng.integers(10, 60, 3) / tonnes, y)
    _logic(case, rng, y, tonnes)
    return solved(case)


def cascade(rng: Generator) -> Case:
    """Each stage needs a small share of the one before it, and a set-up if it runs at all."""
    case, ratio, stages = Case(), pick(rng, 16, 128, 1024), draw(rng, 3, 4)
    made = [case.variable(0) for _ in range(stages)]
    on, bought = case.binaries(stages), case.binaries(1)[0]
    top = ratio ** (stages - 1) * pick(rng, 1, 1, 2**-10, 2**-20)
    case.require(made[0], top * draw(rng, 1, 5))
    for k in range(1, stages):
        case.require(made[k] * ratio - made[k - 1] + bought * (8 * top * (k == stages - 1)), 0)
    for amount, running in zip(made, on, strict=True):
        case.require(amount - running * (top * pick(rng, 8, 1000, 10**6)), upper=0)
    case.objective = dot(rng.integers(5, 30, stages + 1), [*on, bought]) + made[0] * (1 / top)
    return solved(case)


def round_lots(rng: Generator) -> Case:
    """Lots of shares for a fund of billions, close to target holdings, with the rest in cash."""
    case = Case()
    prices = [draw(rng, 100, 9999) / 4 for _ in range(3)]
    held = [draw(rng, 1, 9) * 10 ** draw(rng, 3, 8) for _ in prices]
    lots, cash = [case.variable(at - 2, at + 2, True) for at in held], case.variable(0)
    fund = sum(price * at for price, at in zip(prices, held, strict=True)) + draw(rng, -999, 999)
    case.require(dot(prices, lots) + cash, fund, fund)
    misses = (n - (at + draw(rng, -3, 3) / 4) for n, at in zip(lots, held, strict=True))
    case.objective = total(miss**2 * 512 for miss in misses) + cash * 0.125
    case.optimum = optimum(case)
    if case.optimum < 2000:  # what three lots too many or too few would cost
        case.columns[:3] = [Column(0, math.inf, True)] * 3
    return case


FAMILIES = (
    planted_rows,
    sheared,
    padded_rows,
    time_windows,
    robust_trend,
    trace_blend,
    cascade,
    round_lots,
)
