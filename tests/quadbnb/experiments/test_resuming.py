"""Running again does what is missing or changed, and nothing else."""

import json
import shutil
import subprocess
import sys

import pytest

import quadbnb as qb
from quadbnb.digests import digest
from quadbnb.experiments.execution import executors
from quadbnb.experiments.outcome import read_experiment
from quadbnb.experiments.running import experiment

PLUGIN = """
import resuming_helper
class First:
    def choose(self, point, candidates):
        return int(candidates[0])
"""
PLAN = """
instances = ["a.json", "b.json"]
seeds = [1, 2]
[configurations.plain]
[configurations.mine]
plugin = "cuts.py"
gap = 0.001
"""


@pytest.fixture
def again(tmp_path, solved):
    """Runs the plan, and gives the number of solves that it took."""
    for seed, name in enumerate("ab"):
        qb.write(tmp_path / f"{name}.json", qb.generate("ufl", sites=4, customers=5, seed=seed))
    (tmp_path / "cuts.py").write_text(PLUGIN)
    (tmp_path / "resuming_helper.py").write_text("")
    (tmp_path / "plan.toml").write_text(PLAN)

    def run(**keywords):
        solved.clear()
        experiment(tmp_path / "plan.toml", tmp_path / "out", **keywords)
        return len(solved)

    return run


def test_each_change_repeats_just_the_runs_that_it_touches(tmp_path, again):
    assert (again(), again()) == (8, 0)
    qb.write(tmp_path / "a.json", qb.generate("ufl", sites=4, customers=5, seed=9))
    assert again() == 4
    (tmp_path / "cuts.py").write_text(PLUGIN.replace("[0]", "[-1]"))
    assert again() == 4
    (tmp_path / "resuming_helper.py").write_text("LIMIT = 2")
    assert again() == 4
    (tmp_path / "plan.toml").write_text(PLAN.replace("0.001", "0.002"))
    assert again() == 4
    (tmp_path / "plan.toml").write_text(PLAN.replace("mine", "renamed").replace("2]", "2, 3]"))
    assert again() == 4
    assert len(read_experiment(tmp_path / "out").runs) == 12


def test_a_damaged_run_is_done_again(tmp_path, again):
    again()
    first, second, *_ = sorted((tmp_path / "out" / "runs").iterdir())
    first.write_text(first.read_text()[:100])
    second.write_text(json.dumps({"format_version": 1, "status": "optimal", "result": 3}))
    assert again() == 2


def test_a_stop_keeps_the_finished_runs(tmp_path, again, solved, monkeypatch):
    attempt = executors.attempt

    def stopping(*arguments):
        if len(solved) == 3:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(executors, "attempt", stopping)
    with pytest.raises(KeyboardInterrupt):
        again()
    assert "5 of 8 runs are not done" in (tmp_path / "out" / "tables.txt").read_text()
    monkeypatch.setattr(executors, "attempt", attempt)
    assert again() == 5


def test_failed_runs_are_repeated_on_request(again, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(executors, "attempt", lambda *_: {"status": "crashed", "message": "gone"})
        again()
    assert (again(), again(retry=True), again(retry=True)) == (0, 8, 0)


def test_an_unwritable_output_is_found_before_the_runs(tmp_path, again, solved):
    again()
    shutil.rmtree(tmp_path / "out" / "runs")
    (tmp_path / "out" / "report.html").unlink()
    (tmp_path / "out" / "report.html").mkdir()
    solved.clear()
    with pytest.raises(qb.InputError, match="report.html: cannot be written"):
        again()
    assert not solved


def test_another_folder_is_not_overwritten(tmp_path, again):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "runs.csv").write_text("mine")
    with pytest.raises(qb.InputError, match="holds runs.csv but no experiment"):
        again()
    (tmp_path / "out" / "experiment.json").write_text('{"format_version": 2}')
    with pytest.raises(qb.InputError, match="format_version is 2"):
        again()
    assert (tmp_path / "out" / "runs.csv").read_text() == "mine"


def test_every_configuration_starts_from_one_optimum(tmp_path, solved):
    problem = qb.generate("ufl", sites=6, customers=8)
    best = qb.solve(problem)
    configurations = {"a": {"heuristics": "none"}, "b": {"debug_solution": True}}
    plan = {"instances": [problem], "configurations": configurations, "start_from_optimum": True}
    experiment(plan, tmp_path / "out")
    assert [call.get("start") for call in solved] == [None, *[{"solution": best.solution}] * 2]
    assert solved[2]["debug_solution"] == solved[2]["start"]
    qb.write(tmp_path / "p.json", problem)
    best.save(tmp_path / "p.best")
    plan["instances"] = {"files": tmp_path / "p.json", "solution": tmp_path / "{name}.best"}
    solved.clear()
    assert experiment(plan, tmp_path / "other").runs[0]["best_objective"] == best.objective
    assert [call["start"] for call in solved] == [{"solution": best.solution}] * 2


SCRIPT = """
import functools, re
import numpy as np
LIMIT = 3
def helper(x):
    return [x + LIMIT for _ in {"a", "b", "c"}]
class Family:
    pattern = re.compile("x")
    def __init__(self):
        self.weights, self.names = np.arange(4), {"p", "q", "r"}
    @functools.cached_property
    def total(self):
        return 7
    @staticmethod
    def separate(point):
        return helper(1)
    def __repr__(self):
        return super().__repr__()
"""


def digest_of(script):
    space = {"__name__": "__main__"}
    exec(script, space)
    return digest(space["Family"]())


@pytest.mark.parametrize("edit", [("= 3", "= 4"), ("x +", "x -"), ("(4)", "(5)"), ("7", "8")])
def test_a_plugin_object_is_known_by_its_code_and_state(edit):
    assert digest_of(SCRIPT) == digest_of("\n\n" + SCRIPT) != digest_of(SCRIPT.replace(*edit))


def test_a_digest_is_the_same_in_another_process():
    tail = "from quadbnb.digests import digest; print(digest(Family()))"
    output = subprocess.check_output([sys.executable, "-c", SCRIPT + tail], text=True)
    assert output.strip() == digest_of(SCRIPT)


def test_a_change_to_a_models_own_attributes_repeats_its_runs(tmp_path, solved):
    def runs(weights, used=False, **more):
        model = qb.Model()
        model.x = model.binary("x", 3)
        model.maximise(model.x.sum())
        vars(model).update(weights=weights, **more)
        if used:
            qb.solve(model)
        solved.clear()
        experiment({"instances": [model], "configurations": {"a": {}}}, tmp_path)
        return len(solved)

    assert [runs([1, 2]), runs([1, 2]), runs([1, 2], used=True)] == [1, 0, 0]
    assert [runs([1, 3]), runs([1, 3], _private=1), runs([1, 3], _private=2)] == [1, 1, 1]
