"""Solutions to hold cuts against, for models whose solutions cannot be listed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula
from bnb.common import Floats, InputError, Solution
from bnb.problems.model.model import Model
from bnb.problems.model.program import Program, Row
from bnb.result import Result
from bnb.search.debug import FoundCut

DIRECTIONS = 12
MOST_NODES = 20_000
MARGIN = 1e-4
"""A solution is looked for this far on the wrong side of a cut, relative to its terms."""


def some_solutions(
    model: Model, rng: np.random.Generator, solve: Callable[..., Result]
) -> Iterator[Solution]:
    """The optimum, and the farthest solutions in some random directions."""
    if (best := solve(model, gap=0, node_limit=MOST_NODES).solution) is None:
        return
    yield best
    program = model.program
    for cost in rng.normal(size=(DIRECTIONS, len(program.names))):
        cost *= np.isfinite(np.where(cost * program.sign > 0, program.lower, program.upper))
        flat = sparse.csr_array(program.hessian.shape)
        turned = replace(program, cost=cost, hessian=flat, nonlinear_objective=Formula())
        if (solution := _solution(turned, model, solve)) is not None:
            yield solution


def violating_solution(
    model: Model, cut: FoundCut, known: Floats, solve: Callable[..., Result]
) -> Solution | None:
    """Solve with the cut reversed. A convex one is reversed as its tangents at a few solutions."""
    program, row = model.program, cut.row
    lower, upper = cut.box or (program.lower, program.upper)
    linear = [row]
    if row.function is not None:
        linear = [row.tangent(x) for x in sorted(known, key=row.violation)[-3:]]
    for part in linear:
        body = Formula(0.0, dict(zip(part.index.tolist(), part.value.tolist(), strict=True)))
        size = np.abs(part.value) @ np.abs(known).max(axis=0)[part.index]
        for sign, side in ((1.0, part.upper), (-1.0, -part.lower)):
            if math.isfinite(side):
                margin = MARGIN * (size + abs(side) or np.abs(part.value).max(initial=1e-300))
                rows = [*program.rows(), Row(" reversed", body * sign, side + margin, math.inf)]
                domain, objective = (lower, upper, program.integer), program.objective_formula()
                beyond = Program.from_formulas(
                    program.names, domain, rows, objective, program.maximise
                )
                if (solution := _solution(beyond, model, solve)) is not None:
                    return solution
    return None


def _solution(program: Program, model: Model, solve: Callable[..., Result]) -> Solution | None:
    """Any good solution of a changed model that is one of the model itself."""
    try:
        changed = Model.from_program(program, model.blocks())
        solution = solve(changed, gap=0.01, cuts="none", node_limit=MOST_NODES).solution
        if solution is not None:
            model.evaluate(solution)
    except InputError:  # the proof of convexity may rest on the objective, through an equality
        return None
    return solution
