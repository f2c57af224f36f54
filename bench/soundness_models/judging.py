"""One seed's model, the solver's answer to it, and what is wrong with that answer."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import quadbnb as qb
from bnb.reformulation.linear import reductions
from quadbnb.recipes.minlp import RECIPE
from relaxations.minlp import approximation, outer

from . import exactness, general, indefinite, integer, nonconvex, onoff, quadratic
from .cases import Case
from .reference import Array
from .spelling import Written, vary, write

FAMILIES = (
    quadratic.integer_least_squares,
    quadratic.subset_regression,
    quadratic.portfolio,
    quadratic.mixed_quadratic,
    quadratic.binary_quadratic,
    quadratic.facility_location,
    general.tracking_error,
    general.wireless,
    general.production,
    general.integer_convex,
    general.mixed_linear,
)
FIRST_INTEGER = 800_000
"""The seeds from here on are for the integer core, and get the methods of long runs early."""
FIRST_ON_OFF = 900_000
"""The seeds from here on have on/off variables, and go to the perspective relaxation."""
FIRST_NONCONVEX = 1_000_000
"""The seeds from here on draw from the non-convex families."""
FIRST_INDEFINITE = 1_500_000
"""From here on, from those for the semidefinite bound."""
FIRST_EXACT = 2_000_000
"""And from here on, from those with hostile numbers, which are judged in exact arithmetic."""
ROW_TOLERANCE = 1e-5
"""In base units, times the size of the row's continuous terms where that exceeds 1."""


@dataclass(frozen=True)
class Trial:
    seed: int
    family: str
    case: Case
    written: Written
    options: dict[str, Any]
    """The keywords of `solve` that the seed drew."""
    grown: int | None = None
    """The work after which the run counts as long, if not the usual."""

    @property
    def model(self) -> qb.Model:
        return self.written.model

    @property
    def optimum(self) -> float:
        """In the model's units and sense."""
        return float(self.case.optimum) * self.written.objective_unit

    def every_setting(self) -> list[dict[str, Any]]:
        return [
            self.options | {"relaxation": name, "heuristics": heuristics}
            for name in dict.fromkeys(self.case.relaxations)
            for heuristics in (None, "none")
        ]


class Finding(NamedTuple):
    verdict: str
    """`proven`, `open` (a limit, a refusal or `unproven`, with nothing false) or `wrong`."""
    cause: str = ""


def family_of(seed: int) -> Any:
    if FIRST_ON_OFF <= seed < FIRST_NONCONVEX:
        return onoff.on_off
    if FIRST_INTEGER <= seed < FIRST_ON_OFF:
        return integer.FAMILIES[seed % len(integer.FAMILIES)]
    families = FAMILIES if seed < FIRST_NONCONVEX else nonconvex.FAMILIES
    families = families if seed < FIRST_INDEFINITE else indefinite.FAMILIES
    families = families if seed < FIRST_EXACT else exactness.FAMILIES
    return families[seed % len(families)]


def build(seed: int, decades: float | None = None) -> Trial:
    """The model of a seed. `decades=0` gives the same model in base units."""
    rng, family = np.random.default_rng(seed), family_of(seed)
    case = family(rng)
    if seed >= FIRST_EXACT:
        case.relaxations = (None,)
        options = {"relaxation": None, "heuristics": "none" if rng.random() < 0.3 else None}
        options["gap"] = 0.0 if rng.random() < 0.2 else 1e-4
        return Trial(seed, family.__name__, case, exactness.write(case, rng), options)
    vary(case, rng)
    drawn = float(rng.choice([0, 3, 9], p=[0.15, 0.25, 0.6]))
    core = family in integer.FAMILIES
    drawn *= not core or rng.random() < 0.4  # other units leave no whole numbers and no symmetry
    written = write(case, rng, drawn if decades is None else decades)
    case.relaxations = tuple(r for r in case.relaxations if r is None or r in RECIPE.relaxations)
    options = {
        "relaxation": case.relaxations[int(rng.random() * len(case.relaxations))],
        "heuristics": "none" if rng.random() < 0.5 else None,
        "gap": 0.0 if rng.random() < 0.3 else 1e-4,
    }
    if not core:
        return Trial(seed, family.__name__, case, written, options)
    options |= {"cuts": integer.CUTS[rng.integers(len(integer.CUTS))]}
    options |= {"heuristics": "none" if rng.random() < 0.8 else None}
    return Trial(seed, family.__name__, case, written, options, int(rng.choice([0, 0, 4000])))


@contextmanager
def grown_after(work: int | None) -> Iterator[None]:
    """Bring forward the methods that wait for a run to grow, or for a larger model."""
    with ExitStack() as stack:
        if work is not None:
            stack.enter_context(patch.object(outer, "GROWN", work))
            stack.enter_context(patch.object(approximation, "DENSE_AFTER", work))
            stack.enter_context(patch.object(reductions, "FEW_INTEGERS", 0))
        yield


def run(trial: Trial, options: dict[str, Any], seconds: float = 10.0) -> Finding:
    try:
        with grown_after(trial.grown):
            result = qb.solve(trial.model, time_limit=seconds, **options)
    except qb.InputError as error:
        return Finding("open", f"refused: {error}")
    judge = _fault if trial.seed < FIRST_EXACT else exactness.fault
    if (cause := judge(trial.case, trial.written, result, max(options["gap"], 1e-6))) is not None:
        return Finding("wrong", f"{result.status}: {cause}")
    if result.status in ("optimal", "infeasible", "unbounded"):
        return Finding("proven")
    found = f"objective {result.objective}, bound {result.bound}, optimum {trial.optimum:.9g}"
    return Finding("open", f"{result.status} after {result.nodes} nodes: {found}")


def _fault(case: Case, written: Written, result: qb.Result, gap: float) -> str | None:
    optimum = case.optimum
    if result.status == "unbounded" or (result.status == "infeasible" and optimum < math.inf):
        return f"the optimum is {optimum:.9g}"
    if result.bound is not None and optimum < math.inf:
        bound = result.bound / written.objective_unit
        if bound > optimum + 1e-8 * abs(optimum) + min(case.noise, 1e-8):
            return f"the bound {bound:.9g} is above the optimum {optimum:.9g}"
    if result.solution is None or result.objective is None:
        return "there is no solution with it" if result.status == "optimal" else None
    values = result.solution["values"]
    x = np.array([values[f"x{j}"] for j in range(len(case.columns))]) / written.units
    if (cause := _violation(case, x)) is not None:
        return cause
    if optimum == math.inf:
        return "the model has no solution"
    objective, slack = result.objective / written.objective_unit, 1e-5 * abs(optimum) + case.noise
    if abs(objective - case.objective.value(x)) > slack + 1e-9 * abs(objective):
        return f"the solution is worth {case.objective.value(x):.9g}, not {objective:.9g}"
    allowed = gap * abs(objective) if result.status == "optimal" else math.inf
    if not -slack <= objective - optimum <= allowed + slack:
        return f"the objective is {objective:.9g} and the optimum {optimum:.9g}"
    try:
        qb.check(written.model, result)
    except qb.InvalidSolution as error:
        return f"check refuses a right answer: {error}"
    return None


def _violation(case: Case, x: Array) -> str | None:
    for j, (lower, upper, whole) in enumerate(case.columns):
        slack = 0.0 if whole else ROW_TOLERANCE * max(1.0, abs(x[j]))
        if not lower - slack <= x[j] <= upper + slack or (whole and x[j] != round(x[j])):
            return f"x{j} = {x[j]:.9g} is outside its domain"
    x = np.clip(x, *np.array(case.columns).T[:2])
    for width, members in case.sets:
        places = np.flatnonzero(np.abs(x[members]) > ROW_TOLERANCE)
        if len(places) and places[-1] - places[0] >= width:
            return f"a set of type {width} has the values {x[members]}"
    for j, least in case.gaps:
        if ROW_TOLERANCE < x[j] < least - ROW_TOLERANCE:
            return f"x{j} = {x[j]:.9g} is in its gap"
    switched = [row for j, value, row in case.indicators if x[j] == value]
    for i, (body, lower, upper) in enumerate([*case.rows, *switched]):
        exact = sum(abs(c * x[j]) for j, c in body.linear.items() if case.columns[j].integer)
        parts = body.parts(x)
        excess = max(lower - sum(parts), sum(parts) - upper)
        if not excess <= ROW_TOLERANCE * max(1.0, sum(map(abs, parts)) - exact):
            return f"row c{i} is violated by {excess:.3g}"
    return None
