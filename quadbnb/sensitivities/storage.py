"""The stored form of a sensitivity function. JSON has no infinity, so null stands for it."""

import json
import math
from typing import Any

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.validation import number_array, real_number
from quadbnb.reports.tables import csv_text
from quadbnb.sensitivities.ranges import MOST_SIDES
from relaxations.sensitivity.envelope import Box, Envelope, Piece, Steps


def _with_nulls(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def function_data(function: Envelope | Steps) -> dict[str, Any]:
    if isinstance(function, Steps):
        return {
            "bounds": _with_nulls(function.bounds),
            "infeasible": np.isposinf(function.bounds).tolist(),
            "at_most": function.at_most,
        }
    pieces = [
        {
            "matrix": piece.matrix.tolist(),
            "centre": piece.centre.tolist(),
            "scale": piece.scale.tolist(),
            "lower": _with_nulls(piece.box.lower),
            "upper": _with_nulls(piece.box.upper),
            "refutes": piece.refutes,
        }
        for piece in function.pieces
    ]
    return {
        "loosening": function.loosening.tolist(),
        "integral": function.integral,
        "pieces": pieces,
    }


def open_sites(point: dict[str, Any]) -> list[str] | None:
    """The ids of the sites that are open at a solved point of a location problem."""
    solution = point.get("solution")
    sites = solution.get("open_names", solution.get("open")) if isinstance(solution, dict) else None
    return [str(site) for site in sites] if isinstance(sites, list) else None


def travel_keys(points: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for point in points for key in point.get("travel", ())))


def points_csv(points: list[dict[str, Any]]) -> str:
    """A row for each point. `open` is written as `keep` and `today` take it."""
    keys = ["bound", "infeasible"]
    keys += ["objective", "gap", "status"] * any("status" in point for point in points)
    keys += ["sites", "open"] * any(map(open_sites, points))
    keys += travel_keys(points)
    rows = []
    for point in points:
        cells = point | point.get("travel", {}) | {"infeasible": int(point["infeasible"])}
        if sites := open_sites(point):
            cells |= {"sites": len(sites), "open": ", ".join(sites)}
        rows.append([*point["rhs"].values(), *map(cells.get, keys), 1])
    return csv_text([*points[0]["rhs"], *keys, "format_version"], rows)


def _entry(data: Any, key: str, kind: type = object) -> Any:
    if not isinstance(data, dict) or key not in data:
        raise InputError(f"not a sensitivity function: the key {key!r} is missing")
    if not isinstance(data[key], kind):
        raise InputError(f"{key} is {data[key]!r:.40}, not a {kind.__name__}")
    return data[key]


def _array(data: Any, key: str, shape: tuple[int | None, ...]) -> Floats:
    return number_array(key, _entry(data, key), shape)


def _nullable(data: Any, key: str, size: int | None, null: float) -> Floats:
    values = _entry(data, key, list)
    numbers = number_array(key, [0 if value is None else value for value in values], (size,))
    return np.where([value is None for value in values], null, numbers)


def _piece(data: Any, size: int) -> Piece:
    scale = _array(data, "scale", (size,))
    if scale.min() <= 0:
        raise InputError("a piece's scale must be positive")
    return Piece(
        _array(data, "matrix", (size + 1, size + 1)),
        _array(data, "centre", (size,)),
        scale,
        Box(_nullable(data, "lower", size, -np.inf), _nullable(data, "upper", size, np.inf)),
        _entry(data, "refutes", bool),
    )


def _function(data: dict[str, Any], size: int) -> Envelope | Steps:
    if "bounds" in data and size == 1:
        bounds = _nullable(data, "bounds", None, -np.inf)
        bounds[_array(data, "infeasible", bounds.shape) != 0] = np.inf
        return Steps(bounds, _entry(data, "at_most", bool))
    return Envelope(
        np.sign(_array(data, "loosening", (size,))).astype(np.int64),
        [_piece(piece, size) for piece in _entry(data, "pieces", list)],
        _entry(data, "integral", bool),
    )


def _solved(point: dict[str, Any]) -> dict[str, Any]:
    solved: dict[str, Any] = {"status": _entry(point, "status", str)}
    for key in ("objective", "gap"):
        solved[key] = None if _entry(point, key) is None else real_number(key, point[key])
    if "travel" in point:
        travel = _entry(point, "travel", dict).items()
        solved["travel"] = {key: real_number(key, value) for key, value in travel}
    solution = _entry(point, "solution")
    try:
        json.dumps(solution, allow_nan=False)
    except ValueError:
        raise InputError("a solution holds a number that is not finite") from None
    return solved | {"solution": solution}


def fields_from(data: dict[str, Any]) -> dict[str, Any]:
    """The checked fields of a `Sensitivity`."""
    function, rows = _entry(data, "function", dict), _entry(data, "rows", list)
    if not 0 < len(rows) <= MOST_SIDES or not all(isinstance(row, str) for row in rows):
        raise InputError(f"rows must be a list of 1 to {MOST_SIDES} names")
    if _entry(data, "sense") not in ("minimise", "maximise"):
        raise InputError(f"sense is {data['sense']!r:.40}: it must be minimise or maximise")
    points = _entry(data, "points", list)
    rhs = [[_entry(_entry(point, "rhs"), row) for row in rows] for point in points]
    return {
        **{key: _entry(data, key, str) for key in ("problem", "method", "sense")},
        "rows": tuple(rows),
        "rhs": number_array("rhs", rhs, (None, len(rows))),
        "notes": tuple(map(str, _entry(data, "notes", list))),
        "seconds": real_number("seconds", _entry(data, "seconds")),
        "interrupted": _entry(data, "interrupted", bool),
        "_function": _function(function, len(rows)),
        "_solved": {
            index: _solved(point) for index, point in enumerate(points) if "status" in point
        },
    }
