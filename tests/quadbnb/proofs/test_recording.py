"""Whatever a run reports, its proof confirms; and what cannot be proven is refused."""

import dataclasses
import json

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.proofs import recording, writing
from tests.support import ROOT, hard_ufl, run_cli, ufl_optimum
from tests.support.planning import plans, ruled
from tests.support.proofs import KINDS, arrays_of, branching_problem, random_run, verdict_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def proven(problem, path, **options):
    """The result and the verdict, which must agree."""
    result = qb.solve(problem, proof=path, **options)
    qb.check(problem, result, proof=path)
    verdict = verdict_of(problem, path)
    assert (verdict.lower == np.inf) == (result.status == "infeasible")
    if result.objective is not None:
        assert verdict.upper == pytest.approx(result.objective, rel=1e-9, abs=1e-9)
    return result, verdict


@pytest.mark.parametrize("kind", KINDS)
def test_runs_with_rules_constraints_limits_and_any_branching_are_confirmed(kind, path):
    runs = (random_run(kind, seed) for seed in range(24))
    statuses = {proven(problem, path, **options)[0].status for problem, options in runs}
    assert statuses >= {"optimal", "infeasible", "node_limit"}


@pytest.mark.parametrize("seed", [83, 134, 153, 181])
def test_semidefinite_fixings_keep_their_certificates(seed, path):
    problem, options = random_run("pmedian-pairs", seed)
    assert proven(problem, path, **options)[1].lower > 0


def test_a_semidefinite_bound_from_steps_in_single_precision_is_confirmed(path):
    problem = qb.generate("pmedian", sites=40, p=8, seed=1)
    problem = dataclasses.replace(problem, opening_cost=problem.opening_cost + 0.5)
    result, verdict = proven(problem, path, node_limit=1, heuristics="none")
    assert verdict.lower == pytest.approx(result.bound, rel=1e-8)


def test_vast_multipliers_of_degenerate_rows_are_allowed_for(path):
    problem, options = random_run("ufl-2", 47)
    assert proven(problem, path, **options)[0].status == "optimal"


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "cfl-2"])
def test_the_interval_holds_the_enumerated_optimum(kind, path):
    for seed in range(8):
        problem = ruled(kind, seed)
        optimum = min(plans(problem).values(), default=np.inf)
        verdict = proven(problem, path, gap=0, heuristics="none")[1]
        assert verdict.lower <= optimum <= verdict.upper * (1 + 1e-12)
        assert verdict.lower == pytest.approx(optimum, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        qb.UFL([1, 1], [[1, np.inf], [2, np.inf]]),
        qb.UFL([1, 1], [[1, 2], [2, 1]], min_open=2, max_open=1),
        qb.UFL([1, 1], [[1, 2], [2, 1]], keep=[0], forbid=[0]),
        qb.PMedian(2, [-5, 0, 5], np.where(np.eye(3), -1, np.inf), np.ones((3, 3))),
        qb.CFL([1, 1, 1], [4, 4, 4], [5, 5], np.ones((3, 2)), max_open=2),
        qb.CFL([1, 1], [4, 40], [5, 5], [[1, 1], [np.inf, 1]], exponent=2),
        qb.Balanced([5, 1], [4, 4], np.ones((2, 2)), 2),
        qb.Balanced([3] * 50, [7] * 30, np.ones((50, 30)), 20),
        qb.Balanced([3, 3, 3], [5, 5], np.ones((3, 2)), 2),
        qb.Balanced([1], [4], [[1]], 0),
    ],
)
def test_each_cause_of_infeasibility_is_proven(problem, path):
    assert str(proven(problem, path)[1]) == "confirmed: infeasible: there is no plan"


@pytest.mark.parametrize(
    "problem",
    [
        qb.UFL([0, 0], np.zeros((2, 3))),
        qb.PMedian(2, [-2, 1, 4], [[0.5], [0.5], [3]], np.diag([0, 0, 0.5]) + np.eye(3)[::-1]),
        qb.PMedian(1, [0.5, 9], [[-1], [0]], [[1, 0], [0, 0]]),
        qb.Balanced([2, 3, 5], [5, 5], np.ones((3, 2)), 2),
    ],
)
def test_an_optimum_of_zero_is_proven(problem, path):
    verdict = proven(problem, path, gap=0)[1]
    assert -1e-7 < verdict.lower <= 0 <= verdict.upper < 1e-7


def test_a_site_with_many_users_of_nearly_equal_worth_is_bounded_tightly(path):
    rng = np.random.default_rng(0)
    problem = qb.Balanced(rng.uniform(1, 9, 120), [400, 300, 200], rng.random((120, 3)) ** 4, 2)
    assert proven(problem, path, node_limit=1)[1].lower > 0


def test_a_limit_proves_the_bound_that_it_reached(path):
    problem = hard_ufl()
    limits = ({"time_limit": 0}, {"node_limit": 1}, {"callbacks": [lambda event: event.nodes > 9]})
    ends = [proven(problem, path, **limit) for limit in limits]
    assert [result.status for result, _ in ends] == ["time_limit", "node_limit", "interrupted"]
    assert [v.lower for _, v in ends] == pytest.approx([r.bound for r, _ in ends], rel=1e-8)


def test_the_second_search_for_a_prohibitive_pair_is_the_one_proven(path):
    problem = qb.UFL([1, 2], [[1, 1e15], [1e15, 1]], exponent=1, max_open=1)
    assert proven(problem, path)[1].lower == pytest.approx(1e15, rel=1e-4)


def test_the_rows_of_a_constraint_plugin_are_stated(path):
    problem = qb.UFL(np.ones(8), np.where(np.eye(8)[:, [3, 7]], 1, 20), exponent=1)
    verdict = proven(problem, path, plugins=[ROOT / "examples" / "not_both.py"])[1]
    assert verdict.lower == 22 == ufl_optimum(problem, lambda sites: not {3, 7} <= sites)
    assert verdict.constraints == ("-inf <= +1.0 open[3] +1.0 open[7] <= 1.0",)
    assert "ONLY under these constraints" in str(verdict)
    with pytest.raises(qb.InvalidSolution, match="the result has no constraints"):
        qb.check(problem, qb.solve(problem), proof=path)


@pytest.mark.parametrize("geographic", [False, True])
def test_max_distance_is_recomputed_from_coordinates(geographic, path):
    rng = np.random.default_rng(1)
    places = {"site_coordinates": rng.uniform(0, 60, (6, 2)), "geographic": geographic}
    places["customer_coordinates"] = rng.uniform(0, 60, (9, 2))
    free = qb.UFL(np.full(6, 30), rng.uniform(0, 9, (6, 9)), exponent=1, **places)
    best = qb.solve(free)
    needed = free.distance(*np.indices((6, 9)))[best.solution["open"]].min(axis=0).max()
    limited = dataclasses.replace(free, max_distance=needed - 1e-5)
    assert proven(limited, path)[1].lower > best.objective
    with pytest.raises(qb.InvalidSolution, match="not shown"):
        qb.check(dataclasses.replace(free, max_distance=needed + 1e-5), best, proof=path)


def test_the_file_appears_only_when_whole(path, monkeypatch):
    monkeypatch.setattr(writing, "IN_MEMORY", 100)
    seen = []
    proven(hard_ufl(), path, callbacks=[lambda event: seen.append([*path.parent.iterdir()])])
    assert len(seen) > 9 and not any(seen[:-1]) and seen[-1] == [path]
    before = path.read_bytes()
    with pytest.raises(qb.PluginError):
        qb.solve(hard_ufl(), proof=path, callbacks=[lambda event: 1 / (event.nodes - 5)])
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_a_proof_that_grows_too_large_keeps_the_bound_reached_by_then(path, monkeypatch):
    monkeypatch.setattr(recording, "MOST_BYTES", 5000)
    with pytest.warns(UserWarning, match="proves only"):
        result = qb.solve(hard_ufl(), proof=path)
    assert result.status == "optimal"
    assert result.root_bound * (1 - 1e-8) <= verdict_of(hard_ufl(), path).lower < result.bound


def test_a_checkpoint_may_be_written_beside_the_proof(path):
    result, _ = proven(hard_ufl(), path, checkpoint=path.with_name("saved.npz"), node_limit=9)
    assert result.open_nodes > 0


UFL = branching_problem("ufl-2", 1)
VARIABLES = UFL.variables


class Local:
    name = "local"

    def separate(self, point):
        yield qb.Cut(VARIABLES["open"].sum() <= 1, local=True)


class Curved:
    name = "curved"

    def separate(self, point):
        yield qb.Cut((VARIABLES["open"] ** 2).sum() <= 2)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (qb.QAP(np.eye(3), np.eye(3)), {}, "not qap"),
        (dataclasses.replace(UFL, exponent=3), {}, "exponents 1 and 2, and not 3"),
        (qb.UFL([1, 1], service_matrices=[np.eye(2)]), {}, "not service_matrices"),
        (UFL, {"workers": 2}, "one process"),
        (UFL, {"resume": "saved.npz"}, "leave out resume"),
        (UFL, {"alternatives": 1}, "alternatives"),
        (UFL, {"relaxation": "nlp"}, "relaxation 'nlp'"),
        (UFL, {"cuts": [VARIABLES["open"][0] <= 1]}, "cannot confirm the cuts"),
        (UFL, {"constraints": [VARIABLES["flow"][0, 0] <= 0.5]}, "uses 'flow'"),
        (UFL, {"constraints": [(VARIABLES["open"] ** 2).sum() <= 2]}, "not linear"),
        (UFL, {"constraints": [Curved()]}, "not linear"),
        (UFL, {"constraints": [Local()]}, "only in a subtree"),
    ],
)
def test_what_cannot_be_proven_is_refused(problem, options, reason, path):
    with pytest.raises(qb.InputError, match=f"no proof is possible: .*{reason}"):
        qb.solve(problem, proof=path, **options)
    assert list(path.parent.iterdir()) == []


def test_the_commands(tmp_path, path, capsys):
    instance, saved = tmp_path / "plant.json", tmp_path / "result.json"
    qb.write(instance, hard_ufl())
    solving = ("solve", instance, "--quiet", "--node-limit", 2, "-o", saved, "--proof")
    assert [run_cli(*solving, bad) for bad in (instance, saved, tmp_path / "no" / "p")] == [2] * 3
    assert run_cli(*solving, path) == run_cli("check", instance, saved, "--proof", path) == 0
    assert f"the optimum lies in [{float(arrays_of(path)['bound'])!r}, " in capsys.readouterr().out
    assert run_cli("check", instance, saved, "--proof", tmp_path / "absent.npz") == 2
    result = json.loads(saved.read_text())
    for change in ({"bound": result["objective"]}, {"status": "infeasible", "solution": None}):
        saved.write_text(json.dumps(result | change))
        assert run_cli("check", instance, saved, "--proof", path) == 1
        assert "not the stated" in capsys.readouterr().out
