import numpy as np
import pytest

import quadbnb as qb
from bench.soundness_models import integer
from bench.soundness_models.spelling import write
from bnb.algebra.rows import rows_of
from bnb.reformulation.linear import reductions
from cuts.minlp import families


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("mir", integer.knapsacks),
        ("mir", integer.fixed_charges),
        ("cover", integer.knapsacks),
        ("flow-cover", integer.knapsacks),
        ("flow-cover", integer.fixed_charges),
        ("path", integer.fixed_charges),
        ("clique", integer.blocks),
    ],
)
def test_no_cut_removes_a_solution(name, family, monkeypatch):
    monkeypatch.setattr(reductions, "FEW_INTEGERS", np.inf)
    found, checked, separate = [], 0, families.BudgetedFamily.separate

    def spying(self, point):
        cuts = list(separate(self, point))
        found.extend((point.problem, cut) for cut in cuts)
        return cuts

    monkeypatch.setattr(families.BudgetedFamily, "separate", spying)
    for seed in range(40 if name == "path" else 15):
        case = family(rng := np.random.default_rng(seed))
        written = write(case, rng, 3 * (seed % 2))
        found.clear()
        qb.solve(written.model, cuts=name, heuristics="none", node_limit=1, relaxation="outer")
        points = (case.points * written.units)[:, np.argsort(written.places)]
        for problem, cut in found[:4]:
            inward = np.array([*map(problem.columns.vector, points[:: 1 + len(points) // 500])])
            for row in rows_of(cut.inequality) if len(inward) else ():
                assert (inward[:, row.index] @ row.value).max() <= row.upper + 1e-7, seed
                checked += 1
    assert checked >= 5


def test_an_odd_hole_of_pairs_gives_no_clique_and_a_triangle_does():
    bounds = {}
    for size in (3, 5):
        model = qb.Model()
        x = model.binary("x", size)
        model.add(x + x[np.roll(np.arange(size), 1)] <= 1)
        model.maximise(1.1 * x.sum())
        result = qb.solve(model, cuts="clique", heuristics="none", presolve=False)
        bounds[size] = result.root_bound / 1.1
    assert bounds == pytest.approx({3: 1, 5: 2.5})


def test_a_ball_between_the_whole_points_is_refuted_at_the_root():
    model = qb.Model()
    x = model.integer("x", 30, lower=-1, upper=2)
    model.add(np.linspace(1, 2, 30) @ (x**2 - x) <= -1e-3)
    model.minimise(x.sum())
    result = qb.solve(model, node_limit=3, heuristics="none")
    assert result.status == "infeasible"
