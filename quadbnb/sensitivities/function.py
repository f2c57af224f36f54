"""The answer of an analysis: a bound for any right-hand side, by arithmetic alone."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.files import path_of, write_text
from bnb.problems.validation import number_array
from quadbnb.formats.text import check_version, naming, parse_json, read_text
from quadbnb.sensitivities import storage
from relaxations.sensitivity.envelope import Envelope, Steps


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    """Call it with right-hand sides to get proven bounds on the optimum there.

    They are lower bounds if `sense` is "minimise": +inf where there is proven to be no solution,
    and -inf where nothing is known. With "maximise" they are upper bounds, and the signs swap.
    """

    problem: str
    method: str
    sense: str
    rows: tuple[str, ...]
    rhs: Floats = field(repr=False)
    """The listed points: one line each, with a column for each of `rows`."""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    interrupted: bool = False
    _function: Envelope | Steps = field(repr=False)
    _solved: Mapping[int, dict[str, Any]] = field(default_factory=dict, repr=False)

    def __call__(self, rhs: Any = None, /, **by_row: Any) -> Any:
        """``f(budget=7)``, ``f({"a": [1, 2], "b": 5})``, or an array with `rows` on its last axis.

        With one row, any number or array will do. Arrays given by name are broadcast together.
        """
        if (rhs is None) == (not by_row):
            raise InputError(f"give the right-hand sides once, for: {', '.join(self.rows)}")
        points = self._points(by_row or rhs)
        values = self._function(points.reshape(-1, len(self.rows))).reshape(points.shape[:-1])
        values = (-values if self.sense == "maximise" else values) + 0.0
        return values if values.ndim else float(values)

    def _points(self, given: Any) -> Floats:
        if isinstance(given, Mapping):
            if set(given) != set(self.rows):
                named = ", ".join(map(str, given))
                raise InputError(f"this is a function of {', '.join(self.rows)}, not of {named}")
            columns = [_numbers(row, given[row]) for row in self.rows]
            try:
                return np.stack(np.broadcast_arrays(*columns), axis=-1)
            except ValueError:
                shapes = " and ".join(str(column.shape) for column in columns)
                raise InputError(f"the shapes {shapes} do not fit together") from None
        points = _numbers("rhs", given)
        if len(self.rows) == 1 and points.shape[1:] != (1,):
            return points[..., None]
        if points.shape[-1:] != (len(self.rows),):
            raise InputError(f"each point needs {len(self.rows)} values: {', '.join(self.rows)}")
        return points

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each listed point with its `rhs`, `bound` (None if infinite) and `infeasible`.

        Points that were solved also have `status`, `objective`, `gap` and `solution`, and a
        location problem with distances has the figures of that solution in `travel`.
        """
        hopeless = -math.inf if self.sense == "maximise" else math.inf
        listed = []
        for index, bound in enumerate(self(self.rhs).tolist()):
            values = (
                int(v) if v.is_integer() and abs(v) < 2**53 else v for v in self.rhs[index].tolist()
            )
            solved = self._solved.get(index, {})
            listed.append(
                {
                    "rhs": dict(zip(self.rows, values, strict=True)),
                    "bound": bound if math.isfinite(bound) else None,
                    "infeasible": bound == hopeless or solved.get("status") == "infeasible",
                    **solved,
                }
            )
        return listed

    def to_dict(self) -> dict[str, Any]:
        """All that `save` stores, as plain JSON values."""
        return {
            "format_version": 1,
            **{name: getattr(self, name) for name in ("problem", "method", "sense", "seconds")},
            "interrupted": self.interrupted,
            "rows": list(self.rows),
            "notes": list(self.notes),
            "points": self.points,
            "function": storage.function_data(self._function),
        }

    def to_json(self) -> str:
        """One field, or one point, to a line."""
        lines = []
        for name, value in self.to_dict().items():
            if name == "points":
                points = ",\n".join(f"    {json.dumps(point, allow_nan=False)}" for point in value)
                lines.append(f'  "points": [\n{points}\n  ]')
            else:
                lines.append(f'  "{name}": {json.dumps(value, allow_nan=False)}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """The function as JSON; or, under a name that ends in `.csv`, the table of its points."""
        as_table = path_of(path).suffix.lower() == ".csv"
        write_text(path, storage.points_csv(self.points) if as_table else self.to_json())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A matplotlib figure of the bounds and solutions, saved to `path` if that is given."""
        from quadbnb.sensitivities.plot import draw

        return draw(self.rows, self.rhs, self.points, path)


def _numbers(name: str, value: Any) -> Floats:
    try:
        shape = np.shape(value)
    except ValueError:
        raise InputError(f"{name} is not a regular array of numbers") from None
    return number_array(name, value, shape)


def read_sensitivity(path: str | os.PathLike[str]) -> Sensitivity:
    """Read what `Sensitivity.save` or ``quadbnb sensitivity -o`` wrote. The model is not needed."""
    with naming(path):
        data = parse_json(read_text(path))
        check_version(data)
        return Sensitivity(**storage.fields_from(data))
