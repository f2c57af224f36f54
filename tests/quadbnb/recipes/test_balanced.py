"""Balanced location through the front door."""

import csv
import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from tests.support import ROOT, RandomBranching, data_file
from tests.support.balanced import all_solutions, noise, optimum, small_problem


def assert_solved(result, best, problem):
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best, rel=1e-8, abs=noise(problem))
        assert result.bound <= best + noise(problem)


@pytest.mark.parametrize(
    "options",
    [{}, {"heuristics": "none"}, {"heuristics": "none", "branching": RandomBranching()}],
    ids=["default", "no heuristics", "random branching"],
)
def test_the_search_finds_what_enumeration_finds(options):
    for seed in range(60):
        problem = small_problem(seed)
        assert_solved(qb.solve(problem, gap=0, seed=seed, **options), optimum(problem), problem)


@pytest.mark.parametrize("seed", range(9))
def test_so_does_the_continuous_model(seed):
    problem = small_problem(seed, users=4, sites=3)
    result = qb.solve(problem, gap=0, relaxation="nlp", heuristics=["rounding"] * (seed % 2))
    assert_solved(result, optimum(problem), problem)


@pytest.mark.parametrize("heuristics", [None, "none"])
def test_constraints_on_sites_and_users_hold(heuristics):
    for seed in range(30):
        problem = small_problem(seed, users=5)
        y, site = problem.variables["open"], problem.variables["assignment"]
        x, values = all_solutions(problem)
        rules = [
            (y[0] >= 1, x[:, 0] >= 1),
            (y[1:].sum() <= 1, x[:, 1:4].sum(axis=1) <= 1),
            (y[1] == y[2], x[:, 1] == x[:, 2]),
            (site[0] == 3, x[:, 4] == 3),
            (site[1] == site[2], x[:, 5] == x[:, 6]),
        ]
        (first, meets), (second, also) = rules[seed % 5], rules[seed // 5 % 5]
        result = qb.solve(problem, gap=0, constraints=[first, second], heuristics=heuristics)
        assert_solved(result, values[meets & also].min(initial=np.inf), problem)


def test_a_constraint_on_utilisation_chooses_the_continuous_model():
    problem = qb.Balanced([4, 4], [10, 10], [[1, 0.1], [1, 0.1]], 2)
    result = qb.solve(problem, constraints=[problem.variables["utilisation"] <= 0.5])
    assert result.objective == pytest.approx(10 * 0.6**2 + 10 * 0.96**2)


def test_a_greedy_failure_is_not_infeasibility():
    problem = qb.Balanced([3, 4], [4, 3], [[1, 0.9], [0.9, 1]], 2)
    stuck = qb.solve(problem, node_limit=0, heuristics="greedy")
    assert (stuck.status, stuck.objective) == ("node_limit", None)
    assert qb.solve(problem).solution["assignment"] == [1, 0]


@pytest.mark.parametrize(
    ("demand", "budget", "reason"),
    [([1, 9], 2, "user 'b' fits nowhere"), ([4, 4], 1, "too little capacity"), ([1, 1], 0, "is 0")],
)
def test_infeasibility_is_explained_where_a_count_shows_it(demand, budget, reason):
    problem = qb.Balanced(demand, [5, 5], np.ones((2, 2)), budget, customer_names=["a", "b"])
    result = qb.solve(problem)
    assert result.status == "infeasible"
    assert reason in " ".join(result.notes)


def test_identical_users_do_not_multiply_the_search():
    full = qb.solve(qb.Balanced(np.full(9, 2), np.full(6, 5), np.ones((9, 6)), 4), node_limit=5)
    assert full.status == "infeasible"
    even = qb.solve(qb.Balanced(np.ones(13), np.full(6, 4), np.ones((13, 6)), 4), node_limit=5)
    assert (even.status, even.objective) == ("optimal", 8.75)


def test_a_user_too_large_for_every_near_site_goes_far():
    capacity = np.append(np.ones(99), 50)
    preference = np.vstack([np.linspace(1, 0.2, 100)] * 2)
    result = qb.solve(qb.Balanced([100, 0.5], capacity, preference, 2), heuristics="none")
    assert result.solution["assignment"] == [99, 0]


def test_the_example_region_gives_one_optimum_and_one_tree():
    problem = qb.read(ROOT / "examples/region/case.toml")
    first, again = (qb.solve(problem, gap=0) for _ in range(2))
    plain = qb.solve(problem, gap=0, heuristics="none", debug_solution=first)
    assert first.nodes == again.nodes > 1
    assert first.objective == again.objective == pytest.approx(plain.objective, rel=1e-9)
    assert "001" in problem.site_names
    assert qb.solve(dataclasses.replace(problem, budget=12)).objective > first.objective


@pytest.mark.parametrize("row", [0, 1, 4])
def test_bavaria_matches_the_reference(row):
    with open(data_file("balanced/reference.csv"), newline="") as file:
        known = list(csv.DictReader(file))[row]
    problem = qb.read(data_file(f"balanced/{known['file']}"))
    start = qb.solve(problem, node_limit=0, heuristics="greedy")
    assert start.bound == pytest.approx(float(known["analytical_bound"]), rel=1e-6)
    assert start.objective == pytest.approx(float(known["authors_greedy"]), rel=1e-4)
    result, least = qb.solve(problem), float(known["optimum_at_least"])
    assert (result.status, result.nodes) == ("optimal", 1)
    assert least <= result.objective <= float(known["optimum_at_most"])
    assert result.root_bound == pytest.approx(least, rel=1e-6)
