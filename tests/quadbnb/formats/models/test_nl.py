import math
import struct

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.formats.models.nl import parse_nl
from tests.support import data_file

HEADER = """{}3 1 1 0
 3 1 1 1 0
 1 1
 0 0
 2 2 2
 0 0 {} 1
 1 0 1 0 0
 3 1
 0 0
 1 0 0 0 0
"""
# With d = 2x + y: maximise 5 + 4z - d², subject to 1 <= exp(x) + log(d) + 3z <= 9.
BODY = [
    ("V", 3, 2, 0), (0, 2.0), (1, 1.0), ("n", 0.0),
    ("C", 0), ("o", 0), ("o", 44), ("v", 0), ("o", 43), ("v", 3),
    ("O", 0, 1), ("o", 1), ("n", 5.0), ("o", 5), ("v", 3), ("n", 2.0),
    ("r",), ("0", 1.0, 9.0),
    ("b",), ("2", 0.5), ("1", 7.0), ("0", 0.0, 1.0),
    ("J", 0, 3), (0, 0.0), (1, 0.0), (2, 3.0),
    ("G", 0, 1), (2, 4.0),
]  # fmt: skip
TEXT = HEADER.format("g", 0) + "".join(
    (line[0] + " " * line[0].isdigit() + " ".join(map(str, line[1:])) + "\n")
    if isinstance(line[0], str)
    else f"{line[0]} {line[1]}\n"
    for line in BODY
)


def binary(order):
    codes = {int: "i", float: "d"}
    items = (item for line in BODY for item in line)
    packed = (
        i.encode() if type(i) is str else struct.pack(order + codes[type(i)], i) for i in items
    )
    return HEADER.format("b", 1 if order == "<" else 2).encode() + b"".join(packed)


@pytest.mark.parametrize("data", [TEXT.encode(), binary("<"), binary(">")], ids=["g", "b<", "b>"])
def test_text_and_binary_files_hold_the_same_model(tmp_path, data):
    (tmp_path / "m.nl").write_bytes(data)
    (tmp_path / "m.col").write_text("x\ny['a b']\nz\n")
    (tmp_path / "m.row").write_text("curve\ngoal\n")
    program = qb.read(tmp_path / "m.nl").program
    assert (program.names, program.row_names) == (("x", "y['a b']", "z"), ("curve",))
    assert (program.maximise, program.integer.tolist()) == (True, [False, True, True])
    assert (program.lower.tolist(), program.upper.tolist()) == ([0.5, -np.inf, 0], [np.inf, 7, 1])
    assert (program.row_lower[0], program.row_upper[0]) == (1, 9)
    point = np.array([1.0, 2.0, 1.0])
    assert program.objective_value(point) == 5 + 4 - 16
    assert program.row_formula(0).evaluate(point) == pytest.approx(math.e + math.log(4) + 3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("o44", "o57", "line 17: row c0: the operator round"),
        ("o44", "o65", "if-then-else"),
        ("C0", "S0 1 sosno\n7 1\nC0", "no variable 7"),
        ("C0", "S0 3 sosno\n0 -1\n1 -1\n2 -1\nC0", "one weight"),
        ("0 1.0 9.0", "5 1 1", "complementarity"),
        (" 0 0 0 1", " 0 1 0 1", "imported functions"),
        (" 3 1 1 1 0", " 3 1 2 1 0", "several objectives"),
        (" 3 1 1 1 0", " 3000000000 1 1 1 0", "more variables"),
        ("v0", "v9", "no variable 9"),
        ("n5.0", "nnan", "not a finite number"),
    ],
)
def test_refusals_name_their_cause(old, new, cause):
    with pytest.raises(qb.InputError, match=cause):
        parse_nl(TEXT.replace(old, new).encode())


def test_a_file_cut_anywhere_is_refused():
    data = binary("<")
    for length in range(len(data)):
        with pytest.raises(qb.InputError):
            parse_nl(data[:length])


def test_scip_counts_the_variables_of_nonlinear_rows_without_listing_them(tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    x, y, t = scip.addVar("x", "I", ub=4), scip.addVar("y"), scip.addVar("t", lb=None)
    scip.addCons(x * x + x * y + y * y <= t)
    scip.addCons(x + y <= 7.5)
    scip.setObjective(t - 3 * x - 2 * y)
    scip.writeProblem(str(tmp_path / "m.nl"), verbose=False)
    assert qb.solve(qb.read(tmp_path / "m.nl"), gap=0).objective == pytest.approx(-2.25, rel=1e-5)
    lines = (tmp_path / "m.nl").read_bytes().splitlines(keepends=True)
    for length in range(len(lines)):
        with pytest.raises(qb.InputError):
            parse_nl(b"".join(lines[:length]))


def test_names_from_another_model_are_refused():
    with pytest.raises(qb.InputError, match="2 names for 3 variables"):
        parse_nl(TEXT.encode(), ["x", "y"])


@pytest.mark.parametrize("name", ["alan.nl", "batch.nl", "ex1223b.nl", "syn05m.nl"])
def test_library_files_agree_with_their_text_form_and_with_casadi(name):
    casadi = pytest.importorskip("casadi")
    model = qb.read(data_file(f"minlp/{name}"))
    assert model.fingerprint() == qb.read(data_file(f"minlp/text/{name}")).fingerprint()
    other = casadi.NlpBuilder()
    other.import_nl(str(data_file(f"minlp/{name}")))
    program, x = model.program, np.random.default_rng(0).random(len(other.x))
    value = casadi.Function("f", [casadi.vertcat(*other.x)], [other.f])(x)
    assert program.sign * program.objective_value(x) == pytest.approx(float(value))
    assert program.integer.tolist() == list(other.discrete)
