"""Machine code is made once for a kernel and all that it calls.

numba optimises every callee and makes machine code for it, then links the callee into its caller
and does both again. Only the outermost copy ever runs, so the others are left as they are.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary

_WRAPPER = "_ZN7cpython"
"""How the name of a function begins through which Python can call a kernel."""


class _Library(JITCodeLibrary):
    _linked_only = False

    def finalize(self) -> None:
        names = (function.name for function in self._final_module.functions)
        self._linked_only = not any(name.startswith(_WRAPPER) for name in names)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """numba would set up passes for mere declarations too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self._linked_only:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._linked_only:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen) if self._linked_only else self._codegen


class _CompactLibrary(_Library):
    """Its loops are vectorised but not unrolled, which leaves half as much code to generate."""

    def _optimize_final_module(self) -> None:
        if not self._linked_only:
            tuning = llvm.create_pipeline_tuning_options(speed_level=3)
            tuning.loop_vectorization = True
            tuning.loop_unrolling = tuning.slp_vectorization = False
            builder = llvm.create_pass_builder(self._codegen._tm, tuning)
            builder.getModulePassManager().run(self._final_module, builder)


class _WithoutEnvironment:
    """Code that is never loaded has no slot for its Python environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


@contextmanager
def one_module(context: Any, compact: bool) -> Iterator[None]:
    """To be entered with numba's compiler lock held. It spares the garbage collector too."""
    codegen, collecting = context.codegen(), gc.isenabled()
    usual = codegen._library_class
    codegen._library_class = _CompactLibrary if compact else _Library
    gc.disable()
    try:
        yield
    finally:
        codegen._library_class = usual
        if collecting:
            gc.enable()
