"""Unserved demand, covers, centres, whole customers and least loads, against enumeration."""

import dataclasses
import os

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.planning.plan import Plan
from tests.support import RandomBranching
from tests.support.questions import QUESTIONS, SCALES, UNSERVED, asked, plans, value_of

SEEDS = range(int(os.environ.get("QUADBNB_SEEDS", 8)))
"""Set it to some hundreds after a change to a bound."""


def close(value, seed):
    return pytest.approx(value, rel=1e-7, abs=1e-9 * SCALES[seed % 3])


def assert_ranked(problem, seed, known=None, **options):
    known = plans(problem) if known is None else known
    result = qb.solve(problem, **{"alternatives": 2, "gap": 0, "heuristics": "none"} | options)
    assert result.status == ("optimal" if known else "infeasible"), seed
    if not known:
        assert any(note.startswith("infeasible: ") for note in result.notes)
        return
    found = [(result.objective, result.solution)]
    found += [(other["objective"], other["solution"]) for other in result.alternatives]
    values, sets = [value for value, _ in found], [tuple(plan["open"]) for _, plan in found]
    assert values == close(list(known.values())[: 1 + options.get("alternatives", 2)], seed), seed
    assert values == close([known[sites] for sites in sets], seed)
    assert result.bound == close(values[0], seed)
    assert qb.check(problem, result) == close(values[0], seed)
    if problem.kind not in ("cover", "centre"):
        assert sum(Plan(problem, result.solution).costs.values()) == close(values[0], seed)


@pytest.mark.parametrize("on_pairs", [False, True])
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_best_plans_are_those_of_enumeration(question, on_pairs, monkeypatch):
    monkeypatch.setattr("bnb.problems.cover.FEW_PAIRS", 0 if on_pairs else 1000)
    monkeypatch.setattr("heuristics.location.covering.PATIENCE", 0)
    for seed in SEEDS:
        options = {"branching": RandomBranching()} if seed % 4 == 1 else {}
        assert_ranked(
            asked(question, seed + 1000 * on_pairs, on_pairs), seed + 1000 * on_pairs, **options
        )


@pytest.mark.parametrize("question", QUESTIONS)
def test_heuristics_keep_to_the_rules(question, monkeypatch):
    for seed in SEEDS[: len(SEEDS) // 2]:
        monkeypatch.setattr("bnb.problems.cover.FEW_PAIRS", 0 if seed % 2 else 1000)
        assert_ranked(asked(question, seed + 2000, seed % 2), seed + 2000, heuristics=None)


@pytest.mark.parametrize(
    "question", [q for q in QUESTIONS if q not in ("centre", "whole-interacting")]
)
def test_the_lp_agrees(question):
    relaxation = "rlt" if question.startswith("pmedian") else "linear"
    for seed in range(3000, 3000 + len(SEEDS) // 2):
        assert_ranked(asked(question, seed, seed % 2), seed, relaxation=relaxation, alternatives=0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_users_constraints_hold(question):
    class NotBoth:
        name, constraint = "not-both", True

        def separate(self, point):
            yield qb.Cut(point.variables["open"][[0, 2]].sum() <= 1)

    for seed in range(4000, 4000 + len(SEEDS) // 2):
        problem = asked(question, seed)
        known = plans(problem, lambda sites: {1, 2} & {*sites} and not {0, 2} <= {*sites})
        either = problem.variables["open"][[1, 2]].sum() >= 1
        assert_ranked(problem, seed, known, constraints=[either, NotBoth()])


@pytest.mark.parametrize("question", QUESTIONS)
def test_today_is_valued_whatever_the_rules_on_sites(question):
    for seed in range(5000, 5000 + len(SEEDS) // 3):
        problem = dataclasses.replace(asked(question, seed), today=[0, 2])
        known, today = value_of(problem, [0, 2]), qb.solve(problem, gap=0).today
        assert today["objective"] == (None if known == np.inf else close(known, seed))


@pytest.mark.parametrize("question", [*UNSERVED, "cover-p", "cover-all"])
def test_proofs_are_confirmed(question, tmp_path, monkeypatch):
    for seed in range(6000, 6000 + len(SEEDS)):
        monkeypatch.setattr("bnb.problems.cover.FEW_PAIRS", 0 if seed % 4 == 3 else 1000)
        problem, path = asked(question, seed, seed % 4 > 1), tmp_path / "proof.npz"
        result, known = qb.solve(problem, proof=path, gap=0, heuristics="none"), plans(problem)
        value = qb.check(problem, result, path)
        assert value == close(next(iter(known.values())), seed) if known else np.isinf(value)


@pytest.mark.parametrize(
    "question", ["pmedian", "ufl", "cfl", "cover-p", "cover-all", "centre", "whole"]
)
def test_the_curve_over_the_number_of_sites(question):
    for seed in range(7000, 7000 + len(SEEDS) // 4):
        problem = asked(question, seed)
        key, sign = problem.count_key, -1 if problem.kind == "cover" else 1
        for point in qb.sensitivity(problem, {key: (1, 3)}, exact=True, gap=0).points:
            known = plans(dataclasses.replace(problem, **{key: int(point["rhs"][key])}))
            assert (point["status"] == "optimal") == bool(known)
            if known:
                best = next(iter(known.values()))
                assert point["objective"] == close(best, seed)
                assert sign * (point["bound"] - best) <= 1e-9 * abs(best)


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_output_takes_every_plan(question, tmp_path):
    for seed in range(8000, 8000 + len(SEEDS) // 4):
        problem, rng = asked(question, seed, seed % 2), np.random.default_rng(seed)
        places = {
            "site_coordinates": rng.random((problem.sites, 2)),
            "customer_coordinates": rng.random((problem.customers, 2)),
        }
        problem = dataclasses.replace(problem, today=[1], **places)
        qb.write(tmp_path / "instance.json", problem)
        assert qb.read(tmp_path / "instance.json").fingerprint() == problem.fingerprint()
        if (result := qb.solve(problem)).solution is None:
            continue
        for suffix in ("csv", "xlsx", "geojson"):
            qb.write_solution(tmp_path / f"plan.{suffix}", problem, result)
        if seed % 3 == 2:
            qb.write_report(tmp_path / "plan.html", problem, result)
        customers = qb.tables(problem, result)["customers"]
        left = result.solution.get("unserved_demand", 0)
        if problem.kind == "cover":
            assert customers.demand_covered.sum() == close(problem.demand.sum() - left, seed)
        elif problem.unserved_cost is not None:
            assert customers.demand_unserved.sum() == pytest.approx(left)
            assert set(np.flatnonzero(customers.site.isna())) <= set(result.solution["unserved"])
