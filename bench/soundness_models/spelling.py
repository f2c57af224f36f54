"""The many ways to write one case, and the model in random units that the solver is given."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import quadbnb as qb
from bnb.algebra import formula, monomials
from bnb.problems.model import logic
from bnb.problems.model.program import Program, Row

from .cases import Case, Column, Function
from .reference import Array


@dataclass(frozen=True)
class Written:
    """Column j of the case is `values[places[j]] / units[j]` in the model."""

    model: qb.Model
    places: Array
    units: Array
    objective_unit: float
    """The model's objective over the case's; negative if the model maximises."""


def vary(case: Case, rng: Generator) -> None:
    """Write the case in another way that has the same optimum."""
    if rng.random() < 0.25:
        case.traits.append("fixed variable")
        value = rng.choice([1.0, rng.uniform(-3, 3)])
        fixed = case.variable(value, value)
        case.objective += (fixed - value) * rng.normal()
        if case.rows:
            at = int(rng.integers(len(case.rows)))
            row = case.rows[at]
            case.rows[at] = row._replace(body=row.body + (fixed - value) * rng.normal())
    if rng.random() < 0.15:
        case.traits.append("bounds as rows")
        for j, (lower, upper, integer) in enumerate(case.columns):
            if not integer and (math.isfinite(lower) or math.isfinite(upper)):
                case.columns[j] = Column(-math.inf, math.inf, False)
                case.require(Function(0.0, {j: 1.0}), lower, upper)
    if rng.random() < 0.25:
        equation = rng.random() < 0.5
        case.traits.append(f"objective variable {'=' if equation else '>='}")
        level = case.variable()
        case.require(level - case.objective, 0, 0 if equation else math.inf)
        case.objective = level


def write(case: Case, rng: Generator, decades: float) -> Written:
    """Shuffle the case, and give it units of up to so many powers of ten either way."""

    def unit() -> float:
        return float(10 ** rng.uniform(-decades, decades))

    lower, upper, integer = (np.array(part) for part in zip(*case.columns, strict=True))
    units = np.where(integer, 1.0, [unit() for _ in integer])
    places, expand = rng.permutation(len(units)), rng.random() < 0.5

    def spell(function: Function) -> formula.Formula:
        linear = {int(places[j]): float(c / units[j]) for j, c in function.linear.items()}
        parts = [formula.Formula(function.constant, linear)]
        for term in function.terms:
            inner = spell(term.first)
            if term.second is not None:
                inner = inner * spell(term.second)
            else:
                is_power = term.kind == "power"
                inner = inner**term.exponent if is_power else formula.apply(term.kind, inner)
            parts.append(inner * term.weight)
        return formula.total(parts)

    rows = []
    for i in rng.permutation(len(case.rows)):
        body, factor = spell(case.rows[i].body), unit() * float(rng.choice([-1, 1]))
        if expand:
            pairs, rest = monomials.split_quadratic(body)
            body = rest + monomials.quadratic(pairs)
        sides = sorted(side * factor for side in case.rows[i][1:])
        rows.append(Row(f"c{i}", body * factor, *sides))
    for k, (width, members) in enumerate(case.sets):
        rows.append(logic.ordered_set_row(f"s{k}", width, places[members].tolist()))
    for j, least in case.gaps:
        rows += logic.semicontinuous(f"x{j}", int(places[j]), least * units[j], math.inf)[2]
    for k, (j, value, (function, *sides)) in enumerate(case.indicators):
        factor = unit()
        row = Row(f"i{k}", spell(function) * factor, *(side * factor for side in sides))
        rows += logic.indicator_rows(row, int(places[j]), value)
    factor = unit() * (-1 if rng.random() < 0.3 else 1)
    order = np.argsort(places)
    domain = (lower * units)[order], (upper * units)[order], integer[order]
    names = [f"x{j}" for j in order]
    program = Program.from_formulas(names, domain, rows, spell(case.objective) * factor, factor < 0)
    case.traits += ["expanded"] * expand + ["maximise"] * (factor < 0) + [f"units 1e±{decades:g}"]
    return Written(qb.Model.from_program(program), places, units, factor)
