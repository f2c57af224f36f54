"""The type of a call such as `a[i]` or `x + y` is worked out once.

numba tries every template of the operator anew at each use, and in each round of its inference.
The answer depends only on the types of the arguments and on the options of the compiler.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler import Flags
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction

_DEFAULTS = {name: option.default for name, option in Flags.options.items()}
_resolve = BaseFunction.get_call_type
_known: dict[Any, tuple[Any, Any]] = {}


def _call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    flags = ConfigStack.top_or_none()
    key = function, context, tuple(args), tuple(dict(kws).items()), flags
    if key not in _known:
        signature = _resolve(function, context, args, kws)
        _known[key] = signature, function._impl_keys[signature.args]
    signature, implementation = _known[key]
    function._impl_keys[signature.args] = implementation
    return signature


def _option_values(flags: Any) -> dict[str, Any]:
    """What `Flags.values` gives, without reading each option as a property."""
    return _DEFAULTS | flags._values


@contextmanager
def remembered_types() -> Iterator[None]:
    """To be entered with numba's compiler lock held. Other users of numba are left alone."""
    usual = BaseFunction.get_call_type, Flags.values
    BaseFunction.get_call_type, Flags.values = _call_type, _option_values
    try:
        yield
    finally:
        BaseFunction.get_call_type, Flags.values = usual
