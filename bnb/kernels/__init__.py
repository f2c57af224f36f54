"""The decorator of every compiled function."""

import functools
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from bnb.kernels.cache import Cache
from bnb.kernels.linking import one_module
from bnb.limits import compiling


def kernel(
    function: Any = None, /, allocates: bool = False, compact: bool = False, **options: Any
) -> Any:
    """Compile a function when it is first called. The options are those of `numba.njit`.

    Division by zero gives infinity or NaN, as in numpy. Only a kernel that `allocates` may
    create arrays; the others run without reference counting. A `compact` kernel compiles sooner
    because its loops are not unrolled.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, compact=compact, **options)
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if not allocates:
        options["_nrt"] = False
    compiled = _Kernel(function, targetoptions=options)
    compiled.compact = compact
    return compiled


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it: with no wrapper for Python."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a copy for each constant that is passed."""
        plain = {name: numba.types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), plain)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    compact = False

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._cache = Cache(self.py_func)
        build = self._compiler.compile

        def timed(*signature: Any) -> Any:
            with compiling(), one_module(self.targetctx, self.compact):
                return build(*signature)

        self._compiler.compile = timed
        options = self.targetoptions | {"no_cpython_wrapper": True}
        self._callee = _Callee(self.py_func, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(getattr(self, "_callee", self))
