"""General models: convex MINLPs, and quadratic programs that are non-convex only in binaries."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bnb.algebra.intervals import interval, least_of_form
from bnb.branching import Reliability
from bnb.common import Floats
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program
from bnb.protocols import Heuristic, Relaxation
from bnb.search.point import Context
from cuts.policy import CutPolicy
from quadbnb.recipes.minlp_prepare import is_binary_quadratic, prepare
from quadbnb.recipes.recipe import PluginEntry, Recipe, RelaxationEntry

LARGEST_SDP = 250
"""The semidefinite bound is dense, so beyond so many variables it is not the default."""
LARGEST_DENSE = 2000
SPARSE_PRODUCTS = 3
"""With at most so many products a variable, linearising them beats the semidefinite bound."""


def _outer(context: Context) -> Any:
    from relaxations.minlp.outer import shared

    return shared(context)


def _nlp(context: Context) -> Relaxation:
    from relaxations.minlp.nlp import NonlinearRelaxation

    return NonlinearRelaxation(context)


def _dense_parts(model: Model) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Q and c of the minimised `x'Qx + c·x`, then the rows and their sides."""
    program = model.program
    objective = program.sign * program.hessian.toarray() / 2, program.sign * program.cost
    return *objective, program.matrix.toarray(), program.row_lower, program.row_upper


def _sdp(context: Context) -> Relaxation:
    from relaxations.minlp.semidefinite import BinaryQuadraticSdp

    program = context.problem.program
    quadratic, linear, *rows = _dense_parts(context.problem)
    return BinaryQuadraticSdp(quadratic, linear, program.sign * program.offset, *rows)


def _tabu(model: Model) -> Heuristic:
    from heuristics.binary_quadratic import TabuSearch

    return TabuSearch(*_dense_parts(model))


def _not_binary_quadratic(model: Model) -> str | None:
    if not is_binary_quadratic(model.program) or not model.program.hessian.nnz:
        return "it needs a quadratic objective, linear rows, and only binary variables"
    if max(model.program.matrix.shape[0] // 5, len(model.program.names)) > LARGEST_DENSE:
        return "it works on dense matrices, and this model is too large"
    return None


def _unfit_for_sdp(model: Any, _constrained: frozenset[str]) -> str | None:
    if needing_lp := sorted(model.named_cuts & RECIPE.cuts.keys()):
        return f"the cut family {needing_lp[0]!r} works on the outer approximation"
    return _not_binary_quadratic(model)


def _preference(model: Model) -> tuple[str, ...]:
    size = len(model.program.names)
    products = sparse.triu(model.program.hessian, 1).nnz
    if size <= LARGEST_SDP and products > SPARSE_PRODUCTS * size:
        return ("sdp", "outer", "nlp")
    return ("outer", "nlp", "sdp")


def _initial_bound(model: Model) -> float:
    """The objective's range over the variables' bounds."""
    lower, upper, _ = model.domain()
    if np.any(lower > upper):
        return -np.inf
    program = model.program
    rest = (program.objective_affine() + program.nonlinear_objective) * program.sign
    least = interval(rest, lower.tolist(), upper.tolist())[0]
    form = least_of_form(program.hessian * (program.sign / 2), lower, upper)
    bound = least + form - 1e-12 * (abs(least) + abs(form))
    return bound if bound < np.inf else -np.inf


def _infeasibility(model: Model) -> str | None:
    program, domain = model.program, model.domain()
    for column in np.flatnonzero(domain.lower > domain.upper):
        return f"no value of {program.names[column]} lies within its bounds"
    for row in np.flatnonzero(program.row_lower > program.row_upper):
        return f"the lower side of row {program.row_names[row]} is above its upper side"
    if (row_name := _indivisible_row(program)) is not None:
        return f"no whole numbers satisfy row {row_name}"
    return None


def _indivisible_row(program: Program) -> str | None:
    """An equation such as `2y − 2z = 1`, which branching on endless ranges would never refute."""
    matrix = program.matrix
    sizes = abs(matrix)
    endless = sizes @ np.isinf(program.upper - program.lower) > 0
    suspect = (program.row_lower == program.row_upper) & endless & (sizes @ ~program.integer == 0)
    for row in np.flatnonzero(suspect).tolist():
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        if row not in program.nonlinear_rows and all(value.is_integer() for value in values):
            side = program.row_lower[row]
            if abs(math.remainder(side, math.gcd(*map(int, values)))) > 1e-5 * max(1, abs(side)):
                return program.row_names[row]
    return None


def _family(name: str) -> Callable[[Model], Any]:
    return lambda model: getattr(importlib.import_module("cuts.minlp.families"), name)(
        model, _outer
    )


def _heuristic(module: str, name: str) -> Callable[[Model], Any]:
    return lambda _: getattr(importlib.import_module(f"heuristics.minlp.{module}"), name)(_outer)


RECIPE = Recipe(
    summary="Your own convex MINLP or binary quadratic program",
    problem_type=Model,
    relaxations={
        "outer": RelaxationEntry(
            "Single-tree outer approximation on HiGHS, with Ipopt at whole points",
            _outer,
            default_cuts=("perspective", "implied-bound", "mir", "gomory"),
            branching="reliability",
            rules={"reliability": lambda: Reliability(reliable=6, most_probes=8)},
            policy=CutPolicy(root_rounds=20, node_rounds=2, root_tailing=2e-3, pool_size=1),
        ),
        "nlp": RelaxationEntry(
            "Ipopt at every node", _nlp, policy=CutPolicy(root_rounds=10, node_rounds=1)
        ),
        "sdp": RelaxationEntry(
            "The semidefinite bound with triangle inequalities, for binary quadratic programs",
            _sdp,
            branching="native",
            policy=CutPolicy(root_rounds=20, node_rounds=2),
            unfit=_unfit_for_sdp,
        ),
    },
    cuts={
        "perspective": PluginEntry(
            "Tangents strengthened by the binary that switches a term off",
            _family("PerspectiveCuts"),
        ),
        "implied-bound": PluginEntry(
            "Bounds that depend on a binary, found by probing", _family("ImpliedBoundCuts")
        ),
        "mir": PluginEntry("Mixed-integer rounding of sums of rows", _family("RoundingCuts")),
        "gomory": PluginEntry("Mixed-integer rounding of tableau rows", _family("GomoryCuts")),
    },
    heuristics={
        "greedy": PluginEntry(
            "Fix the integers by cost, following the rows", _heuristic("greedy", "Greedy")
        ),
        "diving": PluginEntry("Round and solve again, in turn", _heuristic("diving", "Diving")),
        "feasibility-pump": PluginEntry(
            "Alternate rounding and projection", _heuristic("pump", "FeasibilityPump")
        ),
        "tabu": PluginEntry(
            "Flips and swaps, for binary quadratic programs", _tabu, unfit=_not_binary_quadratic
        ),
    },
    preference=_preference,
    initial_bound=_initial_bound,
    infeasibility=_infeasibility,
    prepare=prepare,
)
