import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import quadbnb as qb
from tests.support import ROOT, hard_ufl, run_cli, ufl_optimum

PLUGIN = """
import quadbnb as qb

class Shut:
    constraint = True
    needs = ("open",)

    def separate(self, point):
        print("a plugin may print")
        yield qb.Cut(point.variables["open"][{site}] <= 0)
"""


@pytest.fixture(autouse=True)
def instance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_cli("generate", "ufl", "--sites", 8, "--customers", 30, "-o", "plant.json") == 0
    return qb.read("plant.json")


def test_solve_then_check(instance, capsys, tmp_path):
    assert run_cli("solve", "plant.json", "--json", "--flows", "-o", "result.json") == 0
    output = capsys.readouterr()
    result = json.loads(output.out)
    assert (result["format_version"], result["status"]) == (1, "optimal")
    assert result["objective"] == pytest.approx(ufl_optimum(instance))
    assert len(result["solution"]["flow"]) == 8 and "Incumbent" in output.err
    assert qb.read_result("result.json").to_dict() == result
    assert run_cli("check", "plant.json", "result.json") == 0
    for wrong in ({"objective": 1.0}, {"bound": 1e9}, {"solution": {"open": [8]}}):
        (tmp_path / "wrong.json").write_text(json.dumps(result | wrong))
        assert run_cli("check", "plant.json", "wrong.json") == 1


def test_quiet_prints_the_summary_alone(capsys):
    assert run_cli("solve", "plant.json", "--quiet", "--set", "max_open=1") == 0
    output = capsys.readouterr()
    assert output.err == "" and output.out.startswith("Status      optimal")


def test_python_is_silent(instance, capfd):
    for relaxation in ("perspective", "benders", "nlp"):
        qb.solve(instance, relaxation=relaxation, node_limit=1, cuts="none")
    assert capfd.readouterr() == ("", "")


def test_a_plugin_file_may_be_called_cuts(instance, tmp_path, capsys):
    site = qb.solve(instance).solution["open"][0]
    (tmp_path / "cuts.py").write_text(PLUGIN.format(site=site))
    assert run_cli("solve", "plant.json", "--json", "--plugin", "cuts.py") == 0
    objective = json.loads(capsys.readouterr().out)["objective"]
    assert objective == pytest.approx(ufl_optimum(instance, lambda sites: site not in sites))
    shadowed = subprocess.run([sys.executable, "cuts.py"], capture_output=True, text=True)
    assert "shadows quadbnb's own package 'cuts': rename it" in shadowed.stderr


def test_an_installed_plugin_is_found_by_entry_point(instance, tmp_path, monkeypatch, capsys):
    (tmp_path / "quiet_family.py").write_text("class Quiet:\n def separate(self, point): pass\n")
    info = tmp_path / "quiet_family-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: quiet-family\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[quadbnb.plugins]\nquiet = quiet_family:Quiet\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert qb.solve(instance, cuts="quiet").options["cuts"] == ["Quiet"]
    assert qb.solve(instance).options["cuts"] == []
    assert run_cli("list") == 0
    listing = capsys.readouterr().out
    assert all(word in listing for word in ("quiet_family:Quiet", "arc-flow", "rlt1", "plunging"))


def test_a_failing_plugin_exits_1_and_an_interrupt_130(tmp_path, capsys):
    qb.write("hard.json", hard_ufl())
    source = "import os\nclass Rule:\n def choose(self, point, candidates):\n  {}"
    (tmp_path / "bad.py").write_text(source.format("raise KeyError(7)"))
    assert run_cli("solve", "hard.json", "--quiet", "--plugin", "bad.py") == 1
    assert (
        capsys.readouterr().err
        == "quadbnb: branching rule 'Rule' failed: KeyError: 7 (bad.py, line 4)\n"
    )
    (tmp_path / "stop.py").write_text(
        source.format("os.kill(os.getpid(), 2); return candidates[0]")
    )
    assert run_cli("solve", "hard.json", "--plugin", "stop.py", "-o", "result.json") == 130
    assert qb.read_result("result.json").status == "interrupted"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.json", "absent.json: cannot be read"),
        ("plant.json --cuts vubb", "unknown cut family 'vubb' for ufl; choose from: vub"),
        ("plant.json --cuts vub --relaxation perspective", "lacks the block 'customer_cost'"),
        ("plant.json --cuts arc-flow --set exponent=3", "'arc-flow' cannot apply"),
        ("plant.json --relaxation sdp", "unknown relaxation 'sdp'"),
        ("plant.json --heuristics luck", "unknown heuristic 'luck'"),
        ("plant.json --branching x", "unknown branching rule 'x'"),
        ("plant.json --node-selection x", "unknown node selector 'x'"),
        ("plant.json --problem qap", "holds the problem 'ufl', not 'qap'"),
        ("plant.json --set budget=3", "unknown setting 'budget'"),
        ("plant.json --set max_open=many", "max_open is 'many'"),
        ("plant.json --gap -1", "gap is -1"),
        ("plant.json --time-limit nan", "time_limit is nan"),
        ("plant.json --node-limit x", "invalid int value"),
        ("plant.json --plugin absent.py", "absent.py: cannot be read"),
        ("plant.json --start plant.json", "plant.json: not a result"),
        ("plant.json -o plan.csv", "-o writes .json, not .csv; see --export"),
        ("plant.json --report page.pdf", "--report writes .html"),
        ("plant.json -o new/", "new/: cannot be written: it is a folder"),
        ("plant.json -o -", "--json prints"),
        ("plant.json --cuts vubb --cuts benders", "unknown cut family 'vubb'"),
        ("plant.json -o nowhere/result.json", "nowhere/result.json: cannot be written"),
        ("plant.json -o plant.json", "would overwrite an input"),
    ],
)
def test_bad_usage_gets_one_line_before_any_work(arguments, message, capsys):
    assert run_cli("solve", *arguments.split()) == 2
    output = capsys.readouterr()
    assert output.out == "" and output.err.count("\n") == 1 and message in output.err


@pytest.mark.parametrize(
    "command",
    [
        "solve region/case.toml --export region/sites.csv",
        "solve region/case.toml --export-cuts region/../region/users.csv",
        "sensitivity region/case.toml --vary budget=9:10 -o region/users.csv",
    ],
)
def test_no_output_replaces_a_table_of_the_case(command, capsys):
    shutil.copytree(ROOT / "examples" / "region", "region")
    assert run_cli(*command.split()) == 2
    assert "would overwrite an input" in capsys.readouterr().err


def test_a_closed_pipe_loses_no_output_file(tmp_path, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert run_cli("solve", "plant.json", "--quiet", "--export", "plan.csv") == 1
    assert (tmp_path / "plan.csv").read_text().startswith("kind,id,open")


def test_what_a_plugins_library_prints_spoils_no_json(tmp_path, capfd):
    source = "import os\nclass Loud:\n def construct(self, context):\n  os.write(1, b'loud')\n"
    (tmp_path / "loud.py").write_text(source)
    assert run_cli("solve", "plant.json", "--json", "--plugin", "loud.py") == 0
    output = capfd.readouterr()
    assert json.loads(output.out)["status"] == "optimal" and "loud" in output.err


@pytest.mark.parametrize(
    ("ending", "status", "said"),
    [
        ("PLUGINS = Mute()", 0, "cuts: Nothing."),
        ("undefined()", 1, "is not defined (mine.py, line 4)"),
        ("raise SystemExit(0)", 1, "SystemExit: 0 (mine.py, line 4)"),
    ],
)
def test_how_a_plugin_file_may_end(tmp_path, capsys, ending, status, said):
    source = f"class Mute:\n 'Nothing.'\n def separate(self, point): pass\n{ending}\n"
    (tmp_path / "mine.py").write_text(source)
    assert run_cli("list", "--plugin", "mine.py") == status
    assert said in "".join(capsys.readouterr())


def test_python_takes_what_users_are_likely_to_pass(instance, tmp_path):
    y = instance.variables["open"]
    result = qb.solve(instance, constraints=(y[site] == 1 for site in (0, 1)))
    assert {0, 1} <= set(result.solution["open"])
    assert qb.check(instance, {"open": [0.0, 1.0]}) == qb.check(instance, {"open": [0, 1]})
    qb.write_solution("plan.csv", instance, result)
    assert "site,0,1," in (tmp_path / "plan.csv").read_text()
    assert qb.verify_cuts("vub", qb.generate("ufl", sites=4, customers=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: qb.solve(problem, recognise="no"), "must be true or false"),
        (lambda problem: qb.check(problem, {"open": [0.5]}), "whole numbers"),
        (lambda _: qb.check("plant.json", "result.json"), "use quadbnb.read"),
        (lambda _: qb.UFL(np.ma.array([1, 2], mask=[0, 1]), [[1], [2]]), r"opening_cost\[1\]"),
    ],
)
def test_python_refuses_what_it_would_misread(instance, call, message):
    with pytest.raises(qb.InputError, match=message):
        call(instance)


def test_help_loads_no_numerical_library():
    script = (
        "import sys\nfrom quadbnb.cli import main\ntry: main(['solve', '--help'])\n"
        "except SystemExit: sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_verify_cuts_prints_a_counterexample(capsys):
    class AtMostOne:
        def separate(self, point):
            yield qb.Cut(point.variables["open"].sum() <= 1)

    class Mute:
        def separate(self, point):
            return []

    assert not qb.verify_cuts(AtMostOne())
    assert "removes   {'open': [" in capsys.readouterr().out
    assert not qb.verify_cuts(Mute(), count=1)
    assert "nothing was tested" in capsys.readouterr().out


def test_a_warning_takes_one_line(tmp_path, capsys):
    qb.write(tmp_path / "a.json", qb.generate("ufl", sites=3, customers=4))
    (tmp_path / "noisy.py").write_text(
        "import warnings\nclass Noisy:\n"
        "    def construct(self, context):\n        warnings.warn('mind the gap')\n"
    )
    assert run_cli("solve", tmp_path / "a.json", "--plugin", tmp_path / "noisy.py", "--quiet") == 0
    assert capsys.readouterr().err == "quadbnb: warning: mind the gap\n"
