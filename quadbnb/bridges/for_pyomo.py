"""Pyomo's solver for the AMPL protocol, taught to pass a start and to read the bound.

Importing this module registers it under the name `quadbnb`.
"""

import re
import shutil
import sysconfig
from pathlib import Path
from typing import Any

from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL

_SIDE = re.compile(r"^(lower_bound|upper_bound)\n0 (\S+)$", re.MULTILINE)


@SolverFactory.register("quadbnb", doc="Branch and bound for MINLP")
class Solver(ASL):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.options.solver = "quadbnb"

    def _default_executable(self) -> str | None:
        return shutil.which("quadbnb") or shutil.which(
            "quadbnb", path=sysconfig.get_path("scripts")
        )

    def warm_start_capable(self) -> bool:
        return True

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        """`solve` has made `options` a copy for this call. Pyomo's own time limit would kill."""
        if keywords.pop("warmstart", False):
            self.options.warmstart = 1
        if (seconds := keywords.pop("timelimit", None)) is not None:
            self.options.time_limit = seconds
        super()._presolve(*arguments, **keywords)

    def process_output(self, code: int) -> Any:
        results = super().process_output(code)
        for side, value in _SIDE.findall(Path(self._soln_file).read_text(errors="replace")):
            setattr(results.problem, side, float(value))
        return results
