import pytest

from bnb.common import InputError
from quadbnb.formats import cordone_passeri, qaplib
from tests.support import data_file

MATRICES = "0 1 2\n3 0 4\n5 6 0\n\n0 9 1\n2 0 7\n4 3 0\n"
TREE = """param n := 3 ;
param m := 3 ;
set Edges := (1,2)\t(2,3)\t(1,3)\t;
param c := [1,2] 1\t[2,3] 2\t[1,3] 3\t;
param q :=
[1,2,2,3] 10\t[2,3,1,2] 20\t[1,2,1,3] 5\t;
end;
"""


@pytest.mark.parametrize("header", ["3\n\n", " 3 77\n", "3\n77\n", "3 "])
def test_a_second_number_after_n_is_skipped(header):
    assert qaplib.matches(header + MATRICES, {})
    problem = qaplib.parse(header + MATRICES, {})
    assert problem.flow[0].tolist() == [0, 1, 2]
    assert problem.distance[2].tolist() == [4, 3, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 77\n" + MATRICES[:-3], "ends too early"),
        ("3\n" + MATRICES + "8\n", "line 9: 1 more value"),
        ("900000\n1 2 3", "ends too early"),
    ],
)
def test_a_value_too_many_or_too_few_never_shifts_the_matrices(text, message):
    assert not qaplib.matches(text, {})
    with pytest.raises(InputError, match=message):
        qaplib.parse(text, {})


@pytest.mark.parametrize("listed", ["2 3 1", "1 2 0", "2,3,\n1,", "3 1 2"])
def test_solutions_from_one_from_zero_with_commas_or_inverted(listed):
    problem = qaplib.parse("3\n" + MATRICES, {})
    cost = problem.evaluate({"assignment": [1, 2, 0]})
    assert cost != problem.evaluate({"assignment": [2, 0, 1]})
    found = qaplib.parse_solution(f"3 {cost:g}\n{listed}\n", problem)
    assert found == ({"assignment": [1, 2, 0]}, cost)


@pytest.mark.parametrize(
    ("text", "message"), [("3 5\n1 1 2", "line 2: 1 does not fit"), ("2 5\n1 2", "has 2 items")]
)
def test_bad_solutions(text, message):
    with pytest.raises(InputError, match=message):
        qaplib.parse_solution(text, qaplib.parse("3\n" + MATRICES, {}))


@pytest.mark.parametrize(
    ("name", "value", "stated"),
    [("nug12", 578, 578), ("kra30a", 88900, 88900), ("kra32", 88700, 88900)],
)
def test_published_solutions(name, value, stated):
    problem = qaplib.parse(data_file(f"qap/{name}.dat").read_text(), {})
    solution, found = qaplib.parse_solution(data_file(f"qap/{name}.sln").read_text(), problem)
    assert (problem.evaluate(solution), found) == (value, stated)


@pytest.mark.parametrize(
    "text",
    [
        TREE,
        "# made up\ndata;\n" + TREE.replace(",", " , ").replace("\t", "\n"),
        TREE.replace("[2,3,1,2]", "[3,2,2,1]").removesuffix("end;\n"),
    ],
)
def test_both_orders_of_a_pair_of_edges_count(text):
    assert cordone_passeri.matches(text, {})
    problem = cordone_passeri.parse(text, {})
    assert problem.evaluate({"edges": [0, 1]}) == 33
    assert problem.describe({"edges": [0, 1]})["edge_names"] == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m := 3", "m := 4", "line 2.*m is 4, but Edges has 3"),
        ("(1,3)", "(1,4)", "outside 1 to 3"),
        ("(1,3)", "(2,1)", "twice"),
        ("[1,3] 3", "", r"no cost for the edge \(1, 3\)"),
        ("[1,3] 3", "[1,3] 3,5", "line 4.*not a finite number"),
        ("[1,2,1,3]", "[1,2,3,3]", r"line 6.*\(3,3\) is not in Edges"),
        ("[1,2,1,3]", "[1,2,2,3]", "second entry"),
        ("[1,2,1,3]", "[1,2,1]", r"expected \[u,v,w,x\] cost"),
        ("5\t;\nend;\n", "", "ends too early"),
    ],
)
def test_bad_tree_files(old, new, message):
    with pytest.raises(InputError, match=message):
        cordone_passeri.parse(TREE.replace(old, new), {})
