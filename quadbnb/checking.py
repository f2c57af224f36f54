"""Checking a saved solution against its instance."""

from typing import Any

from bnb.common import InvalidSolution
from bnb.gap import beside
from bnb.protocols import Problem
from quadbnb.arguments import check_problem
from quadbnb.formats.results import claim_of

AGREEMENT = 1e-6


def check(problem: Problem, result: Any) -> float:
    """Re-evaluate a solution, given as a result, a dict or a path, and return its objective.

    Raises InvalidSolution if it is infeasible, or belies the objective or bound stated with it.
    """
    check_problem(problem)
    solution, objective, bound = claim_of(result, problem)
    if solution is None:
        raise InvalidSolution("the result holds no solution")
    traits = problem.objective_traits()
    sign = -1 if traits.maximise else 1
    value = sign * float(problem.evaluate(solution))
    margin = max(AGREEMENT * abs(value), beside(solution, problem, traits).absolute_tolerance)
    if objective is not None and abs(objective - value) > margin:
        raise InvalidSolution(f"its objective is {value:.10g}, not the stated {objective:.10g}")
    if bound is not None and sign * (bound - value) > margin:
        raise InvalidSolution(f"its objective {value:.10g} is beyond the stated bound {bound:.10g}")
    return value
