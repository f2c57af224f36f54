import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from bnb.search.point import Context
from relaxations.cfl.closed_form import closed_form_bound
from relaxations.cfl.cover import Cover, rank, solve_cover
from relaxations.cfl.lagrangian import Lagrangian
from tests.support import RandomBranching, random_ufl
from tests.support.cfl import agrees, cfl_values, random_cfl

BARE = {"gap": 0, "heuristics": "none", "branching": RandomBranching()}
SCALES = (1.0, 1e-6, 1e9)


@pytest.mark.parametrize("effort", [1, 4, 1000])
def test_the_knapsack_is_exact_or_a_bound(effort):
    rng = np.random.default_rng(effort)
    every = np.array(list(itertools.product((0.0, 1.0), repeat=9)))
    for trial in range(300):
        size = rng.integers(0, 6, 9) * 1.0 if trial % 2 else rng.uniform(0, 5, 9)
        value = size + np.round(rng.normal(0, 1, 9), trial % 3)
        lower = 1.0 * (rng.random(9) < 0.1)
        upper = np.maximum(lower, rng.random(9) < 0.9)
        cover, y = Cover.of(size, float(rng.integers(0, 20)), effort), np.zeros(9)
        fits = (every @ size >= cover.need) & ((lower <= every) & (every <= upper)).all(axis=1)
        optimum = (every @ value)[fits].min(initial=np.inf)
        rank(cover, value)
        bound = solve_cover(cover, value, lower, upper, np.inf, y)
        assert bound <= optimum + 1e-12
        if fits.any():
            assert y @ size >= cover.need and (lower <= y).all() and (y <= upper).all()
            assert effort < 1000 or [bound, y @ value] == pytest.approx([optimum] * 2, abs=1e-12)
            for enough in (optimum - 0.3, optimum + 0.3):
                assert solve_cover(cover, value, lower, upper, enough, y) <= optimum + 1e-12


@pytest.mark.parametrize("exponent", [1, 2])
def test_bounds_and_fixings_hold_at_random_nodes(exponent):
    fixed = 0
    for seed in range(0, 60, exponent):
        problem, rng = random_cfl(seed, exponent, SCALES[seed // 20]), np.random.default_rng(seed)
        if not (values := cfl_values(problem)):
            continue
        y = np.array([np.isin(range(problem.sites), sites) for sites in values])
        cost = np.array(list(values.values()))
        assert closed_form_bound(problem) <= cost.min() * (1 + 1e-12)
        relaxation = Lagrangian(Context(problem))
        for _ in range(4):
            lower = 1.0 * (rng.random(problem.sites) < 0.2)
            upper = np.maximum(lower, rng.random(problem.sites) < 0.85)
            weights, most = rng.integers(-1, 3, problem.sites), rng.integers(1, 6)
            node = Subproblem(lower, upper, Deadline(), cutoff=rng.choice(cost) * 1.001)
            node.rows = tuple(rows_of(weights @ problem.variables["open"] <= most))
            inside = ((lower <= y) & (y <= upper)).all(axis=1) & (y @ weights <= most)
            outcome = relaxation.solve(node)
            bound = np.inf if outcome.verdict is Verdict.INFEASIBLE else outcome.bound
            assert bound <= cost[inside].min(initial=np.inf) * (1 + 1e-10), seed
            if outcome.fixings is not None:
                lost = inside & (y[:, outcome.fixings.column] != outcome.fixings.lower).any(axis=1)
                assert node.cutoff <= outcome.discarded
                assert outcome.discarded <= cost[lost].min(initial=np.inf) * (1 + 1e-10), seed
                fixed += 1
    assert fixed > 20 // exponent


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize(
    ("relaxation", "count"), [("lagrangian", 90), ("linear", 16), ("benders", 14), ("nlp", 8)]
)
def test_every_relaxation_agrees_with_enumeration(relaxation, count, exponent):
    for seed in range(count // exponent):
        limits = [{}, {}, {"min_open": 3}, {}, {"max_open": 3}, {"keep": [0]}, {"forbid": [1]}]
        problem = random_cfl(seed, exponent, SCALES[seed // 2 % 3], **limits[seed % 7])
        result = qb.solve(problem, relaxation=relaxation, seed=seed, **BARE)
        assert agrees(result, min(cfl_values(problem).values(), default=np.inf)), seed


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("heuristics", ["none", None])
def test_constraints_on_open_agree_with_enumeration(exponent, heuristics):
    for seed in range(24 // exponent):
        problem = random_cfl(seed, exponent)
        y = problem.variables["open"]
        allowed = (v for s, v in cfl_values(problem).items() if (0 in s) != (1 in s))
        result = qb.solve(problem, constraints=[y[0] + y[1] == 1], gap=0, heuristics=heuristics)
        assert result.options["relaxation"] == "lagrangian"
        assert agrees(result, min(allowed, default=np.inf)), seed


@pytest.mark.parametrize("exponent", [1, 2])
def test_ample_capacity_gives_the_optimum_of_ufl(exponent):
    for seed in range(20):
        plain = random_ufl(seed, exponent=exponent)
        demand = np.arange(plain.customers)
        problem = qb.CFL(plain.opening_cost, 99, demand, plain.service_cost, exponent=exponent)
        assert agrees(qb.solve(problem, **BARE), qb.solve(plain, gap=0).objective), seed


@pytest.mark.parametrize(
    ("capacity", "need"),
    [([7.5] * 4, 15), ([6.5] * 4, 13), ([4, 8, 0, 12], 16), ([7, 8, 9, 9.5], 13)],
)
def test_the_need_is_raised_only_to_a_total_that_sites_can_have(capacity, need):
    problem = qb.CFL([1, 2, 3, 4], capacity, [6, 7], np.eye(4, 2) + 1)
    assert problem.network.need == pytest.approx(need)
    for relaxation in ("lagrangian", "linear"):
        result = qb.solve(problem, relaxation=relaxation, **BARE)
        assert agrees(result, min(cfl_values(problem).values(), default=np.inf))


@pytest.mark.parametrize("relaxation", ["linear", "benders"])
def test_a_cut_family_sees_the_rows_of_the_lp(relaxation):
    class Reader:
        needs = ("open",)

        def separate(self, point):
            seen.append((point.rows.matrix.shape[0], len(point.duals)))

    seen, problem = [], qb.generate("cfl", sites=6, customers=8, ratio=2)
    qb.solve(problem, relaxation=relaxation, cuts=[Reader()], node_limit=1)
    assert seen and all(rows == duals > 0 for rows, duals in seen)


@pytest.mark.parametrize(("exponent", "relaxation"), [(1, "linear"), (2, "nlp")])
def test_a_constraint_on_flows_makes_them_a_decision(exponent, relaxation):
    problem = qb.generate("cfl", sites=5, customers=6, ratio=2.5, exponent=exponent)
    site = qb.solve(problem).solution["open"][0]
    capacity = problem.capacity * np.where(np.arange(5) == site, 0.8, 1)
    limit = problem.variables["flow"][site] @ problem.demand <= capacity[site]
    result = qb.solve(problem, constraints=[limit], gap=1e-6)
    data = problem.opening_cost, capacity, problem.demand, problem.service_cost
    assert (result.status, result.options["relaxation"]) == ("optimal", relaxation)
    expected = qb.solve(qb.CFL(*data, exponent=exponent), gap=0).objective
    assert result.objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("family", ["benders", "perspective"])
def test_cuts_remove_no_solution(family, exponent):
    assert qb.verify_cuts(family, [random_cfl(seed, exponent) for seed in range(6 // exponent)])


@pytest.mark.parametrize("exponent", [1, 2])
def test_benders_cuts_reach_the_bound_of_the_model_with_flows(exponent):
    problem = qb.generate("cfl", sites=8, customers=12, ratio=3, exponent=exponent)
    bounds = {
        name: qb.solve(problem, relaxation=name, node_limit=1, gap=0, heuristics="none").root_bound
        for name in ("lagrangian", "linear", "benders")
    }
    assert bounds["benders"] == pytest.approx(bounds["linear"], rel=1e-4)
    assert bounds["lagrangian"] > bounds["linear"] * (1 - 1e-4)
