"""What all arrays of expressions share: each numpy function does the right thing, or refuses."""

from __future__ import annotations

import functools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from bnb.algebra.printing import array_text
from bnb.algebra.univariate import UNARY
from bnb.common import InputError


class Symbolic(ABC):
    """An array of functions of a problem's variables."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]
    __pandas_priority__ = 10_000  # makes `series * expression` call our reflected method
    generality = 0
    """Arrays of different kinds are joined as the most general of them."""
    shape: Any
    sources: frozenset[Any]
    """The blocks and names that its columns came from."""

    @property
    @abstractmethod
    def formulas(self) -> NDArray[Any]: ...

    @abstractmethod
    def nonlinear(self) -> Any:
        """The same array, in the form that takes any function."""

    @staticmethod
    @abstractmethod
    def joined(parts: Sequence[Any]) -> Any:
        """The entries of several arrays, or of plain numbers, in one vector."""

    @abstractmethod
    def _summed(self, axis: int | None) -> Any: ...

    @abstractmethod
    def __getitem__(self, key: Any) -> Any: ...

    @abstractmethod
    def reshape(self, *shape: Any) -> Any: ...

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single expression has no length")
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def ravel(self) -> Any:
        return self.reshape(-1)

    flatten = ravel

    def sum(self, axis: Any = None, **_numpy_options: Any) -> Any:
        """Of numpy's further options, `keepdims` is honoured and the others are refused."""
        keep = _numpy_options.pop("keepdims", False)
        for name, value in _numpy_options.items():
            if value is not None:
                raise InputError(f"a sum of expressions does not take the option {name}")
        if not keep and not isinstance(axis, tuple):
            return self._summed(axis)
        axes = range(self.ndim) if axis is None else normalize_axis_tuple(axis, self.ndim)
        result = functools.reduce(lambda part, k: part._summed(k), sorted(axes)[::-1], self)
        kept = [1 if k in axes else length for k, length in enumerate(self.shape)]
        return result.reshape(kept) if keep else result

    def mean(self, axis: Any = None, **_numpy_options: Any) -> Any:
        total = self.sum(axis, **_numpy_options)
        return total * (total.size / self.size)

    def dot(self, other: Any) -> Any:
        return _dot(self, other)

    def __abs__(self) -> Any:
        return self.nonlinear().apply("abs")

    def __pos__(self) -> Any:
        return self

    def __bool__(self) -> bool:
        raise InputError(
            "an expression has no truth value; ask point.value() or model.value() for its number"
        )

    def _strict(self, _other: Any) -> Any:
        raise InputError(
            "expressions are compared with <=, >= or ==, and not with <, > or !=; "
            "in where(), write the opposite and swap the branches"
        )

    __lt__ = __gt__ = __ne__ = _strict

    def __repr__(self) -> str:
        return array_text(self.shape, lambda place: self[place].formulas.item(), self.sources)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        """An array of single expressions.

        scipy.sparse hands a product over to us only if this is one opaque object, and says
        nothing of who is asking, so it is known by its module.
        """
        if dtype is not None and np.dtype(dtype) != object:
            raise InputError("an expression is not an array of numbers; ask for its value first")
        by_sparse = sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse")
        entries = np.empty(() if by_sparse else self.shape, dtype=object)
        for place in np.ndindex(entries.shape):
            entries[place] = self[place]
        return entries

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if "out" in options:
            raise InputError("an array of numbers cannot hold expressions: write a = a + x")
        if method != "__call__" or options or name not in (*_OPERATORS, *_UFUNCS):
            raise _refusal(name if method == "__call__" else f"{name}.{method}")
        if name in _UFUNCS:
            return _UFUNCS[name](*inputs)
        left, right = inputs
        forward, reflected = (f"__{word}__" for word in _OPERATORS[name])
        result = getattr(left, forward)(right) if isinstance(left, Symbolic) else NotImplemented
        if result is NotImplemented and isinstance(right, Symbolic):
            result = getattr(right, reflected)(left)
        return result

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if options.get("out") is not None or function.__module__ not in ("numpy", "numpy.linalg"):
            raise _refusal(name)
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*arguments, **options)
        if name in _MOVING:
            return _moved(function, _MOVING[name], arguments, options)
        if name not in _ARITHMETIC:
            raise _refusal(name)
        entries = (np.asarray(a) if isinstance(a, Symbolic) else a for a in arguments)
        named = {k: np.asarray(v) if isinstance(v, Symbolic) else v for k, v in options.items()}
        return packed(function(*entries, **named))


def _refusal(name: str) -> InputError:
    return InputError(f"numpy's {name} does not apply to expressions; see quadbnb.functions")


def packed(value: Any) -> Any:
    """A list or numpy array that holds expressions, as one array of ours; else `value` itself."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return value
    items = [packed(item) for item in value]
    return np.stack(items) if any(isinstance(item, Symbolic) for item in items) else value


def _moved(function: Any, data: tuple[int, ...], arguments: Any, options: Any) -> Any:
    """Let the function move the entries' numbers about, and then fetch them. Number 0 is zero."""
    parts: list[Any] = [0.0]
    count = 1

    def numbered(value: Any, nested: bool) -> Any:
        nonlocal count
        if nested and isinstance(value, list | tuple):
            return [numbered(item, function is np.block) for item in value]
        value = packed(value)
        parts.append(value if isinstance(value, Symbolic) else np.asarray(value, dtype=float))
        count += parts[-1].size
        return np.arange(count - parts[-1].size, count).reshape(parts[-1].shape)

    if len(arguments) <= max(data):
        raise InputError(f"give numpy's {function.__name__} its arrays without keywords")
    takes_list = function.__name__.endswith(("stack", "concatenate", "block"))
    given = [numbered(a, takes_list) if k in data else a for k, a in enumerate(arguments)]
    if any(isinstance(other, Symbolic) for other in (*given, *options.values())):
        raise _refusal(function.__name__)
    kind = max(parts, key=lambda part: getattr(part, "generality", -1))
    entries, places = kind.joined(parts), function(*given, **options)
    return [entries[at] for at in places] if isinstance(places, list) else entries[places]


def _dot(a: Any, b: Any) -> Any:
    a, b = packed(a), packed(b)
    if not np.ndim(a) or not np.ndim(b):
        return a * b
    return a @ b


def _largest(array: Any, axis: int | None = None) -> Any:
    return array.nonlinear().largest(axis)


def _maximum(first: Any, second: Any) -> Any:
    shape = np.broadcast_shapes(np.shape(first), np.shape(second))
    return _largest(np.stack([np.broadcast_to(each, shape) for each in (first, second)]), 0)


def _norm(x: Any, ord: Any = None, axis: int | None = None) -> Any:
    if x.ndim > 1 and axis is None and ord not in (None, "fro"):
        raise _refusal(f"norm of order {ord} for matrices")
    return x.nonlinear().norm(axis, 2 if ord in (None, "fro") else ord)


def _applying(name: str) -> Callable[[Any], Any]:
    return lambda x: x.nonlinear().apply(name)


_OPERATORS = {
    "add": ("add", "radd"), "subtract": ("sub", "rsub"), "multiply": ("mul", "rmul"),
    "divide": ("truediv", "rtruediv"), "power": ("pow", "rpow"), "matmul": ("matmul", "rmatmul"),
    "less_equal": ("le", "ge"), "greater_equal": ("ge", "le"), "equal": ("eq", "eq"),
    "less": ("lt", "gt"), "greater": ("gt", "lt"), "not_equal": ("ne", "ne"),
}  # fmt: skip
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{function.value.__name__: _applying(name) for name, function in UNARY.items()},
    **{name: _applying(name) for name in ("log10", "sqrt", "cosh", "ceil")},
    "absolute": abs,
    "fabs": abs,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / math.log(2),
    "maximum": _maximum,
    "minimum": lambda a, b: -_maximum(np.negative(a), np.negative(b)),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: a.size if axis is None else a.shape[axis],
    "sum": lambda a, axis=None, **options: a.sum(axis, **options),
    "mean": lambda a, axis=None, **options: a.mean(axis, **options),
    "dot": _dot,
    "norm": _norm,
    **dict.fromkeys(("max", "amax"), _largest),
    **dict.fromkeys(("min", "amin"), lambda a, axis=None: -_largest(-a, axis)),
}
_MOVING = {
    "append": (0, 1),
    "where": (1, 2),
    **dict.fromkeys(
        (
            "array_split", "atleast_1d", "atleast_2d", "block", "broadcast_to", "column_stack",
            "concatenate", "copy", "delete", "diag", "diagflat", "diagonal", "expand_dims", "flip",
            "fliplr", "flipud", "hstack", "moveaxis", "ravel", "repeat", "reshape", "roll",
            "split", "squeeze", "stack", "swapaxes", "take", "tile", "transpose", "tril", "triu",
            "vstack",
        ),
        (0,),
    ),
}  # fmt: skip
"""The functions that only move entries, with the places of the arguments that hold them."""
_ARITHMETIC = (
    "cumsum", "diff", "einsum", "inner", "kron", "outer", "prod", "tensordot", "trace",
)  # fmt: skip
"""The functions that only add and multiply entries, which numpy can do one by one."""
