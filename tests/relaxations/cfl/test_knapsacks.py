"""The bound for whole customers and least loads, where it takes a real tree."""

import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from tests.support import RandomBranching


def drawn(seed):
    """Tight capacities; by turns whole and real demands, least loads, counts and a penalty."""
    rng, scale = np.random.default_rng(seed), (1.0, 1e-6, 1e9)[seed % 3]
    base = qb.generate("cfl", sites=5, customers=8, ratio=1.6, seed=seed)
    keys = {
        "single_source": seed % 4 != 3,
        "demand": base.demand + rng.random(8) * (seed % 2),
        "opening_cost": base.opening_cost * scale / 5,
        "service_cost": base.service_cost * scale,
        "min_load": base.capacity * 0.8 if seed % 4 > 1 else None,
        "max_open": 3 if seed % 5 == 0 else None,
        "unserved_cost": 9 * scale if seed % 7 < 3 else None,
    }
    return dataclasses.replace(base, **keys)


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_the_lp_and_keeps_its_optimum(seed):
    problem, options = drawn(seed), {"heuristics": "none", "gap": 0}
    known = qb.solve(problem, relaxation="linear", **options)
    options |= {"branching": RandomBranching()} if seed % 3 == 1 else {}
    result = qb.solve(problem, debug_solution=known.solution, **options)
    assert result.status == known.status != "unproven"
    assert result.objective == pytest.approx(known.objective, rel=1e-8)


def test_a_search_with_decisions_resumes_from_its_checkpoint(tmp_path):
    base = qb.generate("cfl", sites=8, customers=25, ratio=1.3, seed=3)
    problem, path = dataclasses.replace(base, single_source=True), tmp_path / "run.npz"
    whole = qb.solve(problem, heuristics="none", record=True)
    assert any(node.branch.startswith("flow[") for node in whole.tree)
    part = qb.solve(problem, heuristics="none", node_limit=whole.nodes // 2, checkpoint=path)
    assert part.status == "node_limit"
    assert qb.solve(problem, resume=path).objective == pytest.approx(whole.objective, rel=1e-4)
