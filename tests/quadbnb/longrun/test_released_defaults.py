"""Checkpoints that the first release wrote under defaults that have changed since.

Each is of `instance.json`'s costs, after two nodes without heuristics. Never write them again.
"""

import pytest

import quadbnb as qb
from quadbnb.formats.checkpoint import read_checkpoint
from tests.support import ROOT
from tests.support.location import all_plans

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize(
    ("name", "then", "now"),
    [
        ("linear", "perspective", "dual"),
        ("squared", "perspective", "perspective"),
        ("median", "rlt", "dual"),
    ],
)
def test_they_resume_to_the_enumerated_optimum(name, then, now):
    stored = qb.read(SAMPLES / "instance.json")
    costs = stored.opening_cost, stored.service_cost
    problem = {"linear": stored, "squared": qb.UFL(*costs), "median": qb.PMedian(3, *costs)}[name]
    path = SAMPLES / f"checkpoint-{name}.npz"
    header, arrays = read_checkpoint(path)
    assert header["relaxation"] == then and len(arrays["node_id"]) > 1
    result = qb.solve(problem, resume=path, heuristics="none", gap=0)
    assert (result.status, result.options["relaxation"]) == ("optimal", now)
    assert result.objective == pytest.approx(all_plans(problem)[1].min(), rel=1e-9)
