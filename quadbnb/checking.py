"""Checking a saved solution, and the proof of its bound, against the instance."""

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from bnb.common import InputError, InvalidSolution
from bnb.files import path_of
from bnb.gap import beside
from bnb.protocols import Problem
from bnb.result import Result, Status
from quadbnb.arguments import check_problem
from quadbnb.formats.results import claim_of
from quadbnb.formats.text import naming, parse_json, read_text
from quadbnb.options import FilePath

if TYPE_CHECKING:
    from quadbnb.proofs.checker import Verdict

AGREEMENT = 1e-6


def check(problem: Problem, result: Any, proof: FilePath | None = None) -> float:
    """Re-evaluate a solution, given as a result, a dict or a path, and return its objective.

    Raises InvalidSolution if it is infeasible, or belies the objective or bound stated with it.
    With `proof`, also if that file does not prove the stated bound. The objective of a proven
    result without a solution is infinity.
    """
    if proof is not None:
        return check_proof(problem, result, proof)[0]
    check_problem(problem)
    solution, objective, bound = claim_of(result, problem)
    if solution is None:
        raise InvalidSolution("the result holds no solution")
    traits = problem.objective_traits()
    sign = -1 if traits.maximise else 1
    value = traits.outward(float(problem.evaluate(solution)))
    margin = max(AGREEMENT * abs(value), beside(solution, problem, traits).absolute_tolerance)
    if objective is not None and abs(objective - value) > margin:
        raise InvalidSolution(f"its objective is {value:.10g}, not the stated {objective:.10g}")
    if bound is not None and sign * (bound - value) > margin:
        raise InvalidSolution(f"its objective {value:.10g} is beyond the stated bound {bound:.10g}")
    return value


def check_proof(problem: Any, result: Any, proof: FilePath) -> tuple[float, "Verdict"]:
    """As `check`, with the interval that the proof confirms."""
    from quadbnb.proofs import checker, scope

    check_problem(problem)
    support = scope.support_for(problem)
    if not path_of(proof).is_file():
        raise InputError(f"{proof}: there is no such file")
    solution, _, bound = claim_of(result, problem)
    traits = problem.objective_traits()
    value = traits.outward(math.inf) if solution is None else check(problem, result)
    data = {"format_version": 1, "problem": problem.kind, **problem.stored_data()}
    try:
        verdict = checker.confirm({key: np.asarray(v) for key, v in data.items()}, proof)
    except checker.Rejected as error:
        raise InvalidSolution(f"the proof is rejected: {error}") from None
    stated = _fields(result)
    options = stated.get("options")
    named = options.get("constraints") if isinstance(options, dict) else None
    if verdict.constraints and (not named or named == [*problem.own_constraints()]):
        raise InvalidSolution(
            f"the proof assumes {verdict.constraints[0]:.200}, but the result has no constraints"
        )
    if stated.get("status") == Status.INFEASIBLE:
        bound = traits.outward(math.inf)
    sign, proven = (-1, verdict.upper) if traits.maximise else (1, verdict.lower)
    size = max(abs(proven), support.size_of_terms(solution) / 10)
    margin = AGREEMENT * size + 1e-279 if size < math.inf else 0.0
    if bound is not None and sign * bound > sign * proven + margin:
        claim = "infeasibility" if math.isinf(bound) else f"bound {bound:.10g}"
        raise InvalidSolution(f"the proof gives {proven:.10g}, not the stated {claim}")
    if sign * value < sign * proven - margin:
        raise InvalidSolution(f"its objective {value:.10g} breaks a constraint of the proof")
    return value, verdict


def _fields(result: Any) -> dict[str, Any]:
    if isinstance(result, str | os.PathLike):
        with naming(result):
            return parse_json(read_text(result))
    return vars(result) if isinstance(result, Result) else dict(result)
