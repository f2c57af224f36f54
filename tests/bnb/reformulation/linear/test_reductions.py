import itertools

import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models import integer
from bench.soundness_models.spelling import write
from bnb.reformulation.linear.divisibility import indivisible_rows
from bnb.reformulation.linear.reductions import reduce
from bnb.reformulation.linear.symmetry import without_symmetry
from bnb.reformulation.postsolve import Presolved


def free(program):
    return int((program.lower < program.upper).sum())


def machines(lengths, count=3):
    model = qb.Model()
    runs, makespan = model.binary("runs", (len(lengths), count)), model.continuous("makespan")
    model.add(runs.sum(axis=1) == 1)
    model.add(np.array(lengths) @ runs <= makespan)
    model.minimise(makespan)
    return model


@pytest.mark.parametrize("family", [integer.knapsacks, integer.blocks])
def test_an_optimum_is_left_and_is_restored(family):
    smaller = 0
    for seed in range(25):
        case = family(rng := np.random.default_rng(seed))
        written = write(case, rng, 0)
        reduced = reduce(Presolved(written.model.program))
        smaller += free(reduced.program) < free(written.model.program)
        result = qb.solve(
            qb.Model.from_program(reduced.program), presolve=False, heuristics="none", gap=0
        )
        assert (result.status == "infeasible") == (case.optimum == np.inf), seed
        if result.solution is not None:
            x = reduced.restored(np.array([*result.solution["values"].values()], float))
            values = (
                written.model.evaluate({"values": x}) * written.model.program.sign,
                result.objective,
            )
            assert values == pytest.approx((case.optimum * written.objective_unit,) * 2), seed
    assert smaller >= 10


def test_each_reduction_applies():
    model = qb.Model()
    x, y = model.binary("x", 12), model.continuous("y", 2, lower=0, upper=5)
    model.add(np.arange(1, 9) @ x[:8] + x[9] + y[0] >= 13)
    model.add(-2 * (np.arange(1, 9) @ x[:8] + x[9] + y[0]) <= -28)  # parallel, and tighter
    model.add(x[8] + x[9] == 1)
    model.add(y[1] == 2 * y[0])
    model.add(x[6] + x[7] + x[10] <= 1)  # nothing asks for x[10], and x[7] does more than x[6]
    model.minimise(np.array([2, 3, 5, 6, 8, 9, 12, 11, 1, 4, 1, 0]) @ x + 0.7 * y.sum())
    program = reduce(Presolved(model.program)).program
    left = [
        name
        for name, low, high in zip(program.names, program.lower, program.upper, strict=True)
        if low < high
    ]
    assert left == [*(f"x[{j}]" for j in (0, 1, 2, 3, 4, 5, 7, 8)), "y[0]"]
    assert program.row_upper.tolist() == [-13] and program.upper[12] == 2.5
    assert qb.solve(model).objective == pytest.approx(qb.solve(model, presolve=False).objective)


@pytest.mark.parametrize(("last", "whole"), [(8, True), (8.5, False)])
def test_a_makespan_is_whole_if_the_lengths_are(last, whole):
    program = reduce(Presolved(machines([3, 5, 6, 7, last]).program)).program
    assert program.has_integral_objective() == whole


def test_symmetry_leaves_each_partition_and_few_of_its_copies():
    program = without_symmetry(machines([3, 5, 6, 7, 8]).program)
    left = set()
    for places in itertools.product(range(3), repeat=5):
        x = np.r_[np.eye(3)[list(places)].ravel(), 99]
        if (x <= program.upper).all() and (program.matrix @ x >= program.row_lower).all():
            left.add(places)
    partitions = {tuple(places.index(place) for place in places) for places in left}
    assert len(partitions) == 1 + 15 + 25 and len(left) == 2 * 27


def test_equal_degrees_are_no_symmetry():
    """Refinement cannot tell a vertex of a triangle from one of a hexagon."""
    model = qb.Model()
    x = model.binary("x", 12)
    model.add(x + x[[1, 2, 0, 4, 5, 3, 7, 8, 9, 10, 11, 6]] >= 1)
    model.minimise(x.sum())
    added = without_symmetry(model.program).matrix[12:].toarray()
    assert len(added) and not (added[:, :6].sum(axis=1)).any()


def test_constraints_alternatives_and_a_debug_solution_see_every_optimum():
    model = machines([3, 5, 6, 7, 8])
    runs = model.variables["runs"]
    for machine in range(3):
        result = qb.solve(model, constraints=[runs[:, machine].sum() <= 1, runs[4, machine] >= 1])
        assert result.objective == pytest.approx(11)
        assert qb.solve(model, debug_solution=result, heuristics="none").status == "optimal"
        assert qb.solve(model, start=result).objective == pytest.approx(11)
    others = qb.solve(model, alternatives=5).alternatives
    assert [other["objective"] for other in others] == pytest.approx([11] * 5)


def test_equations_are_refuted_exactly_when_no_whole_numbers_meet_them():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(80):
        matrix, sides = rng.integers(-4, 5, (3, 3)), rng.integers(-3, 4, 3)
        if abs(np.linalg.det(matrix)) < 0.5:
            continue
        sides = matrix @ sides if rng.random() < 0.3 else sides
        model = qb.Model()
        model.add(matrix @ model.integer("x", 3, lower=-np.inf) == sides)
        x = np.linalg.solve(matrix, sides)
        seen.add(whole := np.allclose(x, np.rint(x)))
        assert bool(indivisible_rows(model.program)) != whole
    assert seen == {False, True}


@pytest.mark.parametrize(("side", "status"), [(3, "infeasible"), (2, "optimal")])
def test_parity_across_equations_on_endless_ranges(side, status):
    model = qb.Model()
    total, a, b = (model.integer(name, lower=0) for name in ("total", "a", "b"))
    model.add(total == 4 * a, name="pairs")
    model.add(total - 6 * b == side, name="left")
    model.minimise(total)
    result = qb.solve(model, node_limit=50)
    assert result.status == status
    assert ("rows pairs, left" in " ".join(result.notes)) == (status == "infeasible")


@pytest.mark.parametrize(("costs", "step"), [([10, 15], 5), ([0.5, 1.25], 0.25), ([0.1, 1], None)])
def test_the_step_of_an_objective(costs, step):
    model = qb.Model()
    model.minimise(np.array(costs) @ model.binary("x", 2))
    assert model.program.objective_step() == step
