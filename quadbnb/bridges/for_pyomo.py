"""Pyomo's solver for the AMPL protocol, answered in the calling process.

Importing this module registers it under the name `quadbnb`.
"""

import contextlib
import dataclasses
import io
import re
import sys
import time
from pathlib import Path
from typing import Any

from pyomo.common.tee import TeeStream
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL

from quadbnb.versions import VERSION

_SIDE = re.compile(r"^(lower_bound|upper_bound)\n0 (\S+)$", re.MULTILINE)


@SolverFactory.register("quadbnb", doc="Branch and bound for MINLP")
class Solver(ASL):
    """Only a solver that was given an `executable` starts a process."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.options.solver = "quadbnb"
        self.result: Any = None
        """quadbnb's own result of the last solve in this process."""

    def _default_executable(self) -> str:
        return "quadbnb"

    def _get_version(self) -> tuple[int, ...]:
        return (*map(int, VERSION.split(".")), 0)

    def warm_start_capable(self) -> bool:
        return True

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        """`solve` has made `options` a copy for this call. Pyomo's own time limit would kill."""
        from quadbnb import ampl
        from quadbnb.options import Options

        if keywords.pop("warmstart", False):
            self.options.warmstart = 1
        if (seconds := keywords.pop("timelimit", None)) is not None:
            self.options.time_limit = seconds
        if "dual" in keywords.get("suffixes", ()):
            self.options.setdefault("duals", 1)
        self._objects, self._components, self.result = {}, [], None
        names = [field.name for field in dataclasses.fields(Options)]
        for name in keywords.keys() & {*names, *ampl.OWN_FLAGS}:
            self.options[name] = keywords.pop(name)
        for name in names:
            as_text = name in ampl.KEYWORDS and isinstance(self.options.get(name), str)
            if name in self.options and not as_text and self._user_executable is None:
                self._objects[name] = self.options.pop(name)
        given = self._objects | dict(self.options)
        if _has_users_code(given) and isinstance(arguments[0], BlockData):
            self._components = list(arguments[0].component_objects(Var))
            free = [v for part in self._components for v in part.values() if not v.fixed]
            keywords |= {"symbolic_solver_labels": True, "export_nonlinear_variables": free}
        if given.get("conflict") or given.get("alternatives"):
            keywords["symbolic_solver_labels"] = True
        self._logged = keywords.get("tee") or keywords.get("logfile")
        super()._presolve(*arguments, **keywords)

    def _execute_command(self, command: Any) -> list[Any]:
        if self._user_executable is not None:
            return super()._execute_command(command)
        from quadbnb import ampl

        log, start = io.StringIO(), time.perf_counter()
        words = command.cmd[command.cmd.index("-AMPL") + 1 :]
        with contextlib.ExitStack() as stack:
            stack.push(_remove_files_after_error)
            if self._logged:
                streams = stack.enter_context(TeeStream(log, *[sys.stdout] * bool(self._tee)))
                stack.enter_context(contextlib.redirect_stderr(streams.STDOUT))
            options = ampl.options_of([f"verbose={bool(self._logged)}", *words], self._objects)
            answer = ampl.answer(self._problem_files[0], options, _views(self._components))
            print(answer.message, file=sys.stderr if self._logged else log)
        self.result, self._last_solve_time = answer.result, time.perf_counter() - start
        return [0, log.getvalue()]

    def process_output(self, code: int) -> Any:
        results = super().process_output(code)
        for side, value in _SIDE.findall(Path(self._soln_file).read_text(errors="replace")):
            setattr(results.problem, side, float(value))
        return results


def _remove_files_after_error(kind: Any, *_: Any) -> None:
    if kind is not None:
        TempfileManager.pop()


def _has_users_code(options: dict[str, Any]) -> bool:
    """Then it needs the names, and the variables that no constraint uses."""
    rules = ("relaxation", "cuts", "heuristics", "branching", "node_selection")
    own = any(not isinstance(options.get(name), str | None) for name in rules)
    return own or any(options.get(n) for n in ("plugin", "plugins", "constraints", "callbacks"))


def _views(components: list[Any]) -> dict[str, Any]:
    """Each variable as an array of its entries' names, with the values of the fixed ones."""
    import numpy as np

    views: dict[str, Any] = {}
    for component in components:
        entries = [float(v.value or 0) if v.fixed else v.name for v in component.values()]
        views |= {v.name: float(v.value or 0) for v in component.values() if v.fixed}
        if component.is_indexed():
            sets = [*component.index_set().subsets()]
            shape = [len(part) if part.isfinite() else 0 for part in sets]
            dense = np.prod(shape) == len(entries)
            views[component.name] = np.array(entries, dtype=object).reshape(shape if dense else -1)
    return views
