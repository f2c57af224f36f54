import subprocess
import sys
from pathlib import Path

import pytest

import quadbnb as qb
from quadbnb import ampl

pyo = pytest.importorskip("pyomo.environ")


def pyomo_model():
    """The optimum is z = 2, x = log 2 and on = 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5))
    model.z = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.on = pyo.Var(domain=pyo.Binary)
    model.miss = pyo.Expression(expr=(model.z - 1.8) ** 2)
    model.growth = pyo.Constraint(expr=pyo.exp(model.x) <= model.z)
    model.switch = pyo.Constraint(expr=model.x <= 5 * model.on)
    model.close = pyo.Constraint(expr=model.miss <= 4)
    model.gain = pyo.Objective(expr=model.x - model.miss - 0.1 * model.on + 1, sense=pyo.maximize)
    return model


def answer(model, folder, *words):
    """Run the protocol in this process, and read the .sol file with Pyomo's own reader."""
    from pyomo.opt import ReaderFactory

    model.write(str(folder / "m.nl"), io_options={"symbolic_solver_labels": True})
    assert ampl.main([str(folder / "m"), "-AMPL", *words]) == 0
    return ReaderFactory("sol")(str(folder / "m.sol")).solver


def test_pyomo_calls_the_installed_command():
    command = Path(sys.executable).with_name("quadbnb")
    if not command.exists():
        pytest.skip("the quadbnb command is not installed")
    model = pyomo_model()
    solver = pyo.SolverFactory("quadbnb", executable=str(command))
    assert solver.available()
    results = solver.solve(model, options={"gap": 1e-6, "time_limit": 60})
    assert pyo.check_optimal_termination(results)
    assert (model.z.value, model.on.value) == (2, 1)
    assert model.x.value == pytest.approx(pyo.log(2), abs=1e-5)
    best = pyo.value(model.gain)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx(
        (best, best), rel=1e-5
    )


def test_pyomo_passes_a_warm_start_and_reads_the_bound():
    model, solver = pyomo_model(), qb.PyomoSolver()
    if not solver.available(exception_flag=False):
        pytest.skip("the quadbnb command is not installed")
    model.z.value, model.on.value = 3, 1
    options = {"node_limit": 0.0, "heuristics": "none"}
    results = solver.solve(model, warmstart=True, timelimit=60, options=options)
    assert (model.z.value, model.x.value) == (3, pytest.approx(pyo.log(3), abs=1e-3))
    assert results.problem.lower_bound == pytest.approx(pyo.value(model.gain))
    assert pyo.log(2) + 0.86 <= results.problem.upper_bound < float("inf")
    assert "warmstart" not in solver.options


@pytest.mark.parametrize("order", ["quadbnb, pyomo.environ", "pyomo.environ, quadbnb"])
def test_pyomo_knows_the_solver_whichever_is_imported_first(order):
    code = f"import {order}; assert pyomo.environ.SolverFactory('quadbnb').warm_start_capable()"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_whole_options_may_be_written_as_floats():
    options = ampl.parse_options(["node_limit=1e4", "seed=3.0", "cut_rounds=1e1"])
    assert (options["node_limit"], options["seed"], options["cut_rounds"]) == (10_000, 3, 10)
    for wrong in ("node_limit=2.5", "seed=0.5"):
        with pytest.raises(qb.InputError, match=wrong[:4]):
            ampl.parse_options([wrong])


@pytest.mark.parametrize(
    ("change", "words", "code", "condition"),
    [
        (lambda m: None, ["bonmin.algorithm=B-BB"], 0, "optimal"),
        (lambda m: m.x.setlb(4), [], 200, "infeasible"),
        (lambda m: setattr(m.gain, "expr", m.far), [], 300, "unbounded"),
        (lambda m: None, ["node_limit=0"], 401, "maxIterations"),
        (lambda m: None, ["time_limit", "0", "heuristics=none"], 470, "maxIterations"),
        (
            lambda m: m.add_component("second", pyo.Objective(expr=m.x)),
            [],
            500,
            "internalSolverError",
        ),
    ],
)
def test_status_codes(tmp_path, change, words, code, condition):
    model = pyomo_model()
    model.far = pyo.Var()
    change(model)
    solver = answer(model, tmp_path, *words)
    assert (solver.id, solver.termination_condition) == (code, condition)


def test_sos_constraints_from_pyomo_hold(tmp_path):
    model = pyomo_model()
    model.w = pyo.Var([1, 2], bounds=(0, 1))
    model.use = pyo.Constraint(expr=model.w[1] + model.w[2] >= 1.5)
    model.sos = pyo.SOSConstraint(var=model.w, sos=1)
    assert answer(model, tmp_path).termination_condition == "infeasible"


def test_options_come_from_the_environment_and_the_command_line(tmp_path, monkeypatch, capsys):
    words = ["gap=0.1", "assume_convex", "cuts", "mir,gomory", "outlev=0", "gap", "=", "0"]
    expected = {"gap": 0, "assume_convex": True, "cuts": "mir,gomory", "verbose": False}
    assert ampl.parse_options(words) == expected
    monkeypatch.setenv("quadbnb_options", "node_limit=0")
    assert answer(pyomo_model(), tmp_path).id == 401
    assert ampl.main([str(tmp_path / "m.nl"), "-AMPL", "speed=11"]) == 2
    assert "unknown option 'speed'" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_the_files_that_pyomo_writes_are_read(tmp_path, suffix):
    model = pyomo_model()
    model.growth.set_value(pyo.inequality(-4, model.x - model.z, -1.5))
    model.gain.expr += 0.5 * model.on * model.z
    model.write(str(tmp_path / f"m.{suffix}"), io_options={"symbolic_solver_labels": True})
    result = qb.solve(qb.read(tmp_path / f"m.{suffix}"), gap=0)
    assert result.objective == pytest.approx(1.5 - 1.44 - 0.1 + 1 + 1.5)


def test_jump_quotes_its_options_and_needs_its_words_to_read_a_limits_solution(tmp_path):
    words = ['heuristics="none"', 'warmstart="true"', "node_limit=0"]
    assert ampl.parse_options(words)["heuristics"] == "none"
    model = pyomo_model()
    model.z.value, model.on.value, model.x.value = 3, 1, 1
    for options, said in ((words, True), (words[::2], False), ([], False)):
        answer(model, tmp_path, *options)
        assert ("time limit, feasible solution" in (tmp_path / "m.sol").read_text()) == said
