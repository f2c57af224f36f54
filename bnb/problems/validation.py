"""Checks on users' numbers, with messages that name the entry at fault."""

import numbers
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Ints, InvalidSolution

LARGEST = 1e100
"""Sums and products of numbers below this cannot overflow."""


def number_array(
    name: str,
    value: Any,
    shape: tuple[int | None, ...],
    *,
    least: float | None = None,
    unusable: bool = False,
) -> Floats:
    """A private, contiguous float copy of `value`. None in `shape` allows any length but zero.

    With `unusable`, an entry may be infinite, or None for the same.
    """
    if isinstance(value, np.ndarray) and hasattr(value, "filled"):
        value = np.where(np.ma.getmaskarray(value), np.nan, value)  # masked entries are missing
    try:
        array = np.asarray(value)
    except ValueError:
        array = None
    if unusable and array is not None and array.dtype == object:
        array = np.where(np.equal(array, np.array(None)), np.inf, array)
        value = array.tolist()
    if array is None or array.dtype.kind not in "fiub":
        entries = value.tolist() if isinstance(value, np.ndarray) else value
        _find_fault(name, entries, len(shape), unusable)
    try:
        array = np.array(value if array is None else array, dtype=float, order="C")
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name} is not a regular array of numbers") from None
    if array.ndim != len(shape):
        raise InputError(f"{name} has {array.ndim} dimensions, expected {len(shape)}")
    for axis, (found, wanted) in enumerate(zip(array.shape, shape, strict=True)):
        if found != wanted and (wanted is not None or found == 0):
            raise InputError(
                f"{name}{'[0]' * axis} has {found} entries, expected {wanted or 'at least 1'}"
            )
    if array.size == 0:
        return array
    low, high = array.min(), array.max()
    if not -LARGEST < low <= high < LARGEST:
        bad, rule = ~(np.abs(array) < LARGEST), "it must be finite and below 1e100"
        if unusable:
            bad &= array != np.inf
            rule += ", or null or infinity for a pair that cannot be used"
        if bad.any():
            _refuse(name, array, bad, rule)
    if least is not None and low < least:
        rule = "it must not be negative" if least == 0 else f"it must be at least {least:g}"
        _refuse(name, array, array < least, rule)
    return array


def _refuse(name: str, array: Floats, bad: Any, rule: str) -> None:
    place = np.unravel_index(int(np.argmax(bad)), array.shape)
    raise InputError(f"{name}{''.join(f'[{i}]' for i in place)} is {array[place]:g}: {rule}")


def _find_fault(name: str, value: Any, dimensions: int, unusable: bool) -> None:
    """Raise for the first ragged list or entry that is no number."""
    if dimensions == 0:
        if not isinstance(value, numbers.Real) and not (unusable and value is None):
            raise InputError(f"{name} is {value!r:.40}, not a number")
        return
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{name} is {value!r:.40}, not a list")
    for i, entry in enumerate(value):
        _find_fault(f"{name}[{i}]", entry, dimensions - 1, unusable)
        if dimensions > 1 and len(entry) != len(value[0]):
            raise InputError(
                f"{name}[{i}] has {len(entry)} entries, but {name}[0] has {len(value[0])}"
            )


def whole_number(name: str, value: Any, least: int = 0) -> int:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value < 2**62 or value != int(value):
        raise InputError(f"{name} is {value!r:.40}: it must be a whole number, at least {least}")
    return int(value)


def real_number(name: str, value: Any, least: float = -LARGEST) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value < LARGEST:
        floor = "" if least == -LARGEST else f", at least {least:g}"
        raise InputError(f"{name} is {value!r:.40}: it must be a finite number{floor}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} is {value!r:.40}: it must be true or false")
    return bool(value)


def indices(solution: Any, key: str, count: int, *, distinct: bool = True) -> Ints:
    """``solution[key]`` as whole numbers below `count`. Raises InvalidSolution."""
    if not isinstance(solution, dict) or key not in solution:
        raise InvalidSolution(f"the solution has no {key!r}")
    try:
        found = np.asarray(solution[key])
    except ValueError:
        found = np.asarray(None)
    if found.dtype.kind == "f" and (np.abs(found) < 2**53).all() and not (found % 1).any():
        found = found.astype(np.int64)  # as R, MATLAB and pandas write whole numbers
    if found.ndim != 1 or (found.size and found.dtype.kind not in "iu"):
        raise InvalidSolution(f"{key} must be a list of whole numbers")
    found = found.astype(np.int64)
    few = set(found[:64].tolist())  # for a few open sites this is quicker than numpy
    if 0 < len(few) == len(found) and min(few) >= 0 and max(few) < count:
        return found
    if found.size and not 0 <= found.min() <= found.max() < count:
        bad = found[(found < 0) | (found >= count)][0]
        raise InvalidSolution(f"{key} holds {bad}, outside 0 to {count - 1}")
    if distinct and found.size and (uses := np.bincount(found)).max() > 1:
        raise InvalidSolution(f"{key} holds {uses.argmax()} more than once")
    return found
