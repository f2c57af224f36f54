"""A model as text, for reading."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bnb.algebra.printing import number_text, row_text, text
from bnb.problems.model.program import Program

MOST_LINES = 40
"""Of rows, and of variables."""


def listing(program: Program, blocks: Mapping[str, tuple[int, ...]]) -> str:
    label = program.names.__getitem__
    sense = "maximise" if program.maximise else "minimise"
    rows = [
        f"{name}: "
        + row_text(program.row_formula(i), program.row_lower[i], program.row_upper[i], label)
        for i, name in enumerate(program.row_names[:MOST_LINES])
    ]
    variables = list(_variables(program, blocks))
    lines = [sense, f"  {text(program.written.formula, label)}"]
    for title, entries, count in (
        ("subject to", rows, len(program.row_names)),
        ("variables", variables[:MOST_LINES], len(variables)),
    ):
        more = [f"... and {count - MOST_LINES} more"] * (count > MOST_LINES)
        lines += [title] * bool(count) + [f"  {entry}" for entry in (*entries, *more)]
    return "\n".join(lines)


def _variables(program: Program, blocks: Mapping[str, tuple[int, ...]]) -> Iterator[str]:
    """One line for each run of a block's variables that have the same kind and bounds."""
    traits = np.stack((program.lower, program.upper, program.integer))
    changes = np.flatnonzero((traits[:, 1:] != traits[:, :-1]).any(axis=0)) + 1
    ends = np.cumsum([math.prod(shape) for shape in blocks.values()])
    starts = np.unique(np.r_[0, changes, ends].clip(max=len(program.names))).tolist()
    for start, stop in zip(starts, starts[1:], strict=False):
        names = program.names[start:stop]
        shown = ", ".join(names if len(names) <= 4 else (names[0], "...", names[-1]))
        lower, upper, whole = traits[:, start]
        span = f"from {number_text(lower)} to {number_text(upper)}"
        kind = "integer" if whole else "continuous"
        yield f"{shown}: " + ("binary" if whole and (lower, upper) == (0, 1) else f"{kind}, {span}")
