import csv
import dataclasses
import json
import re

import numpy as np
import pytest

import quadbnb as qb
from tests.support import data_file, hard_ufl, run_cli

INF = np.inf
NAMES = {"site_names": ["North", "South", "007"], "customer_names": ["a", "b", "c"]}
COST = [[1, 5, 9], [6, 2, 7], [8, 4, 3]]


def small(cost=COST, **more):
    return qb.UFL([4, 4, 5], cost, **({"exponent": 1} | NAMES | more))


@pytest.mark.parametrize("row", range(7))
def test_san_francisco_from_the_files_as_they_are(row, capsys):
    with open(data_file("san-francisco/reference.csv"), newline="") as file:
        known = list(csv.DictReader(file))[row]
    settings = [word for setting in known["set"].split() for word in ("--set", setting)]
    run_cli("solve", data_file("san-francisco/case.toml"), *settings, "--alternatives", 3, "--json")
    result = json.loads(capsys.readouterr().out)
    if known["optimum"] == "infeasible":
        assert result["status"] == "infeasible" and "'060750610.00'" in result["notes"][0]
        return
    assert sorted(result["solution"]["open_names"]) == known["open"].split()
    values = [result["objective"], *(other["objective"] for other in result["alternatives"])]
    expected = [float(text) for text in (known["optimum"], *known["next_best"].split())]
    assert values == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("key", ["keep", "forbid", "today"])
@pytest.mark.parametrize(("typed", "meant"), [("Nroth", "North"), ("7", "007"), ("south", "South")])
def test_an_unknown_id_suggests_the_nearest(key, typed, meant):
    with pytest.raises(qb.InputError, match=f"{key}: '{typed}' .* the nearest is '{meant}'"):
        small(**{key: f"North,{typed}"})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"keep": "North", "forbid": "North"}, "keep and forbid both hold site 'North'"),
        ({"keep": "North,007", "max_open": 1}, "sites 'North', '007', but at most 1"),
        ({"forbid": "North,South,007"}, "forbid leaves 0 sites"),
        ({"cost": [[1, INF, 1]] * 3}, "no site can serve customer 'b'"),
        ({"distances": COST, "max_distance": 2}, "customer 'c' within max_distance 2; .* is 3"),
        (
            {"distances": COST, "max_distance": 4, "forbid": "North"},
            "only site 'North', in forbid, can serve customer 'a'",
        ),
        ({"distances": COST, "max_distance": 3, "max_open": 2}, "'a', 'b', 'c' need 3 different"),
        (
            {"cost": [[1, 1, INF], [INF, 1, 1], [1, INF, 1]], "max_open": 1},
            "can serve every customer; the widest cover found leaves out customer '.'",
        ),
    ],
)
def test_no_plan_names_its_cause(changes, cause):
    result = qb.solve(small(**changes))
    assert result.status == "infeasible"
    assert re.search(cause, result.notes[0])


def test_too_little_capacity_is_named_for_the_plan_and_for_today():
    problem = qb.CFL([4, 4, 5], 4, [2, 2, 2], COST, today="North", **NAMES)
    result = qb.solve(problem)
    assert (
        result.today["objective"] is None and "capacity of 4, for a demand of 6" in result.notes[0]
    )
    refused = qb.solve(dataclasses.replace(problem, forbid="South,007"))
    assert refused.status == "infeasible" and "capacity of 4" in refused.notes[0]


def test_asking_for_more_plans_than_there_are_gives_them_all():
    result = qb.solve(small(max_open=1), alternatives=5)
    assert [result.objective, *(a["objective"] for a in result.alternatives)] == [19, 19, 20]
    assert result.notes == ("there are only 3 plans in all",)


def test_a_limit_leaves_no_alternative_that_is_not_proven():
    result = qb.solve(hard_ufl(), alternatives=2, node_limit=1)
    assert not result.alternatives and "0 of 2 alternatives are proven" in result.notes[-1]


def test_only_location_problems_and_models_have_alternatives():
    with pytest.raises(qb.InputError, match="sites to open or a Model"):
        qb.solve(qb.QAP(COST, COST), alternatives=1)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_rules_and_unusable_pairs_survive_a_native_file(tmp_path, suffix):
    cost = np.where(np.array(COST) > 8, INF, COST)
    problem = small(cost, keep="007", today="North", distances=cost, max_distance=7)
    qb.write(tmp_path / f"plan{suffix}", problem)
    again = qb.read(tmp_path / f"plan{suffix}")
    assert (again.keep, again.today, again.max_distance) == (("007",), ("North",), 7)
    assert np.array_equal(again.service_cost, cost) and again.fingerprint() == problem.fingerprint()


def test_null_and_infinity_mark_unusable_pairs_and_indices_stand_for_names(tmp_path, capsys):
    text = '{"problem": "ufl", "exponent": 1, "opening_cost": [1, 2, 4], "format_version": 1, '
    (tmp_path / "a.json").write_text(text + '"service_cost": [[1, null], [Infinity, 1], [9, 9]]}')
    assert run_cli("solve", tmp_path / "a.json", "--set", "keep=2", "--json") == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["objective"], result["solution"]["open"]) == (9, [0, 1, 2])


def test_today_names_those_out_of_reach_and_a_gap_is_said_to_limit_the_order():
    rules = {"distances": COST, "max_distance": 7, "today": "North"}
    problem = qb.Balanced([1, 1, 1], [5, 6, 7], np.full((3, 3), 0.5), 2, **rules, **NAMES)
    order, today = qb.solve(problem, alternatives=1).notes
    assert "within the gap of 0.0001" in order
    assert "no open site can serve customer 'c' within max_distance 7; without that" in today
