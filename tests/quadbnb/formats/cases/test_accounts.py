"""Nothing in a case is misread in silence, and a table of distances is read in every layout."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import quadbnb as qb
from quadbnb.formats.reading import reading_of
from tests.support import run_cli

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASE = {
    "problem": '"ufl"',
    "exponent": 1,
    "customers": '"towns.csv"',
    "sites": '"sites.csv"',
    "distances": '"roads.csv"',
}
FILES = {
    "towns": "id,demand\na,10\nb,20\n007,30\n",
    "sites": "id,opening cost\nN,100\nS,200\n",
    "roads": "customer,site,distance\na,N,1\na,S,4\nb,N,2.5\n007,N,6\n007,S,3\n",
}
LENGTHS = [[1, 2.5, 6], [4, np.inf, 3]]


@pytest.fixture
def load(tmp_path):
    def load(case=(), **files):
        for name, content in (FILES | files).items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        keys = (CASE | dict(case)).items()
        lines = (f"{key} = {value}\n" for key, value in keys if value is not None)
        (tmp_path / "case.toml").write_text("".join(lines))
        return qb.read(tmp_path / "case.toml")

    return load


def test_a_run_starts_with_what_was_read(load, tmp_path, capsys):
    problem = load({"keep": '["S"]'}, roads=FILES["roads"].replace("distance", "time (min)"))
    assert not reading_of(problem).warnings
    run_cli("solve", tmp_path / "case.toml")
    assert capsys.readouterr().err.splitlines()[:6] == [
        "Customers: 3 rows from towns.csv; id = 'id', demand = 'demand'; total demand 60",
        "Sites: 2 rows from sites.csv; id = 'id', opening_cost = 'opening cost'",
        "Distances: 5 rows from roads.csv; customer = 'customer', site = 'site', "
        "distance = 'time (min)'; 1 to 6 min; 1 of 6 pairs cannot be used",
        "Service cost: 1 × distance × demand",
        "Model: ufl. Open any number of sites, at the least opening and service cost. "
        "Each customer goes to its cheapest open site.",
        "Rules: keep site 'S'",
    ]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"towns": "id,note\na,x\nb,y\n007,z\n"}, "no demand column, so every demand is 1"),
        ({"sites": "id,cost,capacity\nN,1,5\nS,2,5\n"}, 'capacity column .* problem = "cfl"'),
        ({"case": {"exponent": None}}, "no exponent, so it is 2, and each customer is split"),
        ({"roads": "customer,site,km\na,N,1\nb,N,1\n007,N,1\n"}, "no row for the site 'S'"),
    ],
)
def test_a_doubt_is_a_warning_that_the_result_keeps(load, changes, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        problem = load(**changes)
    assert qb.solve(problem, node_limit=0).notes[0] == f"warning: {caught[0].message}"


def test_the_case_settles_each_doubt(load):
    case = {
        "customers": '{ file = "towns.csv", columns = { demand = "pupils" } }',
        "sites": '{ file = "sites.csv", scale = { opening_cost = 1e3 }, columns.capacity = "" }',
    }
    towns, sites = "id,pupils\na,1\nb,2\n007,3\n", "id,cost (k€),capacity\nN,1,5\nS,2,5\n"
    problem = load(case, towns=towns, sites=sites)
    assert (problem.demand.tolist(), problem.opening_cost.tolist()) == ([1, 2, 3], [1000, 2000])
    assert not reading_of(problem).warnings


def test_a_row_of_units_is_part_of_the_header(load):
    towns, sites = "id,demand,x,y\n,people,m,m\na,2,3000,0\n", "id,cost,x,y\n,€,km,km\nN,7,0,4\n"
    problem = load({"distances": None, "cost_per_km": 10}, towns=towns, sites=sites)
    assert problem.service_cost.tolist() == [[100]]


def test_formulas_stored_as_zero_and_never_calculated_are_refused(load, tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "opening cost"], ["N", "=50*2"], ["S", "=50*4"]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = True
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "s.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", old.read(name)))
    assert openpyxl.load_workbook(tmp_path / "s.xlsx", data_only=True).active["B2"].value == 0
    with pytest.raises(qb.InputError, match="row 2, column 'opening cost': a formula with no"):
        load({"sites": '"s.xlsx"'})


@pytest.mark.parametrize(
    "roads",
    [
        FILES["roads"],
        FILES["roads"] + "b,S,\n",
        FILES["roads"] + "b,S,1e20\n",
        FILES["roads"] + "b,S,n/a\n",
        "Roads\n\nTo;From;Minutes\nN;a;1\nS;a;4\nN;b;2,5\nN;007;6\nS;007;3\n",
        "from,to,km\nN,a,1\nS,a,4\nN,b,2.5\nN,007,6\nS,007,3\n",
        "town,S,N\n007,3,6\na,4,1\nb,,2.5\n",
        "TOWN,s,n\n,-,-\n007,3,6\na,4,1\nb,,2.5\n",
        ",a,b,007\nN,1,2.5,6\nS,4,inf,3\n",
    ],
)
def test_distances_in_any_layout_need_no_coordinates(load, roads):
    problem = load({"cost_per_unit": 2}, roads=roads)
    assert problem.distances.tolist() == LENGTHS
    assert problem.service_cost.tolist() == (np.array(LENGTHS) * [20, 40, 60]).tolist()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,S,5", "roads.csv, row 7: this pair is also in row 3"),
        ("7,S,5", "roads.csv, row 7, column 'customer': '7' is not an id .* but '007' is"),
        ("b,W,5", "roads.csv, row 7, column 'site': 'W' is not an id"),
        ("b,S,-5", "roads.csv, row 7, column 'distance': -5 must not be negative"),
        ("b,S,#N/A", "roads.csv, row 7, column 'distance': the cell holds the error"),
        ("b,S,far", "roads.csv, row 7, column 'distance': 'far' is not a number"),
    ],
)
def test_a_faulty_distance_is_refused_by_file_and_row(load, row, cause):
    with pytest.raises(qb.InputError, match=cause):
        load(roads=f"{FILES['roads']}{row}\n")


@pytest.mark.parametrize(
    ("case", "objective"),
    [
        ({"problem": '"ufl"'}, 340),
        ({"problem": '"ufl"', "max_distance": 5}, 450),
        ({"problem": '"pmedian"', "p": 2}, 450),
        ({"problem": '"cfl"'}, 450),
        ({"problem": '"cfl"', "capacity": 60}, 340),
        ({"problem": '"balanced"', "budget": 2, "preference.rate": 0, "max_distance": 3}, 5),
    ],
)
def test_the_same_tables_make_each_problem(load, case, objective):
    problem = load(case, sites="id,opening cost,capacity\nN,100,40\nS,200,40\n")
    assert qb.solve(problem, gap=0).objective == pytest.approx(objective)
