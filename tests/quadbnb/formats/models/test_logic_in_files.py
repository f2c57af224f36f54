"""One model with both kinds of set, a gap and two indicators, as several programs write it."""

import pytest

import quadbnb as qb

LP = """Maximize
 obj: 4 a + b + 3 c + 2 d + e - s - n + 6 z
Subject To
 need: s >= 1
 more: n >= 1
 run: z = 1 -> a + d <= 1.5
 z = 0 -> e = 0.25
Bounds
 a <= 1
 b <= 1
 c <= 1
 d <= 1
 e <= 1
 2 <= s <= 8
 2.5 <= n <= 8
Binaries
 z
Generals
 n
Semi-Continuous
 s n
SOS
 order: S2:: c:3 a:-1 b:2
 one: S1:: d:1 e:2
End
"""
MPS = """NAME logic
OBJSENSE
 MAX
ROWS
 N obj
 G need
 G more
 L run
 E idle
COLUMNS
 a obj 4 run 1
 b obj 1
 c obj 3
 d obj 2 run 1
 e obj 1 idle 1
 s obj -1 need 1
 n obj -1 more 1
 z obj 6
RHS
 rhs need 1 more 1
 rhs run 1.5 idle 0.25
BOUNDS
 UP bnd a 1
 UP bnd b 1
 UP bnd c 1
 UP bnd d 1
 UP bnd e 1
 LO bnd s 2
 SC bnd s 8
 LO bnd n 2.5
 SI bnd n 8
 BV bnd z
SOS
 S2 order
  c 3
  a -1
  b 2
 S1 one
  d 1
  e 2
INDICATORS
 IF run z 1
 IF idle z 0
ENDATA
"""
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SPELLINGS = {
    "plain.lp": LP,
    "gurobi.lp": GUROBI + LP.replace("::", " ::").replace("Semi-Continuous", "Semis"),
    "pyomo.lp": LP.replace("c:3 a:-1 b:2", "\n  c:3\n  a:-1\n  b:2\n"),
    "unnamed.lp": LP.replace("order: ", "").replace("one: ", "").replace("d:1", "d : 1"),
    "general.lp": LP.replace(" z = 0 -> e = 0.25\n", "").replace(
        "End", "General Constraints\n idle: z = 0 -> e = 0.25\nEnd"
    ),
    "plain.mps": MPS,
    "cplex.mps": MPS.replace("S2 order", "S2 SOS order 1").replace("  c 3", "  c:3"),
    "owners.mps": MPS.replace("SOS\n", "SETS\n").replace("  d 1\n  e 2", "  one d 1\n  one e 2"),
    "bare.mps": MPS.replace(" S1 one\n  d 1\n  e 2", " S1\n  d\n  e").replace("bnd s 8", "bnd s"),
}
OPTIMUM = 4 + 1 + 1 - 2 - 3 + 6


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_optimum(name, tmp_path):
    (tmp_path / name).write_text(SPELLINGS[name])
    assert qb.solve(qb.read(tmp_path / name)).objective == pytest.approx(OPTIMUM)


def test_a_written_file_reads_back_here_and_in_scip(tmp_path):
    (tmp_path / "given.mps").write_text(MPS)
    model, path = qb.read(tmp_path / "given.mps"), tmp_path / "written.lp"
    qb.write(path, model)
    assert qb.read(path).fingerprint() == model.fingerprint()
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("suffix", ["nl", "lp", "mps"])
def test_pyomos_piecewise_function(suffix, tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    shape = {"pw_pts": [0, 1, 2, 3], "f_rule": [0, 3, 1, 4], "pw_constr_type": "EQ"}
    model.curve = pyo.Piecewise(model.y, model.x, **shape)
    model.at = pyo.Constraint(expr=model.x == 1.25)
    model.cost = pyo.Objective(expr=model.y)
    model.write(str(tmp_path / f"curve.{suffix}"))
    assert qb.solve(qb.read(tmp_path / f"curve.{suffix}")).objective == pytest.approx(2.5)
