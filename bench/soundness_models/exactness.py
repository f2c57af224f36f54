"""A case with hostile numbers, written as a user would, and its answer judged exactly."""

import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import Generator

import quadbnb as qb

from . import combinations, disguises, magnitudes, offsets
from .cases import Case, Function, Row
from .rational import value
from .spelling import Written

FAMILIES = (*offsets.FAMILIES, *magnitudes.FAMILIES, *combinations.FAMILIES, *disguises.FAMILIES)
EPSILON = sys.float_info.epsilon
Point = Mapping[int, Fraction]


def write(case: Case, rng: Generator) -> Written:
    """Through the public calls. Some cases get other units, as powers of two that round nothing."""
    most = int(rng.choice([0, 0, 0, 30])) * case.any_units
    case.traits += ["other units"] * bool(most)

    def unit() -> float:
        return 2.0 ** int(rng.integers(-most, most + 1))

    model, least, x = qb.Model(), dict(case.gaps), []
    units = np.array([1.0 if column.integer else unit() for column in case.columns])
    for j, ((lower, upper, integer), size) in enumerate(zip(case.columns, units, strict=True)):
        if j in least:
            x.append(model.semicontinuous(f"x{j}", lower=least[j] * size, upper=upper * size))
        else:
            declare = model.integer if integer else model.continuous
            x.append(declare(f"x{j}", (), lower * size, upper * size))

    def spell(function: Function) -> Any:
        parts = [c / units[j] * x[j] for j, c in function.linear.items()] or [0 * x[0]]
        for weight, kind, first, second, exponent in function.terms:
            if kind in ("product", "power"):
                inner = spell(first) ** exponent if second is None else spell(first) * spell(second)
            else:
                inner = getattr(qb.functions, "absolute" if kind == "abs" else kind)(spell(first))
            parts.append(weight * inner)
        return sum(parts[1:], parts[0]) + function.constant

    def inequalities(row: Row) -> list[Any]:
        size = unit()
        body, row = spell(row.body * size), Row(row.body, row.lower * size, row.upper * size)
        if row.lower == row.upper:
            return [body == row.lower]
        below = [body >= row.lower] if row.lower > -math.inf else []
        return below + ([body <= row.upper] if row.upper < math.inf else [])

    for i in rng.permutation(len(case.rows)):
        model.add(inequalities(case.rows[i]), f"c{i}")
    for width, members in case.sets:
        (model.add_sos1, model.add_sos2)[width - 1]([x[j] for j in members])
    for j, on, row in case.indicators:
        model.add_indicator(x[j] if on else 1 - x[j], inequalities(row))
    factor = unit() * (-1.0 if rng.random() < 0.3 else 1.0)
    (model.minimise if factor > 0 else model.maximise)(spell(case.objective * factor))
    return Written(model, np.arange(len(x)), units, factor)


def fault(case: Case, written: Written, result: qb.Result, gap: float) -> str | None:
    """What is false in a result. A difference of one is material in each of these families."""
    optimum, sign = case.optimum, 1 / written.objective_unit
    known = f"the optimum is {float(optimum):.12g}"
    ending = {math.inf: "infeasible", -math.inf: "unbounded"}.get(optimum, "optimal")
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != ending:
        return f"the objective is {result.objective}, and {known}"
    slack = 1e-5 + 1e-6 * abs(optimum) if ending == "optimal" else 0.0
    if result.bound is not None and sign * result.bound > optimum + slack:
        return f"the bound is {sign * result.bound:.12g}, and {known}"
    if result.solution is None or result.objective is None:
        return "there is no solution with it" if result.status == "optimal" else None
    x = {j: Fraction(result.solution["values"][f"x{j}"] / u) for j, u in enumerate(written.units)}
    if (cause := _violation(case, x, "other units" in case.traits)) is not None:
        return cause
    worth, objective = value(case.objective, x), sign * result.objective
    if abs(objective - worth) > 1e-7 + 1e-9 * abs(worth):
        return f"the solution is worth {float(worth):.12g}, not {objective:.12g}"
    allowed = gap * abs(objective) + slack + _rounding(case, case.objective, x)
    gained = 8 * EPSILON * max(map(abs, x.values()))  # from rows that are missed by rounding
    if result.status == "optimal" and not -allowed - gained <= worth - optimum <= allowed:
        return f"the objective is {objective:.12g}, and {known}"
    try:
        qb.check(written.model, result)
    except qb.InvalidSolution as error:
        return f"check refuses a right answer: {error}"
    return None


def _rounding(case: Case, function: Function, x: Point) -> float:
    """What moving each continuous variable by its last two binary digits does to a function."""
    here, columns = value(function, x), enumerate(case.columns)
    moved = ({**x, j: x[j] * Fraction(1 + 2 * EPSILON)} for j, c in columns if not c.integer)
    return float(sum(abs(value(function, there) - here) for there in moved))


def _violation(case: Case, x: Point, rescaled: bool) -> str | None:
    """A row's tolerance is in the user's units, so a rescaled case has only its scale to go by."""
    for j, (lower, upper, integer) in enumerate(case.columns):
        if not lower <= x[j] <= upper or (integer and x[j].denominator > 1):
            return f"x{j} = {float(x[j]):.17g} is outside its domain"
    for width, members in case.sets:
        places = [place for place, j in enumerate(members) if x[j]]
        if places and places[-1] - places[0] >= width:
            return f"a set of type {width} has the values {[float(x[j]) for j in members]}"
    for j, least in case.gaps:
        if 0 < x[j] < least:
            return f"x{j} = {float(x[j]):.17g} is in its gap"
    switched = [row for j, on, row in case.indicators if x[j] == on]
    for i, (body, lower, upper) in enumerate([*case.rows, *switched]):
        activity = value(body, x)
        if not lower <= activity <= upper:
            excess = abs(activity - Fraction(lower if activity < lower else upper))
            rounding = _rounding(case, body, x)
            if excess > (1e-4 + 1e-6 * rounding / EPSILON if rescaled else 1e-6 + rounding):
                return f"row c{i} is violated by {float(excess):.3g}"
    return None
