"""A study on one's own model: its data in plugins, a family beside ours, and what is shown."""

import dataclasses
import inspect
import json
import runpy

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.options import Options
from tests.support import ROOT, run_cli

STUDY = runpy.run_path(str(ROOT / "examples" / "cut_study.py"))


def knapsack(size=12):
    rng, model = np.random.default_rng(0), qb.Model()
    model.weights, model.room = rng.integers(10, 40, size), 8 * size
    take = model.binary("take", size)
    model.add(model.weights @ take <= model.room, "room")
    model.maximise((model.weights + rng.integers(0, 5, size)) @ take)
    return model


class Count:
    """No more items than the lightest that fit, less `spare`."""

    def __init__(self, spare=0):
        self.spare = spare

    def separate(self, point):
        most = (np.sort(point.problem.weights).cumsum() <= point.problem.room).sum()
        yield qb.Cut(point.variables["take"].sum() <= most - self.spare)


def test_the_data_reaches_verify_cuts_and_the_completion_of_a_start():
    model = knapsack(7)
    assert qb.verify_cuts(Count(), model) and not qb.verify_cuts(Count(1), model)
    start = {"take[0]": 0}
    result = qb.solve(model, constraints=[Count(1)], start=start, heuristics="none", node_limit=0)
    assert result.found_by == "start"


def test_the_data_reaches_workers():
    model, options = knapsack(22), {"constraints": [Count(1)], "cuts": "none", "heuristics": "none"}
    assert qb.solve(model, workers=2, **options).objective == qb.solve(model, **options).objective


def test_the_worked_study_runs(tmp_path, capsys):
    outcome = STUDY["main"](tmp_path, size=16, instances=1, seeds=2)
    assert not outcome.disagreements and {run["status"] for run in outcome.runs} == {"optimal"}
    assert "polymatroid" in capsys.readouterr().out


@pytest.mark.parametrize("option", ["cuts", "heuristics"])
def test_default_stands_for_what_runs_without_the_option(option):
    class Idle:
        def separate(self, point):
            return ()

        propose = separate

    for problem in (knapsack(), qb.generate("ufl", sites=5, customers=8)):
        options = {"relaxation": "outer" if problem.kind == "minlp" else "linear", "node_limit": 1}
        usual = qb.solve(problem, **options)
        names = usual.options[option]
        added = qb.solve(problem, **options, **{option: ["default", Idle()]})
        assert names and added.options[option] == [*names, "Idle"]
        assert added.root_bound == usual.root_bound
        twice = qb.solve(problem, **options, **{option: f"default,{names[0]}"})
        assert sorted(twice.options[option]) == sorted(names)


def test_solve_shows_and_documents_every_keyword():
    names = [field.name for field in dataclasses.fields(Options)]
    assert list(inspect.signature(qb.solve).parameters) == ["problem", *names]
    assert [name for name in names if f"\n{name}: " not in inspect.getdoc(qb.solve)] == []


def test_the_command_names_a_conflict_and_alternatives(tmp_path, capsys):
    path = tmp_path / "m.lp"
    text = "min\n a + 2 b\nst\n some: a + b >= {}\n idle: a - b <= 5\nbinary\n a b\nend\n"
    path.write_text(text.format(3))
    assert run_cli("solve", path, "--conflict", "--json") == 0
    found = json.loads(capsys.readouterr().out)["conflict"]
    assert found == {"rows": ["some"], "bounds": {}, "minimal": True}
    run_cli("solve", path, "--conflict")
    assert "Its rows    some" in capsys.readouterr().out
    path.write_text(text.format(1))
    assert run_cli("solve", path, "--conflict", "--alternatives", "1") == 0
    assert "Alternative 1  2; with a=0, b=1" in capsys.readouterr().out
