"""HiGHS and Ipopt are believed only as far as their multipliers prove."""

import highspy
import numpy as np
import pytest
from scipy import sparse

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from relaxations.engines import ipopt
from relaxations.engines.lp import LinearProgram
from relaxations.engines.safe_bound import dual_bound
from tests.support import random_ufl, ufl_optimum

LOWER, UPPER = np.zeros(2), np.full(2, 4.0)


def program():
    """min x + 2y with x + y >= 5: the optimum is 6."""
    return LinearProgram(
        np.array([1.0, 2.0]), sparse.csr_array([[1.0, 1.0]]), np.array([5.0]), np.array([np.inf])
    )


def solved(lp, upper=UPPER, deadline=None):
    return lp.solve(LOWER, upper, Subproblem(LOWER, upper, deadline or Deadline()))


def test_lp_bound_and_certified_infeasibility():
    lp = program()
    assert 6 - 1e-9 < solved(lp).bound <= 6
    assert solved(lp, np.full(2, 2.0)).verdict is Verdict.INFEASIBLE


def test_a_faint_coefficient_on_an_unbounded_column_is_no_proof_of_infeasibility():
    matrix, upper = sparse.csr_array([[1e-13, 1.0]]), np.array([np.inf, 1.0])
    lp = LinearProgram(np.zeros(2), matrix, np.array([2.0]), np.array([np.inf]))
    assert solved(lp, upper).verdict is not Verdict.INFEASIBLE


def test_lp_bound_holds_for_any_multipliers():
    lp, rng = program(), np.random.default_rng(0)
    for dual in rng.normal(0, 3, (50, 1)):
        x, box = rng.uniform(0, 4, 2), (LOWER, UPPER)
        assert dual_bound(lp.lp.rows, np.array([1.0, 2.0]), dual, dual[:0], x, box, box) <= 6


@pytest.mark.parametrize("status", ["kInfeasible", "kUnknown", "kSolveError"])
def test_a_false_word_from_highs_is_a_failure(monkeypatch, status):
    lp = program()
    word = getattr(highspy.HighsModelStatus, status)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda highs: word)
    assert solved(lp).verdict is Verdict.FAILED


def test_highs_time_limit_allows_for_its_earlier_runs():
    lp = program()
    solved(lp)
    spent, deadline = lp.lp.highs._highs.getRunTime(), Deadline()
    deadline.remaining = lambda: 5.0
    solved(lp, deadline=deadline)
    assert spent > 0 and lp.lp.highs._highs.getOptionValue("time_limit")[1] == pytest.approx(
        spent + 5
    )


@pytest.mark.parametrize("fault", ["locally infeasible", "wrong multipliers", "two iterations"])
def test_a_faulty_ipopt_cannot_change_the_optimum(monkeypatch, fault):
    run, rng = ipopt.NonlinearProgram._run, np.random.default_rng(0)

    def faulty(self, *arguments):
        status, x, multipliers = run(self, *arguments)
        if fault == "wrong multipliers":
            return status, x, multipliers * rng.uniform(-1, 3, len(multipliers))
        return (2 if fault == "locally infeasible" else 0), x, multipliers

    monkeypatch.setattr(ipopt.NonlinearProgram, "_run", faulty)
    if fault == "two iterations":
        monkeypatch.setitem(ipopt.OPTIONS, "max_iter", 2)
    for seed in range(3):
        problem = random_ufl(seed, most_sites=4)
        result = qb.solve(problem, relaxation="nlp", cuts="none", heuristics="none", gap=0)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(ufl_optimum(problem), rel=1e-9)


@pytest.mark.parametrize("broken", ["value", "gradient", "hessian"])
def test_an_exception_inside_ipopt_names_the_family(broken):
    class Circle:
        name = "circle"

        def separate(self, point):
            seen = []

            def part(name, function):
                def call(v):
                    seen.append(name)
                    if name == broken and seen.count(name) > 2:
                        raise ZeroDivisionError("on purpose")
                    return function(v)

                return call

            square = qb.Convex(
                point.variables["open"],
                part("value", lambda v: (v - 1) @ (v - 1)),
                part("gradient", lambda v: 2 * (v - 1)),
                part("hessian", lambda v: 2 * np.eye(len(v))),
            )
            yield qb.Cut(square <= 2)

    problem = qb.generate("ufl", sites=6, customers=5)
    with pytest.raises(qb.PluginError, match="'circle'.*ZeroDivisionError"):
        qb.solve(problem, relaxation="nlp", cuts=[Circle()], heuristics="none")


def test_ipopts_bounds_repeat_to_the_last_bit_wherever_its_vectors_lie_in_memory():
    problem, held, bounds = qb.generate("ufl", sites=8, customers=40, seed=1), [], set()
    for run in range(4):
        held += [np.ones(size) for size in range(300 + run, 1500, 37)]  # moves later allocations
        result = qb.solve(problem, relaxation="nlp", heuristics="none", node_limit=1)
        bounds.add(result.root_bound)
    assert len(bounds) == 1
