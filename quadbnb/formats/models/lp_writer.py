"""Writing a model whose objective and rows are at most quadratic as an LP file.

The file keeps to what all the usual programs read: plain names, and rows with one side.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bnb.algebra.formula import Formula
from bnb.algebra.monomials import split_quadratic
from bnb.common import InputError
from bnb.files import write_text
from bnb.problems.model import logic
from bnb.problems.model.model import Model
from bnb.problems.model.program import INFINITE, Program, Row
from quadbnb.formats.models.lp_names import SIGNATURE, VERSION, portable, renamings


def _number(value: float, sign: str = "") -> str:
    return f"{value + 0.0:{sign}}".removesuffix(".0")


def _terms(formula: Formula, names: Sequence[str], row: str | None) -> list[str]:
    """The objective, for which `row` is None, names every variable, to keep their order."""
    pairs, rest = split_quadratic(formula)
    if rest.atoms:
        where = "the objective" if row is None else f"the row {row}"
        raise InputError(f"{where} is not linear or quadratic, so an LP file cannot hold it")
    columns = range(len(names)) if row is None else sorted(rest.linear) or [0]
    terms = [f"{_number(rest.linear.get(j, 0.0), '+')} {names[j]}" for j in columns]
    products = [
        f"{_number(value * (2 if row is None else 1), '+')} {names[i]}"
        + ("^2" if i == j else f" * {names[j]}")
        for (i, j), value in pairs.items()
    ]
    if products:
        terms += ["+ [", *products, "] / 2" if row is None else "]"]
    return terms + [_number(rest.constant, "+")] * bool(rest.constant)


def _wrapped(parts: Sequence[str]) -> str:
    """Lines that break only between parts."""
    text = " ".join(part.replace(" ", "\0") for part in parts)
    lines = textwrap.wrap(text, 96, break_long_words=False, break_on_hyphens=False)
    return (" " + "\n   ".join(lines)).replace("\0", " ")


def _sides(lower: float, upper: float) -> dict[str, str]:
    """The right-hand side of each row that is written, by the ending of its name."""
    if lower == upper:
        return {"": f"= {_number(upper)}"}
    above, below = f">= {_number(max(lower, -1e30))}", f"<= {_number(upper)}"
    if math.isfinite(lower) and math.isfinite(upper):
        return {"_lower": above, "_upper": below}
    return {"": below if math.isfinite(upper) else above}


def _statement(program: Program, row: Row, names: Sequence[str]) -> tuple[list[str], Row]:
    """What goes between a row's name and its terms, and the row that follows that."""
    if (found := logic.as_stated_indicator(row, program.binary.item)) is None:
        return [], row
    return [f"{names[found[0]]} = {found[1]} ->"], found[2]


def _semicontinuous(program: Program, row: Row) -> tuple[int, float, float] | None:
    """The column and the range besides zero, unless a later bound has made it something else."""
    if (gap := logic.as_semicontinuous(row)) is None:
        return None
    column, low, high = gap
    lower, upper = program.lower.item(column), program.upper.item(column)
    if low == lower == 0:
        return column, high, upper
    return (column, lower, low) if high == upper == 0 else None


def _lines(program: Program) -> Iterator[str]:
    names = portable(program.names)
    rows, sets, semi = [], [], {}
    for row in program.rows():
        if (ordered := logic.as_ordered_set(row)) is not None:
            sets.append((row.name, *ordered))
        elif (found := _semicontinuous(program, row)) is not None:
            semi[found[0]] = found[1:]
        else:
            opening, row = _statement(program, row, names)
            if any(INFINITE <= abs(side) < math.inf for side in (row.lower, row.upper)):
                raise InputError(f"the row {row.name} has a side that a file takes for infinite")
            rows += [(row, opening, *side) for side in _sides(row.lower, row.upper).items()]
    set_names = [name for name, _, _ in sets]
    row_names = portable([*(row.name + ending for row, _, ending, _ in rows), *set_names])
    yield f"{SIGNATURE}{VERSION}"
    yield from renamings("variable", names, program.names)
    yield from renamings("row", row_names, [*(row.name for row, *_ in rows), *set_names])
    yield "Maximize" if program.maximise else "Minimize"
    yield _wrapped(["obj:", *_terms(program.objective_formula(), names, None)])
    yield "Subject To"
    for name, (row, opening, _, side) in zip(row_names, rows, strict=False):
        yield _wrapped([f"{name}:", *opening, *_terms(row.body, names, row.name), side])
    yield from _variables(program, names, semi)
    yield from ["SOS"] * bool(sets)
    for name, (_, width, members) in zip(row_names[len(rows) :], sets, strict=True):
        weighted = (f"{names[min(member.linear)]}:{k}" for k, member in enumerate(members, 1))
        yield _wrapped([f"{name}: S{width}::", *weighted])
    yield "End"


def _variables(
    program: Program, names: Sequence[str], semi: dict[int, tuple[float, float]]
) -> Iterator[str]:
    is_semi = np.isin(np.arange(len(names)), list(semi))
    binary = program.integer & (program.lower == 0) & (program.upper == 1) & ~is_semi
    yield "Bounds"
    for j, ends in enumerate(zip(program.lower.tolist(), program.upper.tolist(), strict=True)):
        lower, upper = semi.get(j, ends)
        if not binary[j] and (lower, upper) != (0, math.inf):
            yield f" {_number(lower)} <= {names[j]} <= {_number(upper, '+')}"
    kinds = {"Generals": program.integer & ~binary, "Binaries": binary, "Semi-Continuous": is_semi}
    for section, members in kinds.items():
        if members.any():
            yield section
            yield _wrapped([name for name, member in zip(names, members, strict=True) if member])


def write_lp(model: Model, path: Path) -> None:
    if path.suffix.lower() != ".lp":
        raise InputError(f"{path}: a model is written as .lp")
    program = model.program
    try:
        text = "\n".join(_lines(program)) + "\n"
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    write_text(path, text)
