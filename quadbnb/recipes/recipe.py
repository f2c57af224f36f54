"""What a problem brings to the shared driver, under the names that users ask for."""

import math
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from bnb.common import Floats, Solution
from bnb.limits import Deadline
from bnb.problems.location import COST_SETTINGS, LocationProblem
from bnb.problems.location.big_m import BigM, for_search
from bnb.protocols import BranchingRule, CutFamily, Heuristic, Problem, Relaxation
from bnb.reformulation.prepared import Prepared
from bnb.search.point import Context
from cuts.policy import CutPolicy
from quadbnb.options import Options


def _no_objection(*_arguments: Any) -> None:
    return None


def part(name: str) -> Callable[..., Any]:
    """A function or class, given as "module:name", that is imported when it is first called."""
    return lambda *given, **keywords: pkgutil.resolve_name(name)(*given, **keywords)


def of_problem(name: str) -> Callable[[Context], Any]:
    """As `part`, for a relaxation that is built from the problem alone."""
    return lambda context: part(name)(context.problem)


def plain(name: str, *arguments: Any) -> Callable[[Any], Any]:
    """As `part`, for a plugin that is built without the problem."""
    return lambda _problem: part(name)(*arguments)


def sample(generator: str, **parameters: Any) -> Callable[..., Any]:
    """A generated instance, made when it is called for."""
    return partial(part("quadbnb.generators:generate"), generator, **parameters)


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
    certifies: bool = False
    """Whether it hands its multipliers to a proof; see `bnb.certificates`."""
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
    pays: Callable[[Any], bool] = lambda _problem: True
    """For heuristics: whether a problem that it fits is worth its while, unless it is named."""


COST_KEYS = ("cost_per_km", "cost_per_unit", "opening_cost", *COST_SETTINGS)


@dataclass(frozen=True)
class LocationEntry:
    """What cases, exports, proofs and the curve over the number of sites know of one problem."""

    from_case: Callable[[Any], LocationProblem]
    case_keys: tuple[str, ...]
    """Those that its cases take, beside the keys of every case."""
    rival_keys: tuple[str, ...] = ()
    """Those that exclude one another: a setting of one takes the place of the case's own."""
    aim: Callable[[Any], str] | None = None
    """How the account of a case goes on after "Open 3 sites", if not "at the least cost"."""
    objective_name: str = "Total cost"
    headline: Callable[[Any], Any] | None = None
    """From a `Plan`, the `quadbnb.planning.measures.Measure` that pages lead with."""
    csv_columns: tuple[str, ...] = ("site",)
    """Those between `customers` and the coordinates. Scripts may count on their places."""
    proofs: Callable[[Any], Any] | None = None
    """Makes the problem's part of `quadbnb.proofs.support`."""
    count_bounds: Callable[[Any], Callable[[Any, Deadline], Floats] | None] | None = None
    """Makes a function that bounds every count of sites, best at that of the problem it gets."""
    count_parts: int = 32
    """How many counts get multipliers of their own, unless the user says."""


def _with_big_m_costs(problem: Problem, _options: Options) -> Prepared:
    seen = for_search(problem) if isinstance(problem, LocationProblem) else problem
    return Prepared(
        seen, objective_limit=seen.objective_limit if isinstance(seen, BigM) else math.inf
    )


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
    prepare: Callable[[Any, Options], Prepared] = _with_big_m_costs
    """Runs first. May refuse the problem, or hand over one of another kind."""
    report: Callable[[Any, Solution], Mapping[str, str]] = lambda problem, solution: {}
    """Extra lines for the summary of a described solution."""
    lp: Callable[[Context], Any] | None = None
    """Builds `Context.lp`."""
    repair: Callable[[Solution, Context], Solution | None] | None = None
    """Makes a solution of a candidate that the problem refused, if it can."""
    tie_break: Callable[[Context], Solution | None] | None = None
    """Once the search is over: a solution to prefer to the incumbent, if it is no worse."""
    recognises: tuple[str, ...] = ()
    """The kinds that `prepare` may hand over."""
    generators: Mapping[str, str] = field(default_factory=dict)
    """By the name that users ask for, a function given as "module:name"."""
    tiny: Callable[..., Problem] | None = None
    """From a `seed`, an instance that can be enumerated."""
    warm_up: Sequence[Callable[[], Problem]] = ()
    """Small instances that `quadbnb compile` solves in every way."""
    warm_up_large: Sequence[Callable[[], Problem]] = ()
    """Those that it solves once, for the kernels that only long default runs call."""
    location: LocationEntry | None = None
