"""The page for the one who decides, and the same figures in the workbook and on the curve."""

import dataclasses
import html
import re

import openpyxl
import pytest

import quadbnb as qb
from quadbnb.planning import measures
from quadbnb.recipes import location_entry
from quadbnb.reports.plan_cards import plan_cards

TOWNS = "id,demand,x,y\n<a>,10,0,0\nb,60,8,0\nc,30,12,0\n"
SITES = "id,x,y\nW,0,0\nE,8,0\nF,12,0\n"


@pytest.fixture
def load(tmp_path):
    def load(more="", **settings):
        (tmp_path / "c.csv").write_text(TOWNS), (tmp_path / "s.csv").write_text(SITES)
        keys = 'problem="pmedian"\np=1\ncost_per_km=1\ncustomers="c.csv"\nsites="s.csv"\n'
        (tmp_path / "valley.toml").write_text(f'{keys}today="W"\n{more}')
        return qb.read(tmp_path / "valley.toml", **settings)

    return load


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def test_the_page_has_the_cases_name_and_leads_with_the_mean_distance(load, tmp_path):
    problem = load('name = "Schools <2031>"\ndescription = "For the council."')
    qb.write_report(tmp_path / "plan.html", problem, qb.solve(problem))
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "<title>Schools &lt;2031&gt;</title>" in page and "<a>" not in page
    text = words(page.partition("<body>")[2])
    assert text.startswith("Schools <2031> For the council. A plan for 3 customers")
    assert "sites Mean distance 2 km -76.2% against 8.4 km today Longest distance 8 km" in text
    assert "cost" not in text.partition("What was read")[0]
    assert "3 km 60.0% 10.0% +50.0 points 5 km 90.0% 10.0% +80.0 points 10 km 100% 70.0%" in text
    assert "1 customer, with 10.0% of the demand, would travel further. 2 customers" in text
    assert "<a> W E 10 0 km 8 km 8 km" in text


@pytest.mark.parametrize(
    ("settings", "lead"),
    [({"cost_per_km": 2}, "400 -76.2% against 1,680"), ({"opening_cost": 10}, "210 -75.3%")],
)
def test_money_leads_where_there_is_a_price(load, settings, lead):
    problem = load(**settings)
    assert words(plan_cards(problem, qb.solve(problem))[0]).startswith(f"Total cost {lead}")


def test_a_recipe_may_lead_with_a_figure_of_its_own(load, monkeypatch):
    entry = dataclasses.replace(
        location_entry("pmedian"), headline=lambda plan: measures.share_within(plan, 4)
    )
    monkeypatch.setattr(measures, "location_entry", lambda kind: entry)
    problem = load()
    cards = plan_cards(problem, qb.solve(problem))
    assert words(cards[0]).startswith("Demand within 4 km 90.0% +80.0 points against 10.0% today")
    assert qb.sensitivity(problem, {"p": (1, 1)}).points[0]["travel"]["share_within_4"] == 0.9


def test_the_workbook_has_each_customers_trip_today(load, tmp_path):
    problem = load()
    qb.write_solution(tmp_path / "plan.xlsx", problem, qb.solve(problem))
    rows = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Customers"].values
    assert [row[-2:] for row in rows] == [
        ("site_today", "distance_today"),
        *(("W", km) for km in (0, 8, 12)),
    ]


def test_the_curve_has_the_same_figures(load, tmp_path):
    curve = qb.sensitivity(load(), {"p": (1, 3)}, exact=True)
    travel = [point["travel"] for point in curve.points]
    assert [figures["mean_distance"] for figures in travel] == pytest.approx([2, 0.8, 0])
    assert travel[0] == {
        **{"mean_distance": 2, "longest_distance": 8, "share_further": 0.1},
        **{"share_within_0.5": 0.6, "share_within_1.5": 0.6, "share_within_3": 0.6},
    }
    curve.save(tmp_path / "curve.json"), curve.save(tmp_path / "curve.csv")
    assert qb.read_sensitivity(tmp_path / "curve.json").points == curve.points
    assert "open,mean_distance,longest_distance,share_" in (tmp_path / "curve.csv").read_text()
    assert [axes.get_ylabel() for axes in curve.plot().axes][-2:] == ["distance", "demand (%)"]
