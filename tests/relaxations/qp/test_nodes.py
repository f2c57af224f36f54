"""Single nodes of the qp relaxation, against enumeration and optima that are planted."""

import math

import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models.reference import grid, least_squares
from bnb.algebra.rows import Row
from bnb.limits import Deadline
from bnb.node import Outcome, Subproblem, Verdict, follow
from bnb.problems.model.tolerances import Tolerances
from relaxations.qp import relaxation as module
from relaxations.qp.certificate import certify
from relaxations.qp.data import Quadratic
from relaxations.qp.relaxation import QuadraticRelaxation, Start


def root(program, **fields):
    return Subproblem(program.lower.copy(), program.upper.copy(), Deadline(), **fields)


def planted(seed, largest=25):
    """A degenerate QP of any rank whose optimality conditions hold at a known point."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, largest), rng.integers(0, largest)
    factors = rng.normal(size=(rng.integers(0, size + 3), size)) * (rng.random(size) < 0.8)
    matrix = rng.integers(-3, 4, (count, size)) * (rng.random((count, size)) < rng.uniform(0.1, 1))
    matrix = np.r_[matrix, 2 * matrix[:1], matrix[:1] + matrix[-1:]].astype(float)
    x = rng.integers(-2, 3, size) * rng.choice([1, rng.random()])
    values = np.r_[x, matrix @ x]
    gaps = rng.choice([0, 1, math.inf], (2, len(values)))
    signs = (gaps[0] == 0) * 1.0 - (gaps[1] == 0) * rng.choice([1, 2], len(values))
    duals = signs * rng.choice([0, 1, 1], len(values)) * rng.random(len(values))
    hessian = factors.T @ factors
    cost = duals[:size] + duals[size:] @ matrix - hessian @ x
    lower, upper = values - gaps[0], values + gaps[1]
    rows = {"matrix": matrix, "row_lower": lower[size:], "row_upper": upper[size:]}
    model = qb.Model.from_matrices(
        cost, hessian=hessian, lower=lower[:size], upper=upper[:size], **(rows if count else {})
    )
    return model.program, cost @ x + x @ hessian @ x / 2, rng


def test_degenerate_programs_are_solved_from_any_start():
    failures = 0
    for seed in range(200):
        program, optimum, rng = planted(seed)
        relaxation = QuadraticRelaxation(program)
        states = rng.integers(0, 3, len(program.names) + len(program.row_names)).astype(np.int8)
        for start in (None, Start(states, (-1, 0, 0, 0, 0, 0))):
            outcome = relaxation.solve(root(program, warm_start=start))
            failures += outcome.verdict is Verdict.FAILED
            if outcome.verdict is not Verdict.FAILED:
                assert outcome.verdict is Verdict.BOUNDED, seed
                assert optimum - 1e-6 <= outcome.bound <= optimum + 1e-10, seed
                assert Tolerances(program).violation(outcome.x) is None, seed
    assert failures <= 4


def test_the_bound_holds_for_any_point_and_multipliers():
    finite = 0
    for seed in range(200):
        program, optimum, rng = planted(seed, 6)
        qp, size = Quadratic.of(program), len(program.names)
        for distance in (1e-3, 1, 1e14):
            answer = distance * rng.normal(size=len(qp.scale))
            prices = np.empty((2, size))
            bound = certify(qp, answer.copy(), program.lower, program.upper, 1.0, prices)[0]
            assert bound <= optimum + 1e-12, seed
            assert certify(qp, answer, program.lower, program.upper, 0.0, prices)[0] <= 0, seed
            finite += bound > -math.inf
    assert finite > 300


def switched(seed):
    """Least squares in two general integers and three amounts that priced binaries switch."""
    rng, model = np.random.default_rng(seed), qb.Model()
    whole, on = model.integer("whole", 2, -3, 3), model.binary("on", 3)
    amount = model.continuous("amount", 3, None, None)
    least, most = rng.choice([-50, -1, 0, 0.4]), rng.choice([1, 50, 1e6])
    design, target = rng.normal(size=(rng.choice([6, 40]), 5)), 3 * rng.normal(size=5)
    price, limit = rng.choice([0, 1]) * rng.uniform(0, 4, 3), rng.integers(1, 4)
    model.add(amount <= most * on)
    model.add(amount >= least * on)
    model.add(on.sum() <= limit)
    misses = design[:, :2] @ whole + design[:, 2:] @ amount - design @ target
    model.minimise((misses**2).sum() + price @ on)
    points = grid([-3, -3, 0, 0, 0], [3, 3, 1, 1, 1])
    points = points[points[:, 2:].sum(axis=1) <= limit]
    values = []
    for point in points:
        left, used = design @ target - design[:, :2] @ point[:2], point[2:]
        values.append(least_squares(design[:, 2:], left, np.eye(3), least * used, most * used))
    return model.program, points, values + points[:, 2:] @ price, rng


@pytest.mark.parametrize("seed", range(25))
def test_bounds_fixings_and_children_lose_nothing_below_the_cutoff(seed):
    program, points, values, rng = switched(seed)
    relaxation = QuadraticRelaxation(program)

    def within(node):
        return ((points >= node.lower[:5]) & (points <= node.upper[:5])).all(axis=1)

    for cutoff in (math.inf, *np.sort(values)[[1, 5, 30]] + 1e-6):
        nodes = [root(program, cutoff=cutoff)]
        for _ in range(25):
            if not nodes:
                break
            node = nodes.pop(rng.integers(len(nodes)))
            outcome, inside = relaxation.solve(node), within(node)
            if outcome.verdict is Verdict.INFEASIBLE:
                assert not inside.any()
                continue
            assert outcome.verdict is Verdict.BOUNDED
            assert outcome.bound <= values[inside].min(initial=math.inf) + 1e-9
            if outcome.fixings is not None:
                follow((None, *outcome.fixings), node.lower, node.upper)
            covered = within(node)
            if children := relaxation.branch(node, outcome):
                covered[:] = False
            for changes, bound, _ in children or ():
                child = Subproblem(node.lower.copy(), node.upper.copy(), node.deadline, cutoff)
                follow((None, *changes), child.lower, child.upper)
                assert bound <= values[within(child)].min(initial=math.inf) + 1e-9
                covered |= within(child)
                child.warm_start = outcome.warm_start
                nodes.append(child)
            assert covered[inside & (values < cutoff)].all()


def free_pair():
    model = qb.Model()
    x = model.continuous("x", 2, None, None)
    model.minimise((x**2).sum())
    return model, x


def test_rows_of_a_node_are_held_and_released():
    program = free_pair()[0].program
    relaxation, both = QuadraticRelaxation(program), np.arange(2)
    above, below = Row(both, np.ones(2), 2, math.inf), Row(both, np.ones(2), -math.inf, 1)
    first = relaxation.solve(root(program, rows=(above,)))
    assert first.bound == pytest.approx(2) and first.x == pytest.approx([1, 1])
    assert relaxation.solve(root(program, rows=(above, below))).verdict is Verdict.INFEASIBLE
    assert relaxation.solve(root(program, warm_start=first.warm_start)).bound == pytest.approx(0)


def test_a_falling_objective_fails_and_goes_to_the_fallback_on_the_second_try():
    model, x = free_pair()
    model.minimise(x[0] ** 2 - x[1])

    class Fallback:
        def solve(self, node):
            return Outcome(Verdict.UNBOUNDED)

    relaxation = QuadraticRelaxation(model.program, Fallback)
    assert relaxation.solve(root(model.program)).verdict is Verdict.FAILED
    assert relaxation.solve(root(model.program, retry=True)).verdict is Verdict.UNBOUNDED


def test_a_solve_in_slices_gives_the_same_bound_and_stops_at_the_deadline(monkeypatch):
    program, optimum, _ = planted(3)
    monkeypatch.setattr(module, "SLICE", 0.0)
    relaxation, node = QuadraticRelaxation(program), root(program)
    assert relaxation.solve(node).bound == pytest.approx(optimum)
    node.deadline.interrupted = True
    assert relaxation.solve(node).verdict is Verdict.FAILED
