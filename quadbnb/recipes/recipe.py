"""What a problem brings to the shared driver, under the names that users ask for."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal

from bnb.common import Solution
from bnb.problems.location import LocationProblem
from bnb.protocols import BranchingRule, CutFamily, Heuristic, Problem, Relaxation
from bnb.reformulation.prepared import Prepared
from bnb.search.point import Context
from cuts.policy import CutPolicy
from quadbnb.options import Options


def _no_objection(*_arguments: Any) -> None:
    return None


def part(name: str) -> Callable[..., Any]:
    """A function or class, given as "module:name", that is imported when it is first called."""
    module, _, member = name.partition(":")
    return lambda *arguments: operator.attrgetter(member)(import_module(module))(*arguments)


def of_problem(name: str) -> Callable[[Context], Any]:
    """As `part`, for a relaxation that is built from the problem alone."""
    return lambda context: part(name)(context.problem)


@dataclass(frozen=True)
class RelaxationEntry:
    """One relaxation. `build` imports its module, so that listing a recipe stays quick."""

    summary: str
    build: Callable[[Context], Relaxation]
    blocks: tuple[str, ...] | None = None
    """The blocks that its points have, and its rows may use; None for all."""
    holds: Literal["nothing", "linear", "convex"] = "linear"
    """With "linear", convex cuts arrive as tangents. With "nothing", cuts are refused and
    constraints are met by branching alone."""
    is_lp: bool = False
    """Whether its points offer rows, duals and tableau rows to plugins."""
    needs_scaling: bool = False
    """Whether the search restarts when an incumbent shows the objective to be badly scaled."""
    default_cuts: tuple[str, ...] = ()
    required_cuts: tuple[str, ...] = ()
    """Families that are part of the relaxation: always on, and run to the end at whole points."""
    heuristics: tuple[str, ...] | None = None
    """Those that run with it when the user names none, if not the recipe's default ones."""
    branching: str = "pseudocost"
    """The default rule; "native" is the relaxation's own `branch` method."""
    node_selection: str = "best-bound"
    """The default selector."""
    rules: Mapping[str, Callable[[], BranchingRule]] = field(default_factory=dict)
    """Built-in rules with settings that suit this relaxation."""
    policy: CutPolicy = field(default_factory=CutPolicy)
    unfit: Callable[[Any, frozenset[str]], str | None] = _no_objection
    """Why it cannot serve this problem with constraints on these blocks, if so."""


@dataclass(frozen=True)
class PluginEntry:
    """One cut family or heuristic. `build` takes the problem."""

    summary: str
    build: Callable[[Any], CutFamily | Heuristic]
    default: bool = True
    """For heuristics: whether it runs when the user names none."""
    unfit: Callable[[Any], str | None] = _no_objection


def _with_stand_ins(problem: Problem, _options: Options) -> Prepared:
    seen = problem.for_search() if isinstance(problem, LocationProblem) else problem
    return Prepared(seen, objective_limit=seen.ceiling)


@dataclass(frozen=True)
class Recipe:
    """Each module of this package has one, named RECIPE."""

    summary: str
    problem_type: type[Problem]
    relaxations: Mapping[str, RelaxationEntry]
    heuristics: Mapping[str, PluginEntry]
    cuts: Mapping[str, PluginEntry] = field(default_factory=dict)
    preference: Callable[[Any], Sequence[str]] | None = None
    """The relaxations for this instance, fastest first; by default in the order listed."""
    initial_bound: Callable[[Any], float] = lambda problem: -math.inf
    """A closed-form bound on the minimised value."""
    infeasibility: Callable[[Any], str | None] = _no_objection
    """Why there is no solution, where a simple count proves it."""
    prepare: Callable[[Any, Options], Prepared] = _with_stand_ins
    """Runs first. May refuse the problem, or hand over one of another kind."""
    report: Callable[[Any, Solution], Mapping[str, str]] = lambda problem, solution: {}
    """Extra lines for the summary of a described solution."""
    lp: Callable[[Context], Any] | None = None
    """Builds `Context.lp`."""
    repair: Callable[[Solution, Context], Solution | None] | None = None
    """Makes a solution of a candidate that the problem refused, if it can."""
