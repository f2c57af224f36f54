import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog

import quadbnb as qb
from bnb.algebra.rows import SparseRows
from bnb.limits import Deadline
from bnb.node import Verdict
from relaxations.engines.highs_lp import HighsLP
from relaxations.engines.sifting import SiftedHighs


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_the_whole_lp_as_bounds_and_rows_change(seed):
    rng, size = np.random.default_rng(seed), 300
    matrix = rng.integers(-1, 4, (14, size)) * (rng.random((14, size)) < 0.15)
    cost, sides = rng.uniform(0, 9, size), rng.integers(-1, 7, 14).astype(float)

    def rows(part):
        matrix_part = sparse.csr_array(matrix[part].astype(float))
        return SparseRows.from_csr(matrix_part, sides[part], sides[part] + 1)

    lp, verdicts = HighsLP.of(cost, rows(slice(8)), Deadline(), engine=SiftedHighs), set()
    lp.solve(np.zeros(size), np.ones(size))
    basis = lp.basis()
    for usable in (1, 0.02, 0.5, 0.1, 0.3, 0.05, 1):
        upper = 1.0 * (rng.random(size) < usable)
        lower = upper * (rng.random(size) < 0.01)
        lp.restore(basis, 100)
        added = lp.add(rows(slice(8, 14)))
        whole = linprog(
            cost, np.r_[matrix, -matrix], np.r_[sides + 1, -sides], bounds=np.c_[lower, upper]
        )
        outcome = lp.solve(lower, upper)
        verdicts.add(outcome.verdict)
        if whole.status == 2:
            assert outcome.verdict is Verdict.INFEASIBLE
        else:
            assert (outcome.bound, cost @ outcome.x) == pytest.approx((whole.fun,) * 2)
            assert whole.fun / 2 <= lp.solve(lower, upper, whole.fun / 2).bound <= whole.fun + 1e-9
        lp.remove(np.isin(lp.ids, added))
    assert verdicts == {Verdict.BOUNDED, Verdict.INFEASIBLE}


def test_a_wide_model_is_sifted(monkeypatch):
    held, hold = [], SiftedHighs._hold
    monkeypatch.setattr(SiftedHighs, "_hold", lambda s, c: (hold(s, c), held.append(len(s._held))))
    cost, model = np.random.default_rng(0).integers(1, 999, (33, 33)), qb.Model()
    x = model.binary("x", cost.shape)
    model.add([x.sum(axis=0) == 1, x.sum(axis=1) == 1])
    model.minimise((cost * x).sum())
    result = qb.solve(model, relaxation="outer", heuristics="none")
    assert (result.status, result.objective) == ("optimal", cost[linear_sum_assignment(cost)].sum())
    assert 0 < held[-1] < cost.size / 2
