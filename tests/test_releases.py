"""What each release's own code stored still opens and resumes. Never write these samples again."""

import shutil

import pytest

import quadbnb as qb
from quadbnb.experiments import publishing
from quadbnb.formats.checkpoint import read_checkpoint
from tests.support.released import CHECKPOINTS, PLAN, PROOFS, SAMPLES

OPTIMA = {
    "knapsacks": 4665,
    "convex": 86.05355631,
    "bilinear": -25231.63043,
    "lazy": 187,
    "instance": 187,
    "balanced": 79752.88387,
    "qap": 236,
    "qmst": 153,
    "cfl": 3302.269777,
    "pmedian": 31922,
}
FILES = sorted(path.relative_to(SAMPLES).as_posix() for path in SAMPLES.glob("*/checkpoint-*"))


@pytest.mark.parametrize("file", FILES)
def test_a_checkpoint_resumes_to_the_optimum(file):
    name = file.removesuffix(".npz").rpartition("-")[2]
    (make, options), (header, arrays) = CHECKPOINTS[name], read_checkpoint(SAMPLES / file)
    assert len(arrays["node_id"]) > 1
    result = qb.solve(make(), resume=SAMPLES / file, heuristics="none", **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMA[name], rel=1e-4))
    assert result.nodes > header["nodes"]
    if result.problem != "minlp":
        assert any("searched again" in note for note in result.notes) == (name == "lazy")


def test_a_checkpoint_under_a_lazy_constraint_is_refused_without_it():
    path = SAMPLES / "second-release" / "checkpoint-lazy.npz"
    with pytest.raises(qb.InputError, match="other constraints"):
        qb.solve(CHECKPOINTS["lazy"][0](), resume=path, relaxation="linear")


@pytest.mark.parametrize("name", PROOFS)
def test_a_proof_is_confirmed(name):
    problem = qb.read(SAMPLES / f"{name}.json")
    proof, best = SAMPLES / "second-release" / f"proof-{name}.npz", qb.solve(problem, gap=0)
    value = qb.check(problem, {"solution": best.solution}, proof=proof)
    assert value == pytest.approx(OPTIMA[name])


@pytest.mark.parametrize("release", ["first-release", "second-release"])
def test_an_experiment_does_only_its_missing_run(release, tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "FIGURES", {})
    folder = shutil.copytree(SAMPLES / release / "experiment", tmp_path / "out")
    before = qb.read_experiment(folder).runs
    missing, *kept = sorted((folder / "runs").iterdir())
    missing.unlink()
    contents = [file.read_bytes() for file in kept]
    outcome = qb.experiment(PLAN, folder)
    assert sorted((folder / "runs").iterdir()) == [missing, *kept]
    assert [file.read_bytes() for file in kept] == contents and not outcome.disagreements
    objectives = [run["objective"] for run in before]
    assert [run["objective"] for run in outcome.runs] == pytest.approx(objectives, rel=1e-4)
