"""What CBC, Xpress, PuLP, SCIP and AMPL mean by the files that they write."""

import bz2
import lzma
import math

import pytest

import quadbnb as qb
from bnb.problems.model.logic import as_ordered_set
from quadbnb.formats.models.lp import parse_lp
from quadbnb.formats.models.mps import parse_mps
from quadbnb.formats.models.nl import parse_nl

XPRESS = "FICO Xpress v9.9.1\n"
MPS = "NAME t\nROWS\n N cost\n G need\n{}COLUMNS\n x cost 1 need 1\n{}RHS\n r need 0.25\n{}ENDATA\n"


def lp(objective, rows, rest="", top=""):
    return f"{top}Minimize\ncost: {objective}\nSubject To\n{rows}\n{rest}\nEnd\n"


def optimum(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    result = qb.solve(qb.read(tmp_path / name), gap=0)
    assert result.status == "optimal"
    return result.objective


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (lp("- y", "r: y <= 20", "Bounds\ny <= 4\n y Free"), -4),
        (lp("y", "r: y >= -20", "Bounds\ny <= 4\n y Free"), -20),
        (lp("x", "r: x >= 1", "Bounds\nx <= 9\nSemi Continuous\nx > 3.5"), 3.5),
        (lp("x", "r: x >= 0", "Semi Continuous\nx > 3.5\nBounds\nx <= 9"), 0),
        (lp("x", "r: x >= 0", "Bounds\n1 <= x <= 9\nSemi Continuous\nx >= 3.5"), 3.5),
        (lp("x", "r: x >= 1", "Bounds\nx <= 9\nSemi Integers\nx > 3"), 3),
        (lp("x", "r: x >= 0.5", "Bounds\nx <= 9\nSemis\nx", "\\" + XPRESS), 1),
        (lp("x", "r: x >= 0.5", "Bounds\nx <= 9\nSemis\n x", "\\ENCODING=ISO-8859-1\n"), 0.5),
        (lp("- 2 a - b", "one: a + 2 b = S1", "Bounds\na <= 1\nb <= 1"), -2),
        (lp("- 4 a - 2 b - c", "two: - 2 a + 3 b + 0 c = S2", "Bounds\na<=1\nb<=1\nc<=1"), -5),
        (lp("- a", "r: a <= 9", "Delayed rows\nlate: a <= 6\nModel cuts\nc: a <= 7"), -6),
        (lp("- x - y", "r: [ +1 x^2 +2 x y +2 y^2 ] <= 4"), -2),
        (lp("- x", "r: x <= 5", "Bounds\n0.7000000000000001 <= x <= 0.7"), -0.7),
        (lp("- x", "r: 0.7000000000000001 <= x <= 0.7"), -0.7),
        (lp("- x", "r: x <= 5", "Bounds\nx <= 2.9999999999999996\nGenerals\nx"), -3),
    ],
)
def test_lp_files(tmp_path, text, best):
    assert optimum(tmp_path, "a.lp", text) == pytest.approx(best, abs=1e-5)


def test_bounds_that_truly_cross_stay_crossed():
    program = parse_lp(lp("x", "r: x <= 5", "Bounds\n0.7000000001 <= x <= 0.7"))
    assert program.lower[0] > program.upper[0]


@pytest.mark.parametrize("name", ["gen", "bin", "end", "semi", "sos", "st", "max", "bounds"])
@pytest.mark.parametrize("top", ["\\* plant *\\\n", "\\" + XPRESS, "\\Problem name: \n"])
def test_an_integer_may_be_named_as_a_heading_is(name, top):
    rest = f"Generals\n{name}\nz\nBinaries\nb"
    program = parse_lp(lp(f"{name} + z + b", "r: z >= 1", rest, top))
    assert program.integer.all() and program.upper.tolist() == [math.inf, math.inf, 1]


def test_a_heading_beside_an_indented_list_is_a_heading():
    program = parse_lp(lp("bin + z + b", "r: z >= 1", "gen\n  z\nbin\n  b"))
    assert program.integer.tolist() == [False, True, True] and program.upper[2] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lp("gen", "r: gen >= 1", "Generals\ngen"), "line 6: 'gen' is both a variable and"),
        (lp("x", "r: x >= 1", "Bounds\nx <= 9\nSemis\n x"), "line 8: .* 1 to Xpress and 0 to"),
        (lp("x", "r: x >= 1", "Bounds\n1 <= x <= 9\nx free"), "line 7: .* after both bounds"),
        (lp("x", "r: x >= 1", "Bounds\nx >= -1\nSemis\nx > 2"), "line 8: .* negative lower"),
        (lp("x", "r: x >= 1", "Partial Integers\nx > 4"), "line 6: partial integers are not"),
        (lp("x", "r: x + 3 = S1"), "line 4: expected only weights and variables"),
    ],
)
def test_what_writers_disagree_on_is_refused_by_line(text, cause):
    with pytest.raises(qb.InputError, match=cause):
        parse_lp(text)


def test_xpress_mps_files(tmp_path):
    semi = MPS.format("", "", "BOUNDS\n SC b x 6\n")
    assert optimum(tmp_path, "a.mps", f"* {XPRESS}{semi}") == pytest.approx(1)
    with pytest.raises(qb.InputError, match="line 10: the semi-continuous x has no lower bound"):
        parse_mps(semi)
    late = MPS.format(
        "DELAYEDROWS\n G late\nMODELCUTS\n G cut\n", " x late 1 cut 1\n", " r late 2\n"
    )
    assert parse_mps(late).row_names == ("need", "late")


@pytest.mark.parametrize(
    ("name", "pack"), [("a.mps.bz2", bz2.compress), ("a.QPS.XZ", lzma.compress), ("a.qps", bytes)]
)
def test_other_extensions(tmp_path, name, pack):
    content = pack(MPS.format("", "", "").encode())
    assert optimum(tmp_path, name, content) == pytest.approx(0.25)
    with pytest.raises(qb.InputError, match="damaged compressed file|cut short"):
        optimum(tmp_path, name, content[:-9])


def nl(codes):
    """Maximise 1·w0 + 5·w1 + 25·w2 + 125·w3 within 0 and 1, with these values of `sos`."""
    header = (
        "g3 1 1 0\n 4 0 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 0 4\n 0 0\n 0 0 0 0 0\n"
    )
    sets = "S0 4 sos\n" + "".join(f"{j} {code}\n" for j, code in enumerate(codes))
    body = "S4 2 sosref\n1 1\n2 2\nO0 1\nn0\nb\n" + "0 0 1\n" * 4 + "G0 4\n0 1\n1 5\n2 25\n3 125\n"
    return (header + sets + body).encode()


@pytest.mark.parametrize(
    ("codes", "width", "best"), [((21, 17, 21, 22), 2, 155), ((32, 32, 32, 34), 1, 150)]
)
def test_the_sos_suffix_is_a_bit_field(tmp_path, codes, width, best):
    (row,) = parse_nl(nl(codes)).rows()
    assert as_ordered_set(row)[0] == width and row.body.columns == {0, 1, 2}
    assert optimum(tmp_path, "a.nl", nl(codes)) == pytest.approx(best)


def test_a_text_nl_file_cut_anywhere_is_refused():
    whole = nl((21, 21, 21, 22))
    for length in range(len(whole)):
        with pytest.raises(qb.InputError):
            parse_nl(whole[:length])
