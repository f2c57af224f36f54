"""``quadbnb sensitivity``, and the generated models that it reads."""

import json

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.cli import main
from tests.support.sensitivity import KNAPSACK_OPTIMA, RandomModel, knapsack

QUICK = ("--method", "continuous")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    qb.write("k.lp", knapsack())

    def run(*words, file="k.lp"):
        try:
            status = main(["sensitivity", file, *words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_json_has_one_point_for_each_step(run):
    status, out, _ = run("--vary", "capacity=3:5", "--vary", "items=0:1", "--json", "--parts", "1")
    answer = json.loads(out)
    assert status == 0 and answer["method"] == "best"
    wanted = [{"capacity": capacity, "items": items} for capacity in (3, 4, 5) for items in (0, 1)]
    assert [point["rhs"] for point in answer["points"]] == wanted
    assert all(p["bound"] >= KNAPSACK_OPTIMA[p["rhs"]["capacity"]] for p in answer["points"])


def test_a_saved_function_answers_without_the_model(run):
    assert run("--vary", "capacity=0:10", "-o", "f.json", *QUICK)[0] == 0
    status, out, _ = run("--saved", "--vary", "capacity=-1:2.5:3.5", file="f.json")
    _, first, second = (line.split() for line in out.splitlines())
    bound = qb.read_sensitivity("f.json")(2.5)
    assert status == 0 and first[0] == "-1" and bound <= float(second[1]) < bound + 1e-6


def test_points_are_read_from_a_table_as_a_spreadsheet_saves_it(run, tmp_path):
    (tmp_path / "p.csv").write_text(
        "Cases\r\nItems;Capacity;Remarks\r\n1;2,5;tight\r\n\r\n2;7\r\n", "utf-16"
    )
    out = run("--points", "p.csv", "--json", *QUICK)[1]
    listed = [point["rhs"] for point in json.loads(out)["points"]]
    assert listed == [{"items": 1, "capacity": 2.5}, {"items": 2, "capacity": 7}]


def test_an_empty_row_drops_no_point_of_a_single_column(run, tmp_path):
    (tmp_path / "p.csv").write_text("capacity\n2\n\n7\n\nmade up\n")
    points = json.loads(run("--points", "p.csv", "--json", *QUICK)[1])["points"]
    assert [point["rhs"]["capacity"] for point in points] == [2, 7]


def test_a_misspelt_column_is_not_passed_over(run, tmp_path):
    (tmp_path / "p.csv").write_text("items,capacty\n1,2\n")
    status, _, err = run("--points", "p.csv")
    assert status == 2 and "'capacty' meant for the row capacity" in err


def test_an_ambiguous_number_is_refused_with_a_remedy(run, tmp_path):
    (tmp_path / "p.csv").write_text("items;capacity\n1;1.200\n2;800\n")
    status, _, err = run("--points", "p.csv")
    assert status == 2 and "row 2, column 'capacity'" in err and "fourth decimal" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--vary", "capacity"), "ROW=LO:HI"),
        (("--vary", "capacity=1:2", "--vary", "capacity=3:4"), "twice"),
        (("--vary", "weight=1:2"), "k.lp: no row 'weight'"),
        (("--vary", "capacity=1:2", "-o", "k.lp"), "would overwrite"),
        (("--vary", "capacity=1:2", "-o", "absent/f.json"), "cannot be written"),
        (("--saved",), "not valid JSON"),
    ],
)
def test_bad_usage_gets_one_line_before_any_work(run, words, cause):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize("kind", ["comb", "kbqp", "sslp", "ssqp", "pack"])
def test_each_class_is_seeded_and_can_be_analysed_from_its_file(run, kind):
    assert main(["generate", kind, "--size", "8", "--seed", "3", "-o", "g.lp"]) == 0
    model = qb.read("g.lp")
    assert_same(model, qb.generate(kind, size=8, seed=3))
    assert (model.program.cost != qb.generate(kind, size=8, seed=4).program.cost).any()
    row = model.program.row_names[0]
    out = run("--vary", f"{row}=2:3", "--exact", "--json", "--method", "aimed", file="g.lp")[1]
    assert all(p["bound"] <= p["objective"] + 1e-6 for p in json.loads(out)["points"])


def assert_same(first, second):
    first, second = first.program, second.program
    for part in (
        "names",
        "row_names",
        "lower",
        "upper",
        "integer",
        "row_lower",
        "row_upper",
        "cost",
        "offset",
        "maximise",
    ):
        assert np.array_equal(getattr(first, part), getattr(second, part)), part
    assert not (first.matrix != second.matrix).nnz and not (first.hessian != second.hessian).nnz
    assert first.nonlinear_rows.keys() == second.nonlinear_rows.keys()


@pytest.mark.parametrize("seed", range(12))
def test_a_written_model_reads_back_to_the_digit(seed, tmp_path):
    model = RandomModel(seed, (1, 1e-9, 1e18)[seed % 3]).model
    qb.write(tmp_path / "m.lp", model)
    assert_same(model, qb.read(tmp_path / "m.lp"))


def test_quadratic_rows_and_free_variables_are_written(tmp_path):
    model = qb.Model()
    x = model.continuous("x", 2, lower=None)
    model.add(x[0] * x[0] + 3 * x[0] * x[1] <= 4, "cone")
    qb.write(tmp_path / "m.lp", model)
    read = qb.read(tmp_path / "m.lp")
    assert_same(model, read)
    assert read.program.row_formula(0).evaluate(np.array([2.0, -5.0])) == -26


def test_a_name_that_the_format_cannot_hold_comes_back(tmp_path):
    model = qb.Model()
    model.minimise(model.binary("a - b"))
    qb.write(tmp_path / "m.lp", model)
    assert qb.read(tmp_path / "m.lp").program.names == ("a - b",)
