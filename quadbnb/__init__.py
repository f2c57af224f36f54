"""Branch and bound for quadratic facility location, its 0-1 relatives and MINLP.

This is the only public module. Names load on first use, so that importing it is quick.
"""

import ast
import importlib
import typing

from quadbnb.installation import check_installation as _check_installation
from quadbnb.installation import import_after as _import_after
from quadbnb.versions import VERSION as _VERSION

__version__ = _VERSION
_check_installation()
_import_after("pyomo.environ", "quadbnb.bridges.for_pyomo")  # Pyomo finds no plugins by itself

if typing.TYPE_CHECKING:
    from bnb.algebra.cut import Convex as Convex
    from bnb.algebra.cut import Cut as Cut
    from bnb.algebra.expressions import Expression as Expression
    from bnb.common import InputError as InputError
    from bnb.common import InvalidSolution as InvalidSolution
    from bnb.common import PluginError as PluginError
    from bnb.events import Event as Event
    from bnb.node import Node as Node
    from bnb.problems.balanced import Balanced as Balanced
    from bnb.problems.centre import Centre as Centre
    from bnb.problems.cfl import CFL as CFL
    from bnb.problems.cover import Cover as Cover
    from bnb.problems.model.model import Model as Model
    from bnb.problems.pairs.pairs import Pairs as Pairs
    from bnb.problems.pmedian import PMedian as PMedian
    from bnb.problems.qap import QAP as QAP
    from bnb.problems.qmst import QMST as QMST
    from bnb.problems.structured import Structure as Structure
    from bnb.problems.structured import StructuredProblem as StructuredProblem
    from bnb.problems.ufl import UFL as UFL
    from bnb.problems.ufl import CostFunction as CostFunction
    from bnb.result import Result as Result
    from bnb.result import Status as Status
    from bnb.search.plugins import Scheduled as Scheduled
    from bnb.search.point import Context as Context
    from bnb.search.point import Point as Point
    from heuristics.balanced.greedy import BalancedGreedy as BalancedGreedy
    from quadbnb import functions as functions
    from quadbnb.bridges import CvxpySolver as CvxpySolver
    from quadbnb.bridges import PyomoSolver as PyomoSolver
    from quadbnb.checking import check as check
    from quadbnb.compiling import compile as compile
    from quadbnb.experiments.outcome import Experiment as Experiment
    from quadbnb.experiments.outcome import read_experiment as read_experiment
    from quadbnb.experiments.running import experiment as experiment
    from quadbnb.formats.cases import write_solution as write_solution
    from quadbnb.formats.cases.export import tables as tables
    from quadbnb.formats.cases.problems import case as case
    from quadbnb.formats.instances import read as read
    from quadbnb.formats.instances import write as write
    from quadbnb.formats.results import read_result as read_result
    from quadbnb.generators import generate as generate
    from quadbnb.reports import plot as plot
    from quadbnb.reports import search_tree as search_tree
    from quadbnb.reports import write_cuts as write_cuts
    from quadbnb.reports import write_report as write_report
    from quadbnb.reports import write_tree as write_tree
    from quadbnb.sensitivities.analysis import sensitivity as sensitivity
    from quadbnb.sensitivities.function import Sensitivity as Sensitivity
    from quadbnb.sensitivities.function import read_sensitivity as read_sensitivity
    from quadbnb.solving import solve as solve
    from quadbnb.subsolves.conflicts import Conflict as Conflict
    from quadbnb.subsolves.conflicts import conflict as conflict
    from quadbnb.subsolves.duals import duals as duals
    from quadbnb.verifying import verify_cuts as verify_cuts
    from relaxations.levelling.history import LevellingHistory as LevellingHistory
    from relaxations.levelling.history import levelling as levelling
    from relaxations.plugin import Bound as Bound


def _homes() -> dict[str, str]:
    """The module of each public name, from the one list of them above."""
    with open(__file__, "rb") as file:
        block = next(part for part in ast.parse(file.read()).body if isinstance(part, ast.If))
    imports = (line for line in block.body if isinstance(line, ast.ImportFrom))
    return {alias.name: str(line.module) for line in imports for alias in line.names}


_HOMES = _homes()
# Not `compile`, which `import *` would put in the place of the built-in function.
__all__ = sorted(_HOMES.keys() - {"compile"})


def __getattr__(name: str) -> typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'quadbnb' has no attribute {name!r}")
    if _HOMES[name] == __name__:  # a module of its own, which can be imported from too
        return importlib.import_module(f"{__name__}.{name}")
    globals()[name] = getattr(__import__(_HOMES[name], fromlist=[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "compile", "__version__"]
