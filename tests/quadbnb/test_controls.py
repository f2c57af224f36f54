"""`cutoff`, `presolve`, the seed's permutation, and what plugins see under them."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import quadbnb as qb
from tests.support import minlp as cases
from tests.support import random_ufl, ufl_optimum

BARE = {"heuristics": "none", "cuts": "none"}


def knapsacks(seed, size=10):
    rng = np.random.default_rng(seed)
    model = qb.Model()
    model.weights, model.gain = 2 * rng.integers(1, 30, (3, size)), rng.integers(10, 60, size)
    model.room = model.weights.sum(axis=1) // 4 * 2 + 1
    take = model.binary("take", size)
    model.add(model.weights @ take <= model.room)
    model.maximise(model.gain @ take)
    return model


def best_of(model):
    points = np.array(list(itertools.product((0, 1), repeat=len(model.gain))))
    return (points @ model.gain)[(points @ model.weights.T <= model.room).all(axis=1)].max()


@pytest.mark.parametrize("seed", range(3))
def test_a_cutoff_keeps_only_better_solutions(seed):
    convex, least = cases.production_model(seed)
    ufl, model = random_ufl(seed), knapsacks(seed)
    runs = ((model, best_of(model), -1), (convex, least, 1), (ufl, ufl_optimum(ufl), 1))
    for problem, optimum, sign in runs:
        for heuristics in (None, "none"):
            loose = qb.solve(problem, cutoff=optimum * (1 + sign * 1e-3), heuristics=heuristics)
            assert (loose.status, loose.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
            for cutoff in (optimum, optimum * (1 - sign * 0.05)):
                none = qb.solve(problem, cutoff=cutoff, heuristics=heuristics)
                assert (none.status, none.bound, none.solution) == ("infeasible", cutoff, None)
                assert [note for note in none.notes if "better than the cutoff" in note]


def test_a_tree_that_a_cutoff_pruned_is_searched_again_without_it(tmp_path):
    model, path = knapsacks(0), tmp_path / "run.npz"
    qb.solve(model, cutoff=best_of(model) + 1, checkpoint=path, node_limit=3, **BARE)
    result = qb.solve(model, resume=path, **BARE)
    assert (result.status, result.objective) == ("optimal", best_of(model))


@pytest.mark.parametrize("seed", range(4))
def test_without_presolve_the_root_is_the_lp_as_given(seed):
    model = knapsacks(seed)
    take = model.variables["take"]
    model.add([2 * take[:5].sum() <= 3, 3 * take[5] <= 2, 9 * take[6] + take[7] <= 9])
    program = model.program
    lp = linprog(-program.cost, program.matrix, program.row_upper, bounds=(0, 1))
    given, presolved = (qb.solve(model, presolve=flag, **BARE) for flag in (False, True))
    assert given.root_bound == pytest.approx(-lp.fun) and presolved.root_bound < -lp.fun - 1
    assert (given.status, given.objective) == ("optimal", presolved.objective)


@pytest.mark.parametrize("options", [{"seed": 1}, {"seed": 2, "presolve": False}])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_enumeration(seed, options):
    for model, optimum in (cases.production_model(seed), cases.regression(seed, residuals=True)):
        result = qb.solve(model, heuristics="none", **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
        assert qb.check(model, result) == pytest.approx(optimum, rel=1e-4)


def test_seeds_change_the_tree_and_a_checkpoint_serves_any_seed(tmp_path):
    model, path = knapsacks(1, 30), tmp_path / "run.npz"
    results = [qb.solve(model, seed=seed, **BARE) for seed in range(5)]
    assert len({r.nodes for r in results}) > 1 and len({r.objective for r in results}) == 1
    qb.solve(model, seed=1, node_limit=10, checkpoint=path, **BARE)
    resumed = qb.solve(model, seed=2, resume=path, **BARE)
    assert resumed.objective == results[0].objective
    assert not any("searched again" in note for note in resumed.notes)


@pytest.mark.parametrize("seed", [0, 5])
def test_plugins_see_the_users_model_and_columns(seed):
    model, seen = knapsacks(2), set()

    class Everything:
        needs_lp = True

        def look(self, kind, point):
            assert point.problem is point.context.problem is model
            x, rows = point["take"], point.rows
            assert -model.gain @ x == pytest.approx(point.bound, abs=1e-6) or kind == "propose"
            assert (rows.matrix[:3].toarray()[:, :10] == model.weights).all()
            priced = (point.duals @ rows.matrix)[:10] + point.reduced_costs("take")
            assert priced == pytest.approx(-model.gain)
            assert np.abs(point.duals[:3] * (model.weights @ x - model.room)).max() < 1e-6
            seen.add(kind)

        def separate(self, point):
            self.look("separate", point)

        def propose(self, point):
            self.look("propose", point)
            yield {"values": np.floor(point["take"] + 1e-9)}

        def choose(self, point, candidates):
            self.look("choose", point)
            assert (point.x[candidates] % 1 > 0).all()
            assert min(point.probe(int(candidates[0]))) >= point.bound
            return point.variables["take"][:4].sum() if point.depth == 0 else candidates[0]

    plugin = Everything()
    parts = {"cuts": [plugin], "heuristics": [plugin], "branching": plugin}
    result = qb.solve(model, seed=seed, presolve=False, record=True, **parts)
    assert result.objective == best_of(model) and seen == {"separate", "propose", "choose"}
    assert all("take[" in node.branch for node in result.tree if node.depth)


def test_a_branching_rule_that_needs_the_lp_gets_it():
    class ByDuals:
        needs_lp = True

        def choose(self, point, candidates):
            assert len(point.duals) == point.rows.matrix.shape[0]
            return candidates[0]

    model, optimum = cases.regression(0)
    result = qb.solve(model, branching=ByDuals(), **BARE)
    assert result.options["relaxation"] == "outer" and result.nodes > 1
    assert result.objective == pytest.approx(optimum, rel=1e-4)
