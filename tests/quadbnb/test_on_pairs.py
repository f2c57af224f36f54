"""On `Pairs`: cases, proofs, checkpoints, workers, exports."""

import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.cli import main
from quadbnb.formats.cases import case, pairs
from quadbnb.proofs import checker
from tests.support.location import capacitated, dense_form, on_pairs
from tests.support.proofs import verdict_of


@pytest.mark.parametrize("make", [on_pairs, capacitated])
def test_proofs_are_confirmed_and_fail_on_shorter_distances(make, tmp_path):
    for seed in range(12):
        result = qb.solve(problem := make(seed), proof=(path := tmp_path / f"{seed}.npz"), gap=0)
        verdict = verdict_of(problem, path)
        if result.status == "infeasible":
            assert verdict.lower == np.inf, seed
            continue
        assert verdict[:2] == pytest.approx((result.objective,) * 2, rel=1e-7), seed
        cheaper = problem.service_cost.weighted(0.9 * problem.pairs.weight)
        with pytest.raises(checker.Rejected):
            verdict_of(dataclasses.replace(problem, service_cost=cheaper), path)


def with_a_tree():
    rng = np.random.default_rng(0)
    site = rng.random((24, 90)).argsort(axis=0)[:5].ravel()
    listed = qb.Pairs.from_list(site, np.tile(np.arange(90), 5), rng.integers(0, 5, 450), (24, 90))
    return qb.UFL(np.full(24, 40.0), listed, exponent=1)


def test_a_checkpoint_resumes_with_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("quadbnb.longrun.run.ALONE_SECONDS", 0.0)
    problem, path = with_a_tree(), tmp_path / "run.checkpoint"
    assert qb.solve(problem, node_limit=3, checkpoint=path).status == "node_limit"
    result = qb.solve(problem, resume=path, workers=2)
    assert (result.status, result.objective) == ("optimal", qb.solve(dense_form(problem)).objective)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        'problem = "pmedian"\np = 3',
        'problem = "ufl"\nexponent = 1\nopening_cost = 900',
        'problem = "cfl"\nopening_cost = 900\ncapacity = 40',
    ],
)
def test_a_case_means_and_exports_the_same_as_lists(keys, listed, tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    towns = [f"town{k},{rng.uniform(48, 50)},{rng.uniform(9, 12)},{k % 7}\n" for k in range(40)]
    for name, rows in (("towns", towns), ("sites", towns[:9])):
        (tmp_path / f"{name}.csv").write_text("id,latitude,longitude,demand\n" + "".join(rows))
    roads = (
        f"town{j},town{i},{rng.uniform(5, 170)}\n" for j in range(40) for i in range(min(j, 9))
    )
    (tmp_path / "roads.csv").write_text("customer,site,km\n" + "".join(roads))
    keys += '\ndistances = "roads.csv"' * listed + '\nmax_distance = 150\nforbid = ["town2"]'
    (path := tmp_path / "case.toml").write_text(
        f'customers = "towns.csv"\nsites = "sites.csv"\ncost_per_km = 2\n{keys}'
    )
    dense = qb.read(path)
    expected = qb.solve(dense, gap=0)
    monkeypatch.setattr(case, "FEW_PAIRS", 0)
    monkeypatch.setattr(pairs, "FEW_PAIRS", 0)
    sparse = qb.read(path)
    assert np.array_equal(
        np.asarray(sparse.pairs), np.where(dense.usable, dense.service_cost, np.inf)
    )
    monkeypatch.setattr("bnb.problems.pairs.pairs.MOST_DENSE", 0)
    result = qb.solve(sparse, gap=0, alternatives=1)
    qb.write_report(tmp_path / "plan.html", sparse, result)
    assert not main(["solve", str(path), "--export", str(tmp_path / "plan.xlsx")])
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)


def test_the_curve_over_the_number_of_sites_needs_no_matrix(monkeypatch):
    problem = on_pairs(0)
    best = [
        qb.solve(dataclasses.replace(dense_form(problem), p=p), gap=0).objective for p in (2, 3, 4)
    ]
    monkeypatch.setattr("bnb.problems.pairs.pairs.MOST_DENSE", 0)
    curve = qb.sensitivity(problem, vary={"p": (2, 4)})
    for point, optimum in zip(curve.points, best, strict=True):
        assert 0.95 * optimum <= point["bound"] <= optimum * (1 + 1e-12)
