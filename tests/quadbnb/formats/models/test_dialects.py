"""Files as other programs write them, and our LP files as other programs read them."""

import highspy
import numpy as np
import pytest

import quadbnb as qb
from quadbnb.formats.models.lp import parse_lp
from quadbnb.formats.models.mps import parse_mps

GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
SCIP = "\\ SCIP STATISTICS\n"


def lp(objective="x + y", rows=" c: x + y <= 4", rest=""):
    return f"Maximize\n  {objective}\nSubject To\n{rows}\n{rest}End\n"


def mps(columns=" x obj 1 c 2", rest="", rows=" L c"):
    return f"NAME\nROWS\n N obj\n{rows}\nCOLUMNS\n{columns}\n{rest}ENDATA\n"


@pytest.mark.parametrize("opening", ["\\*** limits", "\\* limits", "\\ a\x0cb"])
def test_an_lp_comment_ends_with_its_line(opening):
    program = parse_lp(lp(rows=f" a: x <= 1\n{opening}\n b: y <= 2\n\\* done *\\"))
    assert program.row_names == ("a", "b")


def test_a_comment_above_the_objective_may_span_lines_but_never_the_model():
    assert parse_lp("\\* two\nlines *\\\n" + lp()).names == ("x", "y")
    assert parse_lp("\\* open\n" + lp(rest="\\* shut *\\\n")).row_names == ("c",)


@pytest.mark.parametrize(
    "name", ["Saint-Denis", "2x", "a*b", "a^2", "a+b", "t[8:00]", "x<=y", "st"]
)
def test_gurobi_names_end_at_blanks(name):
    objective = f"{name} - 3 y + [ - 2 {name} ^2 ] / 2"
    rows = f" -r: {name} + y <= 1e+100\n 1st: {name} -y >= 1"
    program = parse_lp(GUROBI + lp(objective, rows, f"Bounds\n {name} <= 5\n"))
    assert (program.names, program.row_names) == ((name, "y"), ("-r", "1st"))
    assert (program.cost.tolist(), program.upper[0], program.hessian[0, 0]) == ([1, -3], 5, -2)
    assert program.matrix.toarray().tolist() == [[1, 1], [1, -1]]


def test_scip_names_follow_their_coefficients():
    program = parse_lp(SCIP + lp("+2 a-b +1 2x", " q-1: +1 a-b + [ +1 2x^2 ] <= +3"))
    assert (program.names, program.row_names) == (("a-b", "2x"), ("q-1",))
    assert program.row_formula(0).evaluate([1, 3]) == 10


def test_a_hyphen_in_an_unsigned_file_is_settled_by_the_rest_or_refused():
    assert parse_lp(lp(rows=" c: x-y <= 4")).matrix.toarray().tolist() == [[1, -1]]
    assert parse_lp(lp("x-y", " c: x-y<=4")).names == ("x", "y")
    doubtful = ("2 to-a + 3 to-b", " c: to-a <= 4")
    assert parse_lp(lp(*doubtful, "Generals\n to-a to-b\n")).names == ("to-a", "to-b")
    with pytest.raises(qb.InputError, match="line 2: 'to-a' is one name to Gurobi"):
        parse_lp(lp(*doubtful))


def test_a_gurobi_variable_named_by_a_number_is_refused():
    with pytest.raises(qb.InputError, match="number for its name"):
        parse_lp(GUROBI + lp(rows=" c: x + 12 <= 30"))


def test_lazy_rows_hold_and_user_cuts_are_hints():
    more = "Lazy Constraints 2\n c: x <= 1\nLazy Constraints\n 2 y <= 1\nUser Cuts\n u: y <= 9\n"
    program = parse_lp(lp(rest=more))
    assert (program.row_names, program.matrix[2, 1]) == (("c", "c_2", "c3"), 2)
    rows = " L c\nLAZYCONS 3\n L lazy\nUSERCUTS\n L u"
    assert parse_mps(mps(" x lazy 1 u 1", rows=rows)).row_names == ("c", "lazy")


def test_only_a_heading_means_several_objectives():
    assert parse_lp(lp("multi + y")).names[0] == "multi"
    with pytest.raises(qb.InputError, match="several objectives"):
        parse_lp(GUROBI + lp().replace("Maximize", "Maximize multi-objectives"))


@pytest.mark.parametrize("name", ["*x", "$x", "*"])
def test_mps_names_may_start_like_comments(name):
    columns = (
        f"*y obj 5\n  * revised in 2020\n {name} obj 1 $r 2\n $ a note\n y $r 0 $ empty column"
    )
    bounds = f"BOUNDS\n UP b {name} 3 $at most\n FR b y $ no bounds\n"
    program = parse_mps(mps(columns, bounds, " L $r $ a row"))
    assert (program.names, program.matrix.toarray().tolist()) == ((name, "y"), [[2, 0]])
    assert (program.upper[0], program.lower[1]) == (3, -np.inf)


@pytest.mark.parametrize(("kind", "side"), [("L", "inf"), ("G", "-Infinity"), ("L", "1e+100")])
def test_an_infinite_right_hand_side_frees_its_row(kind, side):
    program = parse_mps(mps(rest=f"RHS\n rhs c {side}\n", rows=f" {kind} c"))
    assert (program.row_lower[0], program.row_upper[0]) == (-np.inf, np.inf)


def test_a_binary_that_gurobi_fixed_stays_fixed():
    program = parse_mps(mps(rest="BOUNDS\n FX BND1 x 1\n BV BND1 x\n"))
    assert (program.lower[0], program.upper[0], program.integer[0]) == (1, 1, True)


@pytest.mark.parametrize(
    ("top", "constant"), [("* Non-zeros:  4\n", 7), ("* Format: Free MPS\n", -7)]
)
def test_glpk_writes_the_constant_with_its_own_sign(top, constant):
    assert parse_mps(top + mps(rest="RHS\n rhs obj 7\n")).offset == constant


def test_quadratic_terms_after_a_first_endata_count():
    assert parse_mps(mps() + "NAME again\nQMATRIX\n x x 4\nENDATA\n").hessian[0, 0] == 4


def test_a_blank_column_name_in_fixed_mps_repeats_the_last():
    program = parse_mps(
        mps("    x         obj       1\n              c         2", rows=" L  c").replace(
            " N obj", " N  obj"
        )
    )
    assert (program.names, program.matrix[0, 0]) == (("x",), 2)


NAMES = ["x[0]", "x(0)", "São Paulo", "2nd", "end", "inflow", "a-b", "e1", "free", "a\\b:c", "nano"]


def awkward_model(quadratic):
    rng, size = np.random.default_rng(3), len(NAMES)
    return qb.Model.from_matrices(
        rng.integers(-9, 9, size),
        hessian=-(np.eye(size) + 1) * quadratic,
        constant=7,
        maximise=True,
        matrix=np.r_[rng.integers(1, 5, (4, size)), np.zeros((1, size))],
        row_lower=[2, -np.inf, 9, -np.inf, -1],
        row_upper=[14.5, np.inf, 9, 30, np.inf],
        row_names=["band[0]", "obj", "band[0]_lower", "st", "1 a"],
        lower=[-np.inf if quadratic else -3, *[0] * (size - 1)],
        upper=[np.inf if quadratic else 2, 1, *[3] * (size - 2)],
        integer=(np.arange(size) % 2 == 1) & (not quadratic),
        names=NAMES,
    )


@pytest.mark.parametrize("quadratic", [False, True])
def test_our_lp_files_have_the_same_optimum_everywhere(tmp_path, quadratic):
    model, path = awkward_model(quadratic), str(tmp_path / "m.lp")
    qb.write(path, model)
    assert qb.read(path).fingerprint() == model.fingerprint()
    optimum = pytest.approx(qb.solve(model, gap=0).objective, rel=1e-5)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(path) == highspy.HighsStatus.kOk
    highs.run()
    assert (highs.getNumCol(), highs.getObjectiveValue()) == (len(NAMES), optimum)
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    assert scip.getObjVal() == optimum


def test_lp_files_of_the_first_release_open_with_their_names():
    text = (
        "Minimize\n obj: +1 x[0] -2 x[a-b]\nSubject To\n r[0]: 1 <= +1 x[0] +1 x[a-b] <= 4\nEnd\n"
    )
    program = parse_lp(text)
    assert (program.names, program.row_lower[0], program.row_upper[0]) == (("x[0]", "x[a-b]"), 1, 4)


def test_an_lp_file_of_a_later_release_is_refused():
    with pytest.raises(qb.InputError, match="LP version 2"):
        parse_lp("\\ Written by quadbnb, LP version 2\n" + lp())
