"""`cfl` under what the driver offers every problem."""

import csv
import dataclasses
import time

import pytest

import quadbnb as qb
from bnb.parallel import coordinator
from quadbnb.longrun import run
from tests.support import run_cli

PLANT = dataclasses.replace(
    qb.generate("cfl", sites=40, customers=40), opening_cost=[200] * 40, capacity=100
)


@pytest.fixture(scope="module")
def solved():
    result = qb.solve(PLANT, gap=0)
    assert result.status == "optimal" and result.nodes > 10
    return result


def test_the_same_seed_gives_the_same_tree(solved):
    again = qb.solve(PLANT, gap=0)
    assert (again.nodes, again.bound) == (solved.nodes, solved.bound)


def test_no_bound_or_fixing_removes_the_optimum(solved):
    result = qb.solve(PLANT, gap=0, heuristics="none", debug_solution=solved)
    assert result.objective == pytest.approx(solved.objective, rel=1e-9)


def test_a_checkpoint_resumes_to_the_optimum(tmp_path, solved):
    path = tmp_path / "run.checkpoint"
    assert qb.solve(PLANT, gap=0, node_limit=4, checkpoint=path).status == "node_limit"
    result = qb.solve(PLANT, gap=0, resume=path)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solved.objective, rel=1e-9)


def test_workers_reach_the_optimum(monkeypatch, solved):
    monkeypatch.setattr(run, "ALONE_SECONDS", -1)
    monkeypatch.setattr(coordinator.Coordinator, "_work_alone", lambda self: time.sleep(0.01))
    result = qb.solve(PLANT, gap=0, workers=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solved.objective, rel=1e-9)
    assert any(entry.calls for entry in result.statistics if entry.kind == "coordinator")


def test_a_rule_may_branch_on_a_sum(solved):
    class Count:
        def choose(self, point, candidates):
            return point.variables["open"][: 10 * (1 + point.depth % 4)].sum()

    result = qb.solve(PLANT, gap=0, branching=Count())
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solved.objective, rel=1e-9)


def test_no_time_still_gives_a_plan_and_a_bound(solved):
    result = qb.solve(PLANT, time_limit=1e-9)
    assert 0 < result.bound <= solved.objective <= result.objective


def test_an_experiment_generates_and_solves_it(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(
        '[[instances]]\ngenerator = "cfl"\nsizes = [{ sites = 6, customers = 8, ratio = 2 }]\n'
        '[configurations.default]\n[configurations.lp]\nrelaxation = "linear"\n'
    )
    assert run_cli("experiment", plan, "-o", tmp_path / "out", "--quiet") == 0
    with open(tmp_path / "out" / "runs.csv", encoding="utf-8-sig") as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["optimal"] * 2
