"""Files that version 1 of each stored format wrote still open. Never write these samples again.

Experiment folders and sensitivity functions are tested beside their own code.
"""

import json

import pytest

import quadbnb as qb
from tests.support import ROOT, ufl_optimum

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize("name", ["instance.json", "instance.npz"])
def test_instance(name):
    problem = qb.read(SAMPLES / name)
    assert (problem.exponent, problem.site_names[0], ufl_optimum(problem)) == (1, "s00", 187)


def test_case():
    result = qb.solve(qb.read(SAMPLES / "case" / "case.toml"), gap=0)
    assert result.objective == pytest.approx(945.6322217)
    assert result.solution["assignment_names"] == ["01", "01", "02", "01"]


def test_result():
    stored = json.loads((SAMPLES / "result.json").read_text())
    result = qb.read_result(SAMPLES / "result.json")
    assert {key: result.to_dict()[key] for key in stored} == stored
    assert qb.check(qb.read(SAMPLES / "instance.json"), result) == 187


def test_checkpoint():
    problem = qb.read(SAMPLES / "instance.json")
    options = {"relaxation": "benders", "constraints": [problem.variables["open"][0] <= 0]}
    opened = qb.solve(problem, resume=SAMPLES / "checkpoint.npz", node_limit=0, **options)
    assert (opened.nodes, opened.open_nodes, opened.objective) == (2, 3, 221)
    finished = qb.solve(problem, resume=SAMPLES / "checkpoint.npz", **options)
    assert finished.objective == ufl_optimum(problem, lambda sites: 0 not in sites) == 220
