import base64
import csv
import dataclasses
import hashlib
import html
import re
from xml.etree import ElementTree

import networkx
import numpy as np
import pytest

import quadbnb as qb
from bnb.search.tree import TreeNode
from quadbnb.cli import main
from quadbnb.reports import plot, search_tree, write_cuts, write_report, write_tree
from quadbnb.reports.tables import as_latex, csv_text
from quadbnb.reports.tree import layout

pytest.importorskip("matplotlib")
NAME = '<script>"$x^$ 東京\x07'


@pytest.fixture(scope="module")
def run():
    problem = qb.generate("ufl", sites=7, customers=12, seed=2)
    problem = dataclasses.replace(problem, site_names=[f"{NAME}{k}" for k in range(7)])
    options = {"relaxation": "linear", "cuts": "customer-cost-single", "heuristics": "none"}
    return problem, qb.solve(problem, record=True, **options)


def images(page):
    found = re.findall(r'alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', page)
    return {title: ElementTree.fromstring(base64.b64decode(data)) for title, data in found}


def test_the_page_is_whole_and_names_stay_text(run, tmp_path):
    write_report(tmp_path / "page.html", *run)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    pictures = images(page)
    assert [*pictures] == [
        "How far people travel",
        "Bounds over time",
        "Search tree",
        "Cuts by family",
    ]
    assert f"{run[1].objective:.10g}" in page
    assert page.count("<script") == 1 and "http" not in page.replace("http-equiv", "")
    assert page.index("Sites and assignments") < page.index("Open sites</h2>") < page.index("Nodes")
    assert f"<title>Site {html.escape(NAME[:-1])}" in page
    script = re.search("<script>(.*)</script>", page, re.DOTALL)[1]
    assert f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'" in page


def test_the_command_reports_a_run_with_no_solution_and_no_map(tmp_path):
    qb.write(tmp_path / "none.json", qb.UFL([1, 2], [[1], [2]], min_open=3))
    page = tmp_path / "page.html"
    assert main(["solve", str(tmp_path / "none.json"), "--quiet", "--report", str(page)]) == 0
    assert "at least 3 sites must open" in page.read_text(encoding="utf-8")
    assert [*images(page.read_text(encoding="utf-8"))] == ["Bounds over time"]


def test_the_map_joins_each_customer_to_its_site(run):
    problem, result = run
    links = np.array(plot(problem, result, "map").axes[0].collections[0].get_segments())
    assert np.array_equal(links[:, 0], problem.customer_coordinates)
    assert np.array_equal(
        links[:, 1], problem.site_coordinates[problem.serving_sites(result.solution)]
    )


def test_the_tree_shows_each_node_in_the_colour_of_its_fate(run):
    lines = plot(*run, "tree").axes[0].lines
    fates = [node.fate for node in run[1].tree]
    assert sorted(len(line.get_xdata()) for line in lines) == sorted(map(fates.count, set(fates)))
    assert len({line.get_color() for line in lines}) == len(lines) > 1


def test_the_layout_takes_deep_trees_and_missing_tops():
    chain = [TreeNode(k, k - 1, k, None, "branched", "") for k in range(5, 5000)]
    assert set(layout(chain)[0]) == {0.5}
    nodes = [TreeNode(k, up, 0, None, "open", "") for k, up in ((1, 0), (2, 0), (3, 1), (4, 1))]
    across, parents = layout(nodes)
    assert (across.tolist(), parents.tolist()) == ([1, 2.5, 0.5, 1.5], [-1, -1, 0, 0])


def test_the_tree_is_exported(run, tmp_path):
    graph = search_tree(run[1])
    assert networkx.is_arborescence(graph) and len(graph) == len(run[1].tree) > 1
    assert graph.nodes[0]["fate"] == "branched"
    write_tree(tmp_path / "tree.dot", run[1])
    edges = re.findall(r'(\d+) -> (\d+) \[label="(.*)"\]', (tmp_path / "tree.dot").read_text())
    assert {(int(a), int(b), text) for a, b, text in edges} == set(graph.edges(data="branch"))


def test_the_cuts_are_exported(run, tmp_path):
    write_cuts(tmp_path / "cuts.csv", run[1])
    with open(tmp_path / "cuts.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(e.used for e in run[1].statistics if e.kind == "cut family") > 0
    assert all("customer_cost[" in r["inequality"] and r["inequality"][0] not in "+-" for r in rows)


def test_what_was_not_recorded_is_named(run, tmp_path):
    bare = dataclasses.replace(run[1], tree=(), cuts=())
    for export in (write_tree, write_cuts):
        with pytest.raises(qb.InputError, match="record=True"):
            export(tmp_path / "file", bare)
    with pytest.raises(qb.InputError, match="choose from: bounds, tree, cuts, map"):
        plot(*run, "pie")


def test_formulas_are_disarmed_and_numbers_are_not():
    row = ["=A1", " @x", "\t+a", "-cmd|x", "-5", -5.0, None]
    assert csv_text(["é"], [row]) == "\ufeffé\n'=A1,' @x,' +a,'-cmd|x,-5,-5.0,\n"
    assert as_latex(r"5% \a_{b}") == r"5\% \textbackslash{}a\_\{b\}"
