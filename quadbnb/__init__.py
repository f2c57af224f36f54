"""Branch and bound for quadratic facility location, its 0-1 relatives and MINLP.

This is the only public module. Names load on first use, so that importing it is quick.
"""

import typing

from quadbnb.installation import check_installation as _check_installation
from quadbnb.installation import import_after as _import_after
from quadbnb.versions import VERSION as _VERSION

__version__ = _VERSION
_check_installation()
_import_after("pyomo.environ", "quadbnb.bridges.for_pyomo")  # Pyomo finds no plugins by itself

if typing.TYPE_CHECKING:
    from bnb.algebra import functions
    from bnb.algebra.cut import Convex, Cut
    from bnb.algebra.expressions import Expression
    from bnb.common import InputError, InvalidSolution, PluginError
    from bnb.events import Event
    from bnb.node import Node
    from bnb.problems.balanced import Balanced
    from bnb.problems.cfl import CFL
    from bnb.problems.model.model import Model
    from bnb.problems.pmedian import PMedian
    from bnb.problems.qap import QAP
    from bnb.problems.qmst import QMST
    from bnb.problems.structured import Structure, StructuredProblem
    from bnb.problems.ufl import UFL, CostFunction
    from bnb.result import Result, Status
    from bnb.search.plugins import Scheduled
    from bnb.search.point import Context, Point
    from heuristics.balanced.greedy import BalancedGreedy
    from quadbnb.bridges import CvxpySolver, PyomoSolver
    from quadbnb.checking import check
    from quadbnb.compiling import compile as compile
    from quadbnb.experiments.outcome import Experiment, read_experiment
    from quadbnb.experiments.running import experiment
    from quadbnb.formats.cases import write_solution
    from quadbnb.formats.instances import read, write
    from quadbnb.formats.results import read_result
    from quadbnb.generators import generate
    from quadbnb.reports import plot, search_tree, write_cuts, write_report, write_tree
    from quadbnb.sensitivities.analysis import sensitivity
    from quadbnb.sensitivities.function import Sensitivity, read_sensitivity
    from quadbnb.solving import solve
    from quadbnb.verifying import verify_cuts
    from relaxations.levelling.history import LevellingHistory, levelling
    from relaxations.plugin import Bound

_HOMES = {
    "bnb.algebra.cut": ("Convex", "Cut"),
    "bnb.algebra.expressions": ("Expression",),
    "bnb.common": ("InputError", "InvalidSolution", "PluginError"),
    "bnb.events": ("Event",),
    "bnb.node": ("Node",),
    "bnb.problems.balanced": ("Balanced",),
    "bnb.algebra": ("functions",),
    "bnb.problems.model.model": ("Model",),
    "bnb.problems.pmedian": ("PMedian",),
    "bnb.problems.qap": ("QAP",),
    "bnb.problems.qmst": ("QMST",),
    "bnb.problems.structured": ("Structure", "StructuredProblem"),
    "bnb.problems.cfl": ("CFL",),
    "bnb.problems.ufl": ("UFL", "CostFunction"),
    "bnb.result": ("Result", "Status"),
    "bnb.search.plugins": ("Scheduled",),
    "bnb.search.point": ("Context", "Point"),
    "heuristics.balanced.greedy": ("BalancedGreedy",),
    "relaxations.plugin": ("Bound",),
    "quadbnb.bridges": ("CvxpySolver", "PyomoSolver"),
    "quadbnb.checking": ("check",),
    "quadbnb.compiling": ("compile",),
    "quadbnb.experiments.outcome": ("Experiment", "read_experiment"),
    "quadbnb.experiments.running": ("experiment",),
    "quadbnb.formats.cases": ("write_solution",),
    "quadbnb.formats.instances": ("read", "write"),
    "quadbnb.formats.results": ("read_result",),
    "quadbnb.generators": ("generate",),
    "quadbnb.reports": ("write_report", "plot", "search_tree", "write_tree", "write_cuts"),
    "quadbnb.solving": ("solve",),
    "quadbnb.verifying": ("verify_cuts",),
    "quadbnb.sensitivities.analysis": ("sensitivity",),
    "quadbnb.sensitivities.function": ("Sensitivity", "read_sensitivity"),
    "relaxations.levelling.history": ("LevellingHistory", "levelling"),
}

# Not `compile`, which `import *` would put in the place of the built-in function.
__all__ = [
    "Balanced",
    "BalancedGreedy",
    "Bound",
    "Context",
    "Convex",
    "CostFunction",
    "Cut",
    "CvxpySolver",
    "Event",
    "Experiment",
    "Expression",
    "InputError",
    "InvalidSolution",
    "LevellingHistory",
    "Model",
    "Node",
    "PMedian",
    "PluginError",
    "Point",
    "PyomoSolver",
    "QAP",
    "QMST",
    "Result",
    "Scheduled",
    "Sensitivity",
    "Status",
    "Structure",
    "StructuredProblem",
    "UFL",
    "CFL",
    "check",
    "experiment",
    "functions",
    "generate",
    "levelling",
    "plot",
    "read",
    "read_experiment",
    "read_result",
    "read_sensitivity",
    "search_tree",
    "sensitivity",
    "solve",
    "verify_cuts",
    "write",
    "write_cuts",
    "write_report",
    "write_solution",
    "write_tree",
]


def __getattr__(name: str) -> typing.Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(__import__(module, fromlist=[name]), name)
            return globals()[name]
    raise AttributeError(f"module 'quadbnb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "compile", "__version__"]
