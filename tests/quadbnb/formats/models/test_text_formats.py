"""One model, worked out by hand, in each of the text formats.

maximise  7 + 3x + 2y - z - x² - 3xy/2 - 2y²
2 <= x + y <= 5,  x - z = 1,  y + z >= -3;  x <= 4 free below, y in 0..10 whole, z binary
"""

import gzip

import highspy
import numpy as np
import pytest

import quadbnb as qb
from quadbnb.formats.models.lp import parse_lp
from quadbnb.formats.models.mps import parse_mps
from quadbnb.formats.models.qplib import parse_qplib

LP = r"""\ a comment
Maximize
 profit: 3 x + 2y - z + [ - 2 x ^ 2 - 3 x * y - 4 y^2 ] / 2 + 7
Subject To
 band: 2 <= x + y <= 5
 link: x - z + 1 = 2
 floor: y
   + z >= -3
Bounds
 -inf <= x <= 4
 y <= 1e1
General
 y
Binary
 z
End
"""

MPS = """NAME example
OBJSENSE
    MAX
ROWS
 N profit
 L band
 E link
 G floor
COLUMNS
 x profit 3 band 1
 x link 1
 m 'MARKER' 'INTORG'
 y profit 2 band 1
 y floor 1
 z profit -1 link -1
 z floor 1
 m 'MARKER' 'INTEND'
RHS
 rhs profit -7 band 5
 rhs link 1 floor -3
RANGES
 rng band 3
BOUNDS
 MI bnd x
 UP bnd x 4
 UP bnd y 10
QUADOBJ
 x x -2
 x y -1.5
 y y -4
ENDATA
"""
QMATRIX = MPS.replace("QUADOBJ", "QMATRIX").replace(" y y", " y x -1.5\n y y")

QPLIB = """example
QGL
maximize
3 # variables
3 # constraints
3
1 1 -2
2 1 -3
2 2 -4
2.0
2
1 3
3 -1
7
6
1 1 1
1 2 1
2 1 1
2 3 -1
3 2 1
3 3 1
1e19
-3
2
1 2
2 1
1e19
2
1 5
2 1
0
1
1 -1e19
1
2
1 4
2 10
1
1
1 0
0
0
0
0
0
0
3
1 x
2 y
3 z
3
1 band
2 link
3 floor
"""
FILES = [("a.lp", LP), ("a.mps", MPS), ("b.mps", QMATRIX), ("a.qplib", QPLIB)]
ENCODINGS = {
    "": str.encode,
    ".gz": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


@pytest.mark.parametrize("suffix", ENCODINGS)
@pytest.mark.parametrize(("name", "text"), FILES, ids=[name for name, _ in FILES])
def test_every_format_gives_the_same_matrices(tmp_path, name, text, suffix):
    path = tmp_path / (name + suffix)
    path.write_bytes(ENCODINGS[suffix](text))
    program = qb.read(path).program
    assert (program.names, program.row_names) == (("x", "y", "z"), ("band", "link", "floor"))
    assert (program.maximise, program.offset, program.cost.tolist()) == (True, 7, [3, 2, -1])
    assert program.hessian.toarray().tolist() == [[-2, -1.5, 0], [-1.5, -4, 0], [0, 0, 0]]
    assert program.matrix.toarray().tolist() == [[1, 1, 0], [1, 0, -1], [0, 1, 1]]
    assert program.row_lower.tolist() == [2, 1, -3]
    assert program.row_upper.tolist() == [5, 1, np.inf]
    assert (program.lower.tolist(), program.upper.tolist()) == ([-np.inf, 0, 0], [4, 10, 1])
    assert program.integer.tolist() == [False, True, True]


def test_the_maximum_is_the_one_worked_out_by_hand(tmp_path):
    (tmp_path / "a.lp").write_text(LP)
    result = qb.solve(qb.read(tmp_path / "a.lp"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(8))
    assert result.solution["values"] == pytest.approx({"x": 2, "y": 0, "z": 1})
    assert result.bound >= result.objective


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_what_highs_writes_is_read_back(tmp_path, suffix):
    (tmp_path / "in.mps").write_text(MPS)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "in.mps"))
    highs.writeModel(str(tmp_path / f"out{suffix}"))
    ours, theirs = parse_mps(MPS), qb.read(tmp_path / f"out{suffix}").program
    assert (theirs.hessian != ours.hessian).nnz == 0
    assert (theirs.offset, theirs.maximise) == (7, True)
    assert theirs.upper.tolist() == ours.upper.tolist()


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("L", -3, (2, 5)), ("G", -3, (5, 8)), ("E", 3, (5, 8)), ("E", -3, (2, 5))],
)
def test_mps_ranges_follow_the_row_type(kind, width, sides):
    text = MPS.replace(" L band", f" {kind} band").replace("band 3", f"band {width}")
    program = parse_mps(text)
    assert (program.row_lower[0], program.row_upper[0]) == sides


def test_fixed_mps_allows_spaces_in_names_and_a_negative_upper_bound_frees_the_lower():
    program = parse_mps(
        "NAME\nROWS\n N  COST\n L  ROW A\nCOLUMNS\n"
        "    MY X      COST      1.0            ROW A     2D0\n"
        "RHS\n              ROW A     4\nBOUNDS\n UP BND       MY X      -1\nENDATA\n"
    )
    assert (program.names, program.row_names) == (("MY X",), ("ROW A",))
    assert (program.matrix[0, 0], program.lower[0], program.upper[0]) == (2, -np.inf, -1)


def test_quadratic_rows_have_no_factor_of_a_half():
    from_lp = parse_lp(LP.replace("floor: y", "floor: [ - x^2 - 4 x * y ] + y"))
    from_mps = parse_mps(MPS.replace("ENDATA", "QCMATRIX floor\n x x -1\n x y -2\n y x -2\nENDATA"))
    for program in (from_lp, from_mps):
        assert program.row_formula(2).evaluate([2, 3, 1]) == -4 - 24 + 3 + 1


def test_lp_names_may_look_like_keywords_or_have_brackets():
    program = parse_lp(
        "min\n obj: x[1,2] + y(a_b) + 2e1 end_\nst\n min: x[1,2] + bin >= 1\n -1 <= y(a_b) - bin\n"
        "bounds\n bin <= 3\n y(a_b) free\n end_ = 2\nsemi\nend"
    )
    assert (program.names, program.row_names) == (
        ("x[1,2]", "y(a_b)", "end_", "bin"),
        ("min", "c2"),
    )
    assert (program.cost.tolist(), program.row_lower.tolist()) == ([1, 1, 20, 0], [1, -1])
    assert program.lower.tolist() == [0, -np.inf, 2, 0]


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_lp, LP.replace("End", "SOS\n s1: S3:: x:1 y:2\nEnd"), "line 17: expected S1"),
        (parse_lp, LP.replace("End", "SOS\n s1: S1:: x:1 x:2\nEnd"), "line 17.*twice"),
        (parse_lp, LP.replace("link: ", "link: x = 1 -> "), "line 6: x .* not a binary"),
        (parse_lp, LP.replace("link: ", "link: z = 1 <-> "), "line 6: equivalences"),
        (parse_lp, LP.replace("End", "General Constraints\n x = MAX ( y )\nEnd"), "general"),
        (parse_lp, LP.replace("y^2", "y^3"), "line 3: expected x \\^ 2"),
        (parse_lp, LP.replace("x + y <= 5", "x * y <= 5"), "inside \\[ \\]"),
        (parse_lp, LP.replace("+ 1 = 2", "= 2 y"), "line 6"),
        (parse_lp, LP.replace("3 x", "3,5 x"), "line 3"),
        (parse_lp, LP.replace("End", ""), "cut short"),
        (parse_lp, "max: 3x + 2y;", "CPLEX LP format"),
        (parse_mps, MPS.replace("ENDATA", "SOS\n x 1\nENDATA"), "expected S1 or S2"),
        (parse_mps, MPS.replace("ENDATA", "SOS\n S1 s\n w9 1\nENDATA"), "w9 is not in COLUMNS"),
        (parse_mps, MPS.replace("ENDATA", "INDICATORS\n IF link x 1\nENDATA"), "not a binary"),
        (parse_mps, MPS.replace("QUADOBJ", "QMATRIX"), "x and y in one order"),
        (parse_mps, QMATRIX.replace("QMATRIX", "QUADOBJ"), "both orders"),
        (parse_mps, MPS.replace(" x link", " x lnik"), "line 11: row lnik"),
        (parse_mps, MPS.replace("y 10", "y nan"), "expected a number"),
        (parse_mps, MPS.replace("ENDATA", ""), "cut short"),
        (parse_qplib, QPLIB.replace("3 # variables", "9999999999"), "line 4"),
        (parse_qplib, QPLIB.replace("2 1 -3", "4 1 -3"), "line 8"),
        (parse_qplib, QPLIB[:90], "ends before|expected"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_not_supported_or_not_well_formed_is_refused_by_name(parse, text, cause):
    with pytest.raises(qb.InputError, match=cause):
        parse(text)


@pytest.mark.parametrize("sense", ["Maximize", "Minimize"])
def test_the_sense_that_pulp_writes_as_a_comment(sense):
    text = f"*SENSE:{sense}\nNAME m\nROWS\n N obj\nCOLUMNS\n x obj 1\nENDATA\n"
    assert parse_mps(text).maximise == (sense == "Maximize")


@pytest.mark.parametrize("name", ["gen", "bin", "semi", "end"])
def test_an_integer_variable_named_like_a_section(name):
    text = f"min\nobj:\n+1 {name}\n+1 y\ngeneral\n  {name}\n  y\nend\n"
    program = parse_lp(text)
    assert program.integer.all()
    assert (program.upper == np.inf).all()


def test_mps_variables_may_occur_in_quadratic_terms_alone():
    text = (
        "NAME\nROWS\n N cost\nCOLUMNS\n x cost 1\nBOUNDS\n BV BOUND b\n LO BOUND y 2\n"
        "QUADOBJ\n x x 2\n x b -5\n y y 2\n z z 2\nENDATA\n"
    )
    assert qb.solve(qb.Model.from_program(parse_mps(text))).objective == pytest.approx(0, abs=1e-6)
    with pytest.raises(qb.InputError, match="line 8: variable w is not in COLUMNS"):
        parse_mps(text.replace("BOUND y", "BOUND w"))
