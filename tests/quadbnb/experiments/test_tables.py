import csv
import math
import shutil

import pytest

import quadbnb as qb
from quadbnb.cli import main
from quadbnb.experiments.analysis import figures
from quadbnb.experiments.analysis.comparison import Comparison
from quadbnb.experiments.analysis.means import shifted_geometric_mean
from quadbnb.experiments.folder import Folder
from quadbnb.experiments.outcome import read_experiment
from quadbnb.experiments.running import experiment
from tests.support import ROOT

SAMPLE = ROOT / "tests" / "samples" / "experiment"


def run(status="optimal", objective=100.0, **fields):
    fields = {"bound": objective, "nodes": 1, "seconds": 1.0} | fields
    result = qb.Result(problem="ufl", status=qb.Status(status), objective=objective, **fields)
    return {"status": status, "result": result.to_dict()}


def stored(path, *instances, maximise=False):
    """A folder with the runs of `base` and `new` on each instance."""
    folder, runs = Folder(path), []
    entry = {"problem": "ufl", "maximise": maximise, "tolerances": [1e-9, 0], "sweep": None}
    entry |= {"known_objective": None, "optimum_run": None}
    for place, pair in enumerate(instances):
        for name, record in zip(("base", "new"), pair, strict=True):
            runs.append([f"i{place}", name, 0, str(len(runs))])
            folder.save_run(runs[-1][-1], record)
    index = {"name": "x", "baseline": "base", "start_from_optimum": False, "runs": runs}
    index["instances"] = [entry | {"name": f"i{place}"} for place in range(len(instances))]
    folder.save_index(index | {"shifts": {"nodes": 10, "seconds": 1}})
    return folder


def test_the_shifted_geometric_mean():
    assert shifted_geometric_mean([0, 990], 10) == pytest.approx(90)
    assert shifted_geometric_mean([0, 5], 0) == 0
    assert shifted_geometric_mean([], 10) is None


def test_means_cover_the_commonly_solved_and_the_rest_is_counted(tmp_path):
    folder = stored(
        tmp_path,
        (run(nodes=90, root_bound=60), run(nodes=6, root_bound=90)),
        (run(nodes=390, root_bound=80), run(nodes=90, root_bound=85)),
        (run("time_limit", bound=90, nodes=5000, root_bound=0), run(nodes=7, root_bound=80)),
        (run(nodes=3), {"status": "crashed", "message": "signal 11"}),
    )
    outcome = read_experiment(tmp_path)
    assert "| base | 3/4 | 1 time limit | 0.0% | 190 | 1.00 |" in outcome.table(format="markdown")
    assert "| new | 3/4 | 1 crashed | 60.0% | 30 | 0.158 |" in outcome.table(format="markdown")
    assert "2 of 4 instances" in outcome.table()
    assert r"i2 & $>$ 5,000 & 7 \\" in outcome.table("nodes", "latex")
    assert r"i3 & 3 & crashed \\" in outcome.table("nodes", "latex")
    assert [row["root_gap_closed"] for row in outcome.runs[1::2]] == [0.75, 0.25, 0.8, None]
    assert outcome.warnings == ["i3, new, seed 0: crashed: signal 11"]
    ratios = figures.performance_ratios(Comparison(folder), "nodes").tolist()
    assert ratios == [[15, 1], [390 / 90, 1], [math.inf, 1], [1, math.inf]]
    assert outcome.plot("nodes").axes[0].lines[1].get_ydata()[0] == 0.75


@pytest.mark.parametrize(
    ("other", "maximise", "flag"),
    [
        (run(objective=100.005, bound=99.999), False, None),
        (run("node_limit", 120, bound=90), False, None),
        (run(objective=101), False, "new (seed 0) says 101 is optimal, but base has a solution"),
        (run(objective=101), True, "base (seed 0) says 100 is optimal, but new has a solution"),
        (run("time_limit", 120, bound=105), False, "new (seed 0) proves the bound 105"),
        (run("time_limit", 99, bound=90), False, "base (seed 0) says 100 is optimal"),
        (run("infeasible", None), False, "new (seed 0) says infeasible"),
        (run("unbounded", None), False, "new (seed 0) says unbounded"),
    ],
)
def test_a_contradicted_proof_is_flagged(tmp_path, other, maximise, flag):
    stored(tmp_path, (run(), other), maximise=maximise)
    found = read_experiment(tmp_path).disagreements
    assert [line.startswith(f"i0: {flag}") for line in found] == ([True] if flag else [])


def test_an_invalid_cut_is_flagged_at_the_top_and_fails_the_command(tmp_path, solved, capsys):
    (tmp_path / "wrong.py").write_text(
        "import quadbnb as qb\n"
        "class Wrong:\n"
        "    needs = ('open',)\n"
        "    def separate(self, point):\n"
        "        yield qb.Cut(point.variables['open'].sum() >= 12)\n"
    )
    (tmp_path / "plan.toml").write_text(
        "instances = { generator = 'ufl', sizes = { sites = 12, customers = 9 }, seeds = [0, 1] }\n"
        "options = { heuristics = 'none', relaxation = 'linear', cuts = 'none' }\n"
        "[configurations.right]\n[configurations.wrong]\nplugins = ['wrong.py']\ncuts = 'Wrong'\n"
    )
    assert main(["experiment", str(tmp_path / "plan.toml"), "-o", str(tmp_path / "out")]) == 1
    assert capsys.readouterr().out.startswith("DISAGREEMENT: ufl-12x9-s0: wrong")
    for suffix in ("txt", "md", "tex"):
        assert (tmp_path / "out" / f"tables.{suffix}").read_text().startswith("DISAGREEMENT")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index("Configurations disagree") < page.index("Summary")


def test_names_stay_text_in_every_output(tmp_path, solved):
    name = "=1+1 <b>$x^$ \\input{a}_&|"
    instance = {"instance": qb.generate("ufl", sites=3, customers=3), "name": name}
    outcome = experiment(
        {"name": name, "instances": instance, "configurations": {name: {}}}, tmp_path
    )
    with open(tmp_path / "runs.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["instance"] == row["configuration"] == f"'{name}"
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert "\\input" not in (tmp_path / "tables.tex").read_text()
    assert r"\<b>\$x^\$ \\input{a}\_\&\|" in (tmp_path / "tables.md").read_text()
    outcome.plot("root-bounds").draw_without_rendering()  # `$x^$` would fail as a formula


def test_a_folder_of_the_first_format_still_opens():
    outcome = read_experiment(SAMPLE)
    assert [row["status"] for row in outcome.runs] == ["optimal", "error"]
    assert outcome.runs[0]["objective"] == pytest.approx(96.3952622)
    assert "1/1" in outcome.table() and not outcome.disagreements


def test_a_damaged_index_is_refused(tmp_path):
    index = shutil.copytree(SAMPLE, tmp_path / "copy") / "experiment.json"
    index.write_text(index.read_text().replace('"shifts"', '"other"'))
    with pytest.raises(qb.InputError, match="experiment.json: damaged"):
        read_experiment(index.parent)
