"""The perspective bound's own branching on regions, with all that a long run does to it."""

import numpy as np
import pytest

import quadbnb as qb
from relaxations.ufl import perspective
from tests.support.location import all_plans, even_ufl


def on_sums(result):
    return [node.branch for node in result.tree if " + " in (node.branch or "")]


@pytest.mark.parametrize("exponent", [2, 1.5, 3])
def test_regions_lead_to_the_enumerated_optimum(exponent, monkeypatch):
    monkeypatch.setattr(perspective, "FEWEST_FOR_REGIONS", 2)
    sums = 0
    for seed in range(12):
        limits = [{}, {}, {"max_open": 3}, {"min_open": 6}][seed % 4]
        problem = even_ufl(seed, 12, exponent=exponent, **limits)
        plans, costs = all_plans(problem)
        rows = [problem.variables["open"][:5].sum() <= 1][: seed % 2]
        costs[plans[:, :5].sum(axis=1) > (1 if rows else 5)] = np.inf
        best = {"open": np.flatnonzero(plans[costs.argmin()]).tolist()}
        result = qb.solve(
            problem, constraints=rows, heuristics="none", debug_solution=best, gap=0, record=True
        )
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(costs.min(), rel=2e-9, abs=0), seed
        sums += len(on_sums(result))
    assert sums > 10


def test_the_default_search_needs_fewer_nodes_resumes_and_shows_its_sums(tmp_path):
    problem, path = even_ufl(0, 50), tmp_path / "run.npz"
    whole = qb.solve(problem, gap=0, record=True)
    on_sites = qb.solve(problem, gap=0, branching="pseudocost")
    assert whole.objective == pytest.approx(on_sites.objective) and whole.nodes < on_sites.nodes / 2
    qb.write_tree(tmp_path / "tree.dot", whole)
    assert on_sums(whole)[0] in (tmp_path / "tree.dot").read_text()
    options = {"gap": 0, "heuristics": "none"}
    assert qb.solve(problem, node_limit=9, checkpoint=path, **options).status == "node_limit"
    for workers in (1, 2):
        result = qb.solve(problem, resume=path, workers=workers, **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(whole.objective))
