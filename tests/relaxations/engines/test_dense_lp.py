import numpy as np
import pytest
from scipy import sparse

from bnb.algebra.rows import SparseRows
from bnb.limits import Deadline
from bnb.node import Verdict
from relaxations.engines import dense_lp
from relaxations.engines.dense_lp import DenseLP
from relaxations.engines.highs_lp import HighsLP

SIZE = 12


def random_rows(rng, count):
    """Small whole numbers, for ties; equalities and one-sided rows; feasible at all ones."""
    matrix = rng.integers(-3, 4, (count, SIZE)) * (rng.random((count, SIZE)) < 0.4) * 1.0
    middle, kind = matrix.sum(axis=1), rng.integers(0, 8, count)
    lower = np.where(kind < 3, -np.inf, middle - (kind > 3) * rng.integers(0, 4, count))
    upper = np.where(kind > 4, np.inf, middle + (kind != 3) * rng.integers(0, 4, count))
    return sparse.csr_array(matrix), lower, upper


def copied(matrix, lower, upper):
    return SparseRows.from_csr(matrix.copy(), lower.copy(), upper.copy())


def both_engines(rng, scale=1.0):
    cost, rows = scale * rng.integers(-3, 4, SIZE), random_rows(rng, 10)
    highs, other = (HighsLP.of(cost, copied(*rows), Deadline()) for _ in range(2))
    return highs, DenseLP.after(other)


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_highs_as_bounds_rows_and_bases_change(seed, scale):
    rng = np.random.default_rng(seed)
    highs, dense = both_engines(rng, scale)
    bases, verdicts = [None], set()
    for step in range(60):
        lower = rng.choice([-2.0, 0, 0, 0, 1, 2], SIZE, p=[0.4, 0.2, 0.2, 0.1, 0.05, 0.05])
        upper = np.maximum(lower, rng.choice([1.0, 3, 5], SIZE))
        if step % 10 == 3:
            rows = random_rows(rng, 2)
            assert (highs.add(copied(*rows), True) == dense.add(copied(*rows), True)).all()
        if step % 10 == 8:
            gone = highs.ids == rng.choice(highs.ids)
            highs.remove(gone), dense.remove(gone)
        dense.restore(bases[rng.integers(len(bases))], 0)
        expected, outcome = highs.solve(lower, upper), dense.solve(lower, upper)
        verdicts.add(outcome.verdict)
        assert outcome.verdict is expected.verdict
        if outcome.verdict is Verdict.BOUNDED:
            assert outcome.bound == pytest.approx(expected.bound, abs=1e-8 * scale)
            bases.append(dense.basis())
            cutoff = expected.bound - scale
            dense.restore(bases[len(bases) // 2], 0)
            assert cutoff <= dense.solve(lower, upper, cutoff).bound <= outcome.bound + 1e-8 * scale
    assert verdicts == {Verdict.BOUNDED, Verdict.INFEASIBLE}
    assert not dense.referrals


def test_columns_without_bounds_are_settled_and_an_unbounded_program_is_told():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(30):
        highs, dense = both_engines(rng)
        lower, upper = rng.choice([-np.inf, 0.0], SIZE), rng.choice([np.inf, 4.0, 4.0], SIZE)
        expected, outcome = highs.solve(lower, upper), dense.solve(lower, upper)
        assert (outcome.verdict, dense.unbounded) == (expected.verdict, highs.unbounded)
        assert outcome.bound == pytest.approx(expected.bound, abs=1e-7)
        seen.add(dense.unbounded)
    assert seen == {False, True}


def test_a_basis_wakes_its_rows_and_a_successor_forgets_those_asleep():
    rows = copied(sparse.csr_array([[1.0, -1.0]]), np.array([-9.0]), np.array([9.0]))
    dense = DenseLP.after(HighsLP.of(np.ones(2), rows, Deadline()))
    dense.add(copied(sparse.csr_array([[1.0, 1.0]]), np.ones(1), np.full(1, np.inf)))
    wide, narrow = (np.zeros(2), np.full(2, 5.0)), (np.full(2, 2.0), np.full(2, 5.0))
    assert dense.solve(*wide).bound == pytest.approx(1)
    basis = dense.basis()
    for _ in range(dense_lp.IDLE_SOLVES + 5):
        dense.solve(*narrow)
    assert dense.ids.tolist() == [0]
    for successor in (DenseLP.after(dense), HighsLP.after(dense)):
        successor.restore(basis, 0)
        assert successor.solve(*wide).bound == pytest.approx(0)
    dense.restore(basis, 0)
    assert dense.solve(*wide).bound == pytest.approx(1)


def test_a_tableau_row_has_one_basic_column():
    _, dense = both_engines(np.random.default_rng(1))
    x = dense.solve(np.full(SIZE, -2.0), np.full(SIZE, 5.0)).x
    inside = np.flatnonzero((x > -2 + 1e-6) & (x < 5 - 1e-6))
    matrix = dense.rows.csr(SIZE)
    assert len(inside) > 1
    assert (dense.tableau(inside) @ matrix)[:, inside] == pytest.approx(np.eye(len(inside)))


def test_the_tableau_follows_the_rows_after_highs_stood_in(monkeypatch):
    rng = np.random.default_rng(0)
    _, dense = both_engines(rng)
    monkeypatch.setattr(dense, "_attempt", lambda *_: None)
    dense.solve(np.full(SIZE, -2.0), np.full(SIZE, 5.0))
    before = np.array(dense.tableau(np.arange(SIZE)))
    dense.add(copied(*random_rows(rng, 2)), True)
    after = np.array(dense.tableau(np.arange(SIZE)))
    assert dense.referrals == 1 and before.any()
    assert after.shape[1] == len(dense.rows.lower)
    assert (after == np.pad(before, ((0, 0), (0, 2)))).all()


def test_highs_gives_a_basis_where_no_row_has_an_entry():
    rows = copied(sparse.csr_array((2, 3)), np.full(2, -1.0), np.ones(2))
    highs = HighsLP.of(np.ones(3), rows, Deadline())
    assert highs.solve(np.zeros(3), np.ones(3)).bound == pytest.approx(0)
    assert not highs.basis().basic_columns.any() and not len(highs.basis().tight)
