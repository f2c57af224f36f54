"""The checks on what a user puts into a model. They change nothing, so a refusal loses nothing."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bnb.algebra.cut import NOT_A_FORMULA, ConvexInequality
from bnb.algebra.formula import Formula
from bnb.algebra.nonlinear import Comparison
from bnb.algebra.printing import entry_name
from bnb.common import Floats, InputError
from bnb.problems.model.program import Row


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [entry_name(name, place) for place in np.ndindex(shape)]


def inequalities(given: Any, place: tuple[int, ...] = ()) -> Iterator[tuple[Any, Comparison]]:
    """Each inequality in nested lists, with its place there."""
    if isinstance(given, Comparison):
        yield place, given
    elif isinstance(given, ConvexInequality):
        raise InputError(NOT_A_FORMULA)
    elif isinstance(given, list | tuple | Iterator) or (
        isinstance(given, np.ndarray) and given.ndim
    ):
        for index, item in enumerate(given):
            yield from inequalities(item, (*place, index))
    else:
        raise InputError(
            "add takes an inequality or equation on variables, such as x.sum() <= 1, "
            f"or a list of them, not {type(given).__name__}"
        )


def row_of(name: str, body: Formula, lower: float, upper: float) -> Row:
    """`lower ≤ body ≤ upper`, with the constant moved to the sides."""
    terms = body.without_constant()
    if not terms.is_finite or math.isnan(body.constant):
        raise InputError(f"row {name} has a coefficient that is not a finite number")
    lower, upper = (side if math.isinf(side) else side - body.constant for side in (lower, upper))
    check_sides("row", [name], [lower], [upper])
    return Row(name, terms, lower, upper)


def check_sides(kind: str, names: Iterable[str], lower: Any, upper: Any) -> None:
    for name, low, high in zip(names, lower, upper, strict=True):
        if low == math.inf or high == -math.inf:
            raise InputError(f"{kind} {name} has the unusable bounds {low} and {high}")


def rows_called(name: str, places: Mapping[str, int]) -> np.ndarray:
    """The number of one row, or the numbers of an array of rows in its shape."""
    if name in places:
        return np.array(places[name])
    found = [label for label in places if label.startswith(f"{name}[")]
    if not found:
        raise InputError(f"the model has no row called {name!r:.40}")
    numbers = np.array([places[label] for label in found])
    last = found[-1][len(name) + 1 : -1].split(",")
    shape = tuple(int(index) + 1 for index in last if index.isdecimal())
    regular = math.prod(shape) == len(found) and found == labels(name, shape)
    return numbers.reshape(shape) if regular else numbers


def given_values(values: Mapping[str, Any], variables: Any, names: Sequence[str]) -> Floats:
    """Values by the name of a variable or block, in column order; NaN where none is given."""
    x = np.full(len(names), np.nan)
    columns = {name: column for column, name in enumerate(names)}
    for name, value in values.items():
        if name not in columns and name not in variables:
            raise InputError(f"the model has no variable called {name}")
        at = np.array(columns[name]) if name in columns else variables[name].columns
        try:
            x[at] = np.asarray(value, dtype=float).reshape(at.shape)
        except (TypeError, ValueError):
            wanted = f"numbers in the shape {at.shape}" if at.shape else "a number"
            raise InputError(f"the solution must give {wanted} for {name}") from None
    return x
