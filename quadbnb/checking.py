"""Checking a saved solution against its instance."""

import math
from typing import Any

from bnb.common import InvalidSolution
from bnb.problems.validation import real_number
from bnb.protocols import Problem
from quadbnb.formats.results import claim_of

AGREEMENT = 1e-6


def check(problem: Problem, result: Any) -> float:
    """Re-evaluate a solution, given as a result, a dict or a path, and return its objective.

    Raises InvalidSolution if it is infeasible, or belies the objective or bound stated with it.
    """
    solution, objective, bound = claim_of(result, problem)
    if solution is None:
        raise InvalidSolution("the result holds no solution")
    traits = problem.objective_traits()
    sign = -1 if traits.maximise else 1
    value = sign * float(problem.evaluate(solution))
    margin = max(AGREEMENT * abs(value), traits.absolute_tolerance)
    if objective is not None:
        stated = real_number("objective", objective)
        if not math.isclose(stated, value, rel_tol=0, abs_tol=margin):
            raise InvalidSolution(f"its objective is {value:.10g}, not the stated {stated:.10g}")
    if bound is not None and sign * (real_number("bound", bound) - value) > margin:
        raise InvalidSolution(f"its objective {value:.10g} is beyond the stated bound {bound:.10g}")
    return value
