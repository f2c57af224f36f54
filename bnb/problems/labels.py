"""pandas objects among a problem's data: their labels are matched to its names, or refused."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bnb.common import InputError


def is_pandas(value: Any) -> bool:
    """Whether this is a Series or a DataFrame. It does not import pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def matched(data: Mapping[str, Any], axes: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """The pandas objects in `data` as arrays, in the order of the names.

    `axes` says what the axes of each key count, such as "site", whose names are under `site_names`.
    Where there are no names, the labels on all axes of one kind must agree.
    """
    arrays, first = {}, dict[str, tuple[str, list[str]]]()
    for key, kinds in axes.items():
        if not is_pandas(value := data.get(key)):
            continue
        assert value is not None
        for axis, (what, index) in enumerate(zip(kinds, value.axes, strict=False)):
            labels, names = [*map(str, index)], data.get(f"{what}_names")
            numbers = [*map(str, range(len(labels)))]
            unlabelled = index.name is None and labels == numbers and index.dtype.kind == "i"
            if names is None or isinstance(names, str) or not np.iterable(names):
                # Row numbers are compared only with row numbers, which may have been shuffled.
                groups = [what] * (not unlabelled) + [f"{what}s"] * (set(labels) == set(numbers))
                for other, order in (first.setdefault(group, (key, labels)) for group in groups):
                    if order != labels:
                        cause = f"label the {what}s differently, or in another order"
                        raise InputError(f"{key} and {other} {cause}; reindex one by the other")
            elif not unlabelled and not _is_index_of(names, index):
                value = value.take(_order(key, what, labels, [*map(str, names)]), axis=axis)
        arrays[key] = value.to_numpy()
    return arrays


def _is_index_of(names: Any, index: Any) -> bool:
    """As it is for two columns of one frame."""
    return is_pandas(names) and names.index.equals(index) and names.index.name == index.name


def _order(key: str, what: str, labels: list[str], names: list[str]) -> list[int]:
    places, known = {label: k for k, label in enumerate(labels)}, set(names)
    faults = [
        *(f"its label {label!r:.40} is not among them" for label in places if label not in known),
        *(f"it lacks {name!r:.40}" for name in names if name not in places),
        *(f"it repeats {label!r:.40}" for k, label in enumerate(labels) if places[label] != k),
        *["they are not all different"] * (len(known) < len(names)),
    ]
    if faults and labels != names:
        raise InputError(
            f"{key} cannot be matched to {what}_names: {faults[0]}. "
            "If it is already in their order, pass its .to_numpy()"
        )
    return [*range(len(names))] if faults else [places[name] for name in names]
