"""Checkpoints of general models that the first release wrote. Never write them again."""

import pytest

import quadbnb as qb
from tests.support import ROOT
from tests.support.minlp import regression

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize(
    ("name", "unit", "again"), [("plain", 1.0, None), ("tiny", 1e-6, "again from its root")]
)
def test_they_resume_to_the_enumerated_optimum(name, unit, again):
    model, path = qb.read(SAMPLES / f"model-{name}.lp"), SAMPLES / f"checkpoint-model-{name}.npz"
    result = qb.solve(model, resume=path, heuristics="none")
    optimum = regression(4, unit)[1]
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    restarts = [note for note in result.notes if "searched again" in note]
    assert again in restarts[0] if again else not restarts


def test_one_with_squares_far_from_zero_resumes_too():
    model, optimum = regression(4, 1e5)
    result = qb.solve(model, resume=SAMPLES / "checkpoint-model-far.npz")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


def test_a_checkpoint_cannot_prove_less_than_its_absolute_gap(tmp_path):
    model, path = regression(2)[0], tmp_path / "run.npz"
    qb.solve(model, absolute_gap=1e3, checkpoint=path, relaxation="outer")
    with pytest.raises(qb.InputError, match="pruned to an absolute gap of 1000"):
        qb.solve(model, resume=path, relaxation="outer")
