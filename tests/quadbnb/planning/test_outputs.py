import csv
import json

import openpyxl
import pytest

import quadbnb as qb
from tests.support import ROOT, run_cli

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REGION = ROOT / "examples" / "region" / "case.toml"
PARTS = ("opening_cost", "service_cost", "interaction_cost")


def sheet(book, title):
    header, *rows = book[title].values
    return [dict(zip(header, row, strict=False)) for row in rows]


@pytest.mark.parametrize(
    ("kind", "settings"), [("ufl", {}), ("ufl", {"exponent": 1}), ("pmedian", {}), ("cfl", {})]
)
def test_the_costs_of_every_export_add_up_to_the_objective(tmp_path, kind, settings):
    problem = qb.read(REGION, kind, today="001,002", **settings)
    result = qb.solve(problem, alternatives=1)
    for suffix in ("xlsx", "csv", "geojson"):
        qb.write_solution(tmp_path / f"plan.{suffix}", problem, result)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    summary = dict(book["Summary"].values)
    labels = ("Opening cost", "Service cost", "Interaction cost")
    assert sum(summary[label] for label in labels) == pytest.approx(result.objective)
    assert (summary["Interaction cost"] > 0) == (kind == "pmedian")
    assert sheet(book, "Alternatives")[0]["objective"] >= summary["Objective"] * (1 - 1e-12)

    with open(tmp_path / "plan.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:7] == ["kind", "id", "open", "customers", "site", "longitude", "latitude"]
    features = json.loads((tmp_path / "plan.geojson").read_text(encoding="utf-8"))["features"]
    split = kind == "cfl" or getattr(problem, "exponent", 1) == 2
    titles = {"site": "Sites", "customer": "Customers"} | ({"share": "Shares"} if split else {})
    in_book = [row | {"kind": k} for k, title in titles.items() for row in sheet(book, title)]
    for records in (in_book, rows, [feature["properties"] for feature in features]):

        def total(of, *keys, records=records):
            return sum(float(r[key]) for r in records if r["kind"] == of for key in keys)

        assert total("site", *PARTS) == pytest.approx(result.objective)
        assert total("site", "demand_served") == pytest.approx(problem.demand.sum())
        assert total("customer", "service_cost") == pytest.approx(summary["Service cost"])
        assert total("share", "share") == pytest.approx(problem.customers * split)
        assert total("share", "service_cost") == pytest.approx(summary["Service cost"] * split)
        first = next(r for r in records if r["kind"] == "customer")
        assert (first["id"], first["name"]) == ("01010", "Willowmere")


def test_the_imbalances_of_the_sites_add_up_to_the_objective(tmp_path):
    problem = qb.read(REGION)
    result = qb.solve(problem, node_limit=0)
    qb.write_solution(tmp_path / "plan.xlsx", problem, result)
    sites = sheet(openpyxl.load_workbook(tmp_path / "plan.xlsx"), "Sites")
    assert sum(site["imbalance"] for site in sites) == pytest.approx(result.objective)


def test_text_stays_text_in_the_workbook_and_the_report(tmp_path):
    names = ["=1+1", "007", "1e5", "#N/A", "<b>&"]
    places = {
        f"{what}_coordinates": [[k, k * k] for k in range(5)] for what in ("site", "customer")
    }
    problem = qb.UFL([0] * 5, [[1] * 5] * 5, site_names=names, customer_names=names, **places)
    result = qb.solve(problem)
    qb.write_solution(tmp_path / "plan.xlsx", problem, result)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    for title in ("Sites", "Customers"):
        cells = book[title]["A"][1:]
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    qb.write_report(tmp_path / "plan.html", problem, result)
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;" in page and "<b>&" not in page


def test_the_summary_and_the_report_lead_with_the_plan(tmp_path, capsys):
    case = ROOT / "examples" / "clinics" / "case.toml"
    assert run_cli("solve", case, "--alternatives", 1, "--report", tmp_path / "plan.html") == 0
    summary, page = capsys.readouterr().out, (tmp_path / "plan.html").read_text(encoding="utf-8")
    for label in ("Mean distance", "Longest distance", "Against today", "To open", "To close"):
        assert f"\n{label}  " in summary and label in page
    assert "Alternative 1" in summary and "Assignment" not in summary
    order = ("Mean distance", "class=map", "Changes from today", "Next best", "s details")
    assert [page.index(part) for part in order] == sorted(page.index(part) for part in order)
    assert "://" not in page


def test_a_sensitivity_table_names_the_open_sites(tmp_path, capsys):
    case, table = ROOT / "examples" / "clinics" / "case.toml", tmp_path / "curve.csv"
    assert run_cli("sensitivity", case, "--vary", "max_open=3:5", "--exact", "--export", table) == 0
    printed = capsys.readouterr().out
    with open(table, newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["max_open"]) for row in rows] == [3, 4, 5]
    for row in rows:
        best = qb.solve(qb.read(case, max_open=int(float(row["max_open"]))))
        assert row["open"] == ", ".join(best.solution["open_names"]) and row["open"] in printed
