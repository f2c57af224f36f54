"""Rules, unusable pairs, alternatives and today's cost, against an enumeration of all plans."""

import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.planning.plan import Plan
from tests.support import RandomBranching, data_file
from tests.support.planning import KINDS, plans, ruled, value_of

SCALES = (1.0, 1e-6, 1e9)
MARKERS = (np.inf, 1e15, np.inf, 1e20, 1e9)


def assert_ranked(problem, scale=1.0, **options):
    known = plans(problem)
    result = qb.solve(problem, alternatives=3, gap=0, **({"heuristics": "none"} | options))
    assert result.status == ("optimal" if known else "infeasible")
    if not known:
        assert any(note.startswith("infeasible: ") for note in result.notes)
        return
    found = [(result.objective, result.solution)]
    found += [(other["objective"], other["solution"]) for other in result.alternatives]
    values, sets = [value for value, _ in found], [tuple(plan["open"]) for _, plan in found]
    close = {"rel": 1e-7, "abs": 1e-9 * scale}
    assert values == pytest.approx(list(known.values())[:4], **close)
    assert values == pytest.approx([known[sites] for sites in sets], **close)
    assert len(set(sets)) == len(sets)
    for other, sites in zip(result.alternatives, sets[1:], strict=True):
        assert set(sets[0]) - set(other["closes"]) | set(other["opens"]) == set(sites)
    assert sum(Plan(problem, result.solution).costs.values()) == pytest.approx(values[0], **close)


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_plans_are_those_of_enumeration(kind):
    for seed in range(15):
        scale = SCALES[seed // 5]
        options = {"branching": RandomBranching()} if seed % 2 else {}
        assert_ranked(ruled(kind, seed, scale, MARKERS[seed % 5]), scale, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_heuristics_keep_to_the_rules(kind):
    for seed in range(20, 24):
        assert_ranked(ruled(kind, seed), heuristics=None)


def test_ipopt_sends_nothing_over_an_unusable_pair():
    problem = ruled("ufl-2", 23, marker=1e9)
    result = qb.solve(problem, relaxation="nlp", heuristics="none", gap=1e-9)
    assert result.objective == pytest.approx(min(plans(problem).values()), rel=1e-9)


def test_a_few_vast_costs_do_not_stall_ipopt():
    rng = np.random.default_rng(0)
    cost = rng.uniform(1, 30, (8, 6)) * np.where(rng.random((8, 6)) < 0.06, 1e9, 1)
    assert cost.max() > 1e9
    problem = qb.UFL(rng.uniform(5, 15, 8), cost, distances=np.zeros(cost.shape))
    result = qb.solve(problem, relaxation="nlp", heuristics="none", node_limit=200)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(plans(problem).values()), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_today_costs_what_its_sites_cost_whatever_the_rules_on_sites(kind):
    for seed in range(30, 36):
        problem = dataclasses.replace(ruled(kind, seed), today=[0, 2])
        result, known = qb.solve(problem, gap=0), value_of(problem, [0, 2])
        assert result.today["open"] == [0, 2]
        assert result.today["objective"] == (None if known == np.inf else pytest.approx(known))
        if result.solution is not None:
            opened = set(result.solution["open"])
            assert result.today["to_open"] == sorted(opened - {0, 2})
            assert result.today["to_close"] == sorted({0, 2} - opened)


@pytest.mark.parametrize("kind", KINDS)
def test_sensitivity_keeps_to_the_rules(kind):
    key = {"balanced": "budget", "pmedian": "p"}.get(kind.partition("-")[0], "max_open")
    for seed in range(40, 43):
        problem = ruled(kind, seed)
        for point in qb.sensitivity(problem, {key: (1, 3)}, exact=True, gap=0).points:
            known = plans(dataclasses.replace(problem, **{key: int(point["rhs"][key])}))
            assert (point["status"] == "optimal") == bool(known)
            if known:
                assert point["objective"] == pytest.approx(min(known.values()))
                assert point["bound"] <= min(known.values()) + 1e-7


@pytest.mark.parametrize(
    ("name", "optimum"), [("1e15-plain", 766), ("1e20-plain", 766), ("infinity", 650)]
)
def test_vast_numbers_for_forbidden_pairs_do_not_stall_pmedian(name, optimum):
    problem = qb.read(data_file(f"as-written/pmedian-forbidden-{name}.json"))
    result = qb.solve(problem, node_limit=100)
    assert (result.status, result.objective) == ("optimal", optimum)
