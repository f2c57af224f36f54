"""An experiment must not mislead: wrong families, failed configurations, and what tables show."""

import math
import pickle
import time

import pytest

import quadbnb as qb
from bnb.search import debug
from quadbnb.executors.processes import Parent
from quadbnb.experiments.analysis.figures import FIGURES
from quadbnb.experiments.execution import worker
from tests.support import hard_ufl, run_cli
from tests.support.research import Asking

AT_MOST_ONE = """
import quadbnb as qb

class AtMostOne:
    name = "at-most-one"

    def separate(self, point):
        yield qb.Cut(point.variables["open"].sum() <= 1)
"""


def plan(**configurations):
    return {
        "instances": [hard_ufl(8, 14, seed) for seed in (1, 2)],
        "start_from_optimum": True,
        "options": {"relaxation": "linear"},
        "configurations": {"plain": {"cuts": "none"}} | configurations,
    }


def test_a_family_that_removes_the_optimum_leads_every_output(tmp_path, capsys):
    """It is among the shared plugins, and so must be kept from the search for the optimum."""
    (tmp_path / "mine.py").write_text(AT_MOST_ONE)
    qb.write(tmp_path / "p.json", hard_ufl(8, 14))
    (tmp_path / "plan.toml").write_text(
        'instances = ["p.json"]\nstart_from_optimum = true\n'
        '[options]\nrelaxation = "linear"\nplugins = ["mine.py"]\n'
        '[configurations.plain]\ncuts = "none"\n[configurations.wrong]\ncuts = "at-most-one"\n'
    )
    out = tmp_path / "out"
    assert run_cli("experiment", tmp_path / "plan.toml", "-o", out, "--quiet") == 1
    outcome = qb.read_experiment(out)
    texts = [capsys.readouterr().out, outcome.table("nodes"), outcome.table("seconds", "latex")]
    texts += [(out / f"tables.{suffix}").read_text() for suffix in ("txt", "md", "tex")]
    for text in texts:
        assert "at-most-one" in text.splitlines()[0] and "removes the optimum" in text
    page = (out / "report.html").read_text()
    assert page.index("at-most-one") < page.index("Summary")
    assert "| wrong | 0/1 | 1 removed the optimum | - | - |" in outcome.table(format="markdown")
    assert [line.get_label() for line in outcome.plot().axes[0].lines] == ["plain"]


@pytest.mark.parametrize("keeps_one", [True, False])
def test_an_optimality_cut_is_wrong_only_if_it_leaves_no_optimum(tmp_path, solved, keeps_one):
    model = qb.Model()
    y = model.binary("y", 5)
    model.add(y + y[[1, 2, 3, 4, 0]] <= 1)
    model.maximise(y.sum() + model.continuous("rest", upper=0.25))

    def separate(point):
        y, known = point.variables["y"], point.problem.values(point.context.incumbent, "y")
        yield qb.Cut((known @ y if keeps_one else y.sum()) <= 1, optimality=True)

    mine = {"cuts": [Asking(separate)], "heuristics": "none"}
    outcome = qb.experiment(plan(mine=mine) | {"instances": [model], "options": {}}, tmp_path)
    assert outcome.runs[1]["status"] == ("optimal" if keeps_one else "error")
    assert ("no other optimum" in "".join(outcome.disagreements)) != keeps_one
    assert ("keep another one" in "".join(outcome.warnings)) == keeps_one


def test_the_check_is_outside_the_timing(tmp_path, monkeypatch):
    problem, within = hard_ufl(4, 5), debug.within
    extra = {"debug_solution": qb.solve(problem), "node_limit": 1, "relaxation": "linear"}
    job = worker.Job(pickle.dumps({"cuts": "none"}), {}, extra, "method", None)
    solver = worker.Solver(Parent(lambda _: None, tmp_path))
    solver(pickle.dumps(problem), job)
    monkeypatch.setattr(debug, "within", lambda *box: time.sleep(0.5) or within(*box))
    result = solver(pickle.dumps(problem), job)["result"]
    checking = next(s["seconds"] for s in result["statistics"] if s["kind"] == debug.CHECK)
    assert result["seconds"] < 0.5 <= checking


@pytest.mark.parametrize("baseline", ["plain", "broken"])
def test_a_configuration_that_always_fails_is_left_out(tmp_path, solved, baseline):
    broken = {"cuts": [Asking(lambda point: 1 / 0)]}
    outcome = qb.experiment(plan(broken=broken) | {"baseline": baseline}, tmp_path)
    assert outcome.warnings[0] == "broken is left out of the means: all its runs failed"
    plain, broken = (
        line.split(" | ")
        for line in outcome.table(format="markdown").splitlines()
        if line.startswith(("| plain", "| broken"))
    )
    assert float(plain[4]) > 1 and plain[5] == "1.00" and broken[4] == "-"


def test_a_users_relaxation_is_compared_with_ours(tmp_path, solved):
    class Opening:
        def solve(self, node):
            lower, upper = node.bounds("open")
            return qb.Bound(node.problem.opening_cost @ lower if upper.any() else math.inf)

    outcome = qb.experiment(plan(mine={"relaxation": Opening()}), tmp_path)
    plain, mine = outcome.runs[:2]
    assert not outcome.disagreements and not outcome.warnings
    assert mine["objective"] == pytest.approx(plain["objective"]) and mine["root_bound"] == 0


def test_tables_of_final_gaps_cuts_and_seeds(tmp_path, solved):
    stopped = {"cuts": "none", "node_limit": 1}
    outcome = qb.experiment(
        plan(stopped=stopped, cut={"cuts": "benders"}) | {"seeds": [0, 1]}, tmp_path
    )
    first = [run for run in outcome.runs if run["instance"] == outcome.runs[0]["instance"]]
    assert first[1]["gap"] > 0.01 and f"{first[1]['gap']:.2%}" in outcome.table("final-gap")
    added = sum(run["cuts"] for run in outcome.runs if run["configuration"] == "cut") / 4
    line = next(t for t in outcome.table("cuts", "markdown").splitlines() if "| cut | benders" in t)
    assert float(line.split(" | ")[4]) == pytest.approx(added, abs=0.5)
    least, most = sorted(run["nodes"] for run in first[::3])
    assert f"| plain | 2/2 | {least} | " in outcome.table("spread", "markdown")
    saved = (tmp_path / "tables.md").read_text()
    assert all(title in saved for title in ("Final gap", "Cuts", "Spread over seeds"))


@pytest.mark.parametrize("name", [*FIGURES])
def test_legends_lie_outside_the_curves(tmp_path, solved, name):
    others = {f"a rather long name, number {n}": {"cuts": "benders", "seed": n} for n in range(5)}
    figure = qb.experiment(plan(**others) | {"instances": [hard_ufl(4, 5)]}, tmp_path).plot(name)
    figure.draw_without_rendering()
    legend, axes = figure.axes[0].get_legend().get_window_extent(), figure.axes[0].bbox
    assert not legend.overlaps(axes)
    assert figure.bbox.contains(*legend.min) and figure.bbox.contains(*legend.max)
