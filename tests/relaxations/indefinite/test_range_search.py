"""Whole searches with the semidefinite bound on ranges."""

import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models import judging
from relaxations.indefinite.structure import is_fastest
from tests.support.indefinite import dense_model, random_instance


def relaxation_of(result):
    return next(part.name for part in result.statistics if part.kind == "relaxation")


@pytest.mark.parametrize("seed", range(judging.FIRST_INDEFINITE, judging.FIRST_INDEFINITE + 24))
def test_a_slice_of_the_soundness_campaign(seed):
    trial = judging.build(seed)
    options = trial.options | {"relaxation": trial.case.relaxations[-1], "heuristics": "none"}
    assert judging.run(trial, options, seconds=60) == ("proven", "")


@pytest.mark.parametrize(("kind", "rows"), [("continuous", 0), ("continuous", 2), ("integer", 0)])
def test_a_dense_non_convex_objective_gets_it_by_default_and_needs_few_nodes(kind, rows):
    result = qb.solve(dense_model(25, kind=kind, rows=rows), node_limit=30)
    assert result.status == "optimal" and relaxation_of(result) == "sdp"


def test_a_convex_objective_does_not():
    model, rng = qb.Model(), np.random.default_rng(0)
    x = model.integer("x", 12, -3, 3)
    model.minimise(((rng.normal(size=(15, 12)) @ x - 3) ** 2).sum())
    assert relaxation_of(qb.solve(model, node_limit=1)) != "sdp"


@pytest.mark.parametrize(("rank", "chosen"), [(2, False), (20, True)])
def test_few_concave_directions_are_left_to_the_lp(rank, chosen):
    model, factor = qb.Model(), np.random.default_rng(0).normal(size=(rank, 90))
    x = model.continuous("x", 90, 0, 1)
    model.maximise(x @ (factor.T @ factor) @ x)
    assert is_fastest(model.program) is chosen


def test_a_narrow_graph_without_short_cycles_is_no_plane():
    """Rounds of twelve, each tied to the next by two random matchings."""
    model, rng = qb.Model(), np.random.default_rng(0)
    x = model.binary("x", (25, 12))
    ties = [(x[k], x[k + 1][rng.permutation(12)]) for k in range(24) for _ in range(2)]
    model.maximise(sum((u + v - 2 * u * v).sum() for u, v in ties))
    assert is_fastest(model.program)


def test_a_variable_without_a_bound_is_named():
    model = qb.Model()
    x, y = model.continuous("x", upper=1), model.continuous("y")
    model.minimise(y * y - 3 * x * y)
    with pytest.raises(qb.InputError, match="y lacks one"):
        qb.solve(model, relaxation="sdp")


def test_a_lazy_constraint_voids_dominance():
    """Without it, both variables would be at an end."""
    model = qb.Model()
    x = model.continuous("x", 2, 0, 1)
    model.minimise(-(x[0] ** 2) - 2 * x[1] ** 2 - x[0] * x[1])

    class Budget:
        def separate(self, point):
            if point["x"].sum() > 1.5 + 1e-7:
                yield qb.Cut(x.sum() <= 1.5)

    result = qb.solve(model, relaxation="sdp", constraints=[Budget()])
    assert result.status == "optimal" and result.objective == pytest.approx(-2.75)


@pytest.mark.parametrize("seed", range(15))
def test_the_line_search_alone_finds_small_optima(seed):
    instance = random_instance(seed)
    least = instance.least(*instance.model.domain()[:2])
    result = qb.solve(instance.model, relaxation="sdp", heuristics="line-search", node_limit=0)
    assert result.objective == pytest.approx(least, rel=1e-7, abs=1e-9 * instance.scale)


def test_equations_that_agree_only_to_ten_digits_are_feasible():
    model = qb.Model()
    x = model.continuous("x", 4, 0, 1)
    model.add([3 * x[0] == 1, x[0] + x[1] == 1, x[1] - x[0] == 0.3333333337])
    model.minimise(x[2] * (x[0] - x[3]) - x[1] * x[3])
    result = qb.solve(model, relaxation="sdp", heuristics="none")
    assert result.status == "optimal" and result.objective == pytest.approx(-4 / 3)


@pytest.mark.parametrize(
    ("sides", "tilt", "chosen"),
    [((8, 8), 0, True), ((8, 8), 1, False), ((15, 15), 0, False), ((6, 6, 7), 0, True)],
)
def test_sparse_cuts_get_it_unless_tilted_or_on_a_large_plane(sides, tilt, chosen):
    model, rng = qb.Model(), np.random.default_rng(0)
    x, places = model.binary("x", int(np.prod(sides))), np.arange(np.prod(sides)).reshape(sides)
    others = [x[np.roll(places, 1, axis).ravel()] for axis in range(len(sides))]
    cut = sum(rng.choice([-1, 1], x.size) @ (x + y - 2 * x * y) for y in others)
    model.maximise(cut + tilt * x.sum())
    assert is_fastest(model.program) is chosen
