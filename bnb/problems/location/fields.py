"""Validation of the fields that location problems share."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from bnb.common import InputError
from bnb.problems.validation import number_array, real_number, whole_number


def checked_fields(problem: Any, sites: int, customers: int) -> dict[str, Any]:
    """The demand, counts, limits, names, places and distances in their validated form."""
    data, fields = problem.to_data(), dict[str, Any]()
    if problem.demand is not None:
        fields.update(demand=number_array("demand", problem.demand, (customers,), least=0))
    for key in ("min_open", "max_open"):
        if key in data:
            fields.update(**{key: whole_number(key, data[key])})
    for key in ("unserved_cost", "max_opening_cost"):
        if key in data:
            fields.update(**{key: real_number(key, data[key], 0)})
    if not isinstance(problem.geographic, bool | np.bool_):
        raise InputError(f"geographic is {problem.geographic!r:.40}: it must be true or false")
    for what, count in (("site", sites), ("customer", customers)):
        for key in (f"{what}_names", f"{what}_labels"):
            if (names := data.get(key)) is None:
                continue
            if isinstance(names, str) or not isinstance(names, Collection) or len(names) != count:
                raise InputError(f"{key} must be a list of {count} names")
            fields.update(**{key: tuple(str(name) for name in names)})
        if (key := f"{what}_coordinates") in data:
            fields.update(**{key: number_array(key, data[key], (count, 2))})
    if problem.distances is not None and problem.lengths is None:
        shape = (sites, customers)
        table = number_array("distances", problem.distances, shape, least=0, unusable=True)
        fields.update(distances=table)
    if not isinstance(problem.distance_unit, str | None):
        raise InputError(f"distance_unit is {problem.distance_unit!r:.40}, not text")
    if isinstance(problem.max_distance, float) and problem.max_distance == math.inf:
        fields.update(max_distance=None)
    elif problem.max_distance is not None:
        fields.update(max_distance=real_number("max_distance", problem.max_distance, 0))
        if not problem.has_distances:
            raise InputError("max_distance needs distances, or the coordinates of all places")
    return fields
