import dataclasses
import json

import numpy as np
import pytest

import quadbnb as qb
from tests.support import data_file, run_cli
from tests.support.cfl import random_cfl, service_cost_by_highs

DATA = {
    "opening_cost": [5, 6, 30],
    "capacity": [3, 4, 10],
    "demand": [4, 2],
    "service_cost": [[4, 6], [12, 2], [8, 8]],
}


def small(**changes):
    return qb.CFL(**DATA | changes)


def test_demand_that_does_not_fit_is_split():
    result = qb.solve(small())
    assert result.objective == pytest.approx(5 + 6 + 3 + 3 + 2)
    assert result.solution == {"open": [0, 1], "flow": [[0.75, 0], [0.25, 1], [0, 0]]}
    assert small().evaluate(result.solution) == result.objective


@pytest.mark.parametrize("exponent", [1, 2])
def test_sites_are_valued_as_highs_values_them(exponent):
    for seed in range(60):
        problem = random_cfl(seed, exponent)
        sites = np.arange(seed % 2, problem.sites)
        plan, expected = problem.network.plan(sites), service_cost_by_highs(problem, sites)
        assert plan.cost == pytest.approx(expected, rel=1e-6, abs=1e-9), seed
        if expected < np.inf:
            assert plan.bound == pytest.approx(plan.cost, rel=1e-10), seed
            assert plan.flow.sum(axis=0) == pytest.approx(1)
            room = problem.capacity[sites] + 1e-9 * problem.demand.sum()
            assert (plan.flow @ problem.demand <= room).all()


def test_squared_flows_are_exact_where_costs_differ_a_billionfold():
    problem = qb.CFL([0, 0, 0], [1, 1, 9], [4], [[0], [3], [3e9]], exponent=2)
    assert problem.evaluate({"open": [0, 1, 2]}) == pytest.approx(3 / 16 + 3e9 / 4, rel=1e-10)
    problem = dataclasses.replace(problem, capacity=[3, 9, 9])
    expected = 1 / 16 / (1 / 3 + 1 / 3e9)
    assert problem.evaluate({"open": [0, 1, 2]}) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("exponent", [1, 2])
def test_rounding_does_not_make_an_exact_fit_infeasible(exponent):
    problem = qb.CFL([1], [0.3], [0.1, 0.2], [[1, 1]], exponent=exponent)
    assert qb.solve(problem).objective == pytest.approx(3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacity": [3, -4, 10]}, r"capacity\[1\] is -4: it must not be negative"),
        ({"capacity": [3, None, 10]}, r"capacity\[1\] is None, not a number"),
        ({"capacity": [3, 4, np.nan]}, r"capacity\[2\] is nan"),
        ({"capacity": [3, 4]}, "capacity has 2 entries, expected 3"),
        ({"capacity": -1}, "capacity is -1"),
        ({"capacity": None}, "capacity is None"),
        ({"demand": [4, -2]}, r"demand\[1\] is -2"),
        ({"demand": [4]}, "demand has 1 entries, expected 2"),
        ({"exponent": 1.5}, "it must be 1 or 2"),
    ],
)
def test_bad_data_is_refused_by_place(changes, message):
    with pytest.raises(qb.InputError, match=message):
        small(**changes)


@pytest.mark.parametrize(
    ("solution", "message"),
    [
        ({"open": [0]}, "total capacity of 3, for a demand of 6"),
        ({"open": [0, 1], "flow": [[1, 0], [0, 1], [0, 0]]}, "site 0 serves 4, above its capacity"),
    ],
)
def test_a_solution_must_keep_to_the_capacities(solution, message):
    with pytest.raises(qb.InvalidSolution, match=message):
        small().evaluate(solution)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacity": [1, 2, 2.5]}, "total capacity of 5.5, for a demand of 6"),
        ({"capacity": [3, 4, 5], "max_open": 1}, "total capacity of 5 at best, for a demand of 6"),
        ({"forbid": [1, 2]}, "outside forbid have a total capacity of 3, for a demand of 6"),
        (
            {"service_cost": [[4, 6], [np.inf, 2], [np.inf, 8]]},
            "only site 0 can serve customer 0: a capacity of 3 for a demand of 4",
        ),
    ],
)
def test_a_shortage_is_infeasible_at_once_and_named(changes, message):
    result = qb.solve(small(**changes))
    assert (result.status, result.nodes) == ("infeasible", 0)
    assert message in " ".join(result.notes)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_native_files_keep_everything(tmp_path, suffix):
    problem = small(service_cost=[[4, np.inf], [12, 2], [8, 8]], exponent=2, max_open=2)
    qb.write(path := tmp_path / f"plant{suffix}", problem)
    assert qb.read(path).fingerprint() == problem.fingerprint()
    assert qb.read(path, capacity=7).capacity.tolist() == [7, 7, 7]
    assert qb.read(path, capacity=7).fingerprint() != problem.fingerprint()


def test_a_native_file_without_capacities_is_refused(tmp_path):
    data = {"format_version": 1, "problem": "cfl", **DATA}
    del data["capacity"]
    (path := tmp_path / "plant.json").write_text(json.dumps(data))
    with pytest.raises(qb.InputError, match="'capacity' is missing"):
        qb.read(path)


def test_or_library_files_give_their_capacities_when_asked(tmp_path):
    text = "3 2\n3 5\n4 6\n10 30\n4\n4 12 8\n2\n6 2 8\n"
    (path := tmp_path / "cap.txt").write_text(text)
    assert qb.read(path).kind == "ufl"
    assert qb.read(path, "cfl").fingerprint() == small().fingerprint()
    path.write_text(text.replace("4 6", "capacity 6"))
    with pytest.raises(qb.InputError, match="line 3: .* give --set capacity"):
        qb.read(path, "cfl")
    assert qb.read(path, capacity=8).fingerprint() == small(capacity=8).fingerprint()


def test_the_command_line_solves_and_checks_a_library_file(tmp_path):
    file, result = data_file("cfl/cap124.txt"), tmp_path / "result.json"
    assert run_cli("solve", file, "--problem", "cfl", "--gap", "1e-7", "-o", result) == 0
    assert json.loads(result.read_text())["objective"] == pytest.approx(946051.325, rel=1e-9)
    assert run_cli("check", file, result, "--problem", "cfl") == 0


def test_the_generator_keeps_its_ratio_and_seed():
    problem = qb.generate("cfl", sites=9, customers=20, ratio=3, seed=4)
    assert problem.capacity.sum() == pytest.approx(3 * problem.demand.sum())
    again = qb.generate("cfl", sites=9, customers=20, ratio=3, seed=4)
    assert again.fingerprint() == problem.fingerprint()
