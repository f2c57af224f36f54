"""Writing a model whose objective and rows are at most quadratic as an LP file.

The file keeps to what all the usual programs read: plain names, and rows with one side.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from bnb.algebra.formula import Formula, split_quadratic
from bnb.common import InputError
from bnb.files import write_text
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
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


def _lines(program: Program) -> Iterator[str]:
    names = portable(program.names)
    rows = [
        (row, ending, side)
        for row in program.rows()
        for ending, side in _sides(row.lower, row.upper).items()
    ]
    row_names = portable(row.name + ending for row, ending, _ in rows)
    yield f"{SIGNATURE}{VERSION}"
    yield from renamings("variable", names, program.names)
    yield from renamings("row", row_names, [row.name for row, _, _ in rows])
    yield "Maximize" if program.maximise else "Minimize"
    yield _wrapped(["obj:", *_terms(program.objective_formula(), names, None)])
    yield "Subject To"
    for name, (row, _, side) in zip(row_names, rows, strict=True):
        yield _wrapped([f"{name}:", *_terms(row.body, names, row.name), side])
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    yield "Bounds"
    for j, (lower, upper) in enumerate(
        zip(program.lower.tolist(), program.upper.tolist(), strict=True)
    ):
        if not binary[j] and (lower, upper) != (0, math.inf):
            yield f" {_number(lower)} <= {names[j]} <= {_number(upper, '+')}"
    for section, members in (("Generals", program.integer & ~binary), ("Binaries", binary)):
        if members.any():
            yield section
            yield _wrapped([name for name, member in zip(names, members, strict=True) if member])
    yield "End"


def write_lp(model: Model, path: Path) -> None:
    if path.suffix.lower() != ".lp":
        raise InputError(f"{path}: a model is written as .lp")
    program = model.program
    try:
        text = "\n".join(_lines(program)) + "\n"
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    write_text(path, text)
