import numpy as np
import pytest

from bnb.common import InputError
from bnb.problems.qmst import QMST
from bnb.problems.structured import StructuredProblem
from quadbnb.formats import qaplib
from relaxations.levelling.history import levelling
from tests.support import data_file
from tests.support.levelling import Choose, case


@pytest.mark.parametrize("kind", ["qap", "qmst", "structured"])
def test_theorem_2_bounds_never_fall_and_spreads_never_rise(kind):
    rose = 0
    for seed in range(27):
        problem, _, values = case(kind, seed)
        history = levelling(problem, 0, max_rounds=12)
        noise = 1e-13 * (np.abs(history.bounds).max() + history.spreads[0])
        assert (np.diff(history.bounds) >= -noise).all()
        assert (np.diff(history.spreads) <= noise).all()
        assert history.bound <= values.min() + noise
        rose += history.bounds[-1] > history.bounds[0] + noise
    assert rose > 5


def test_theorem_1_a_spread_of_delta_is_within_k_delta_of_the_limit():
    problem = StructuredProblem(Choose(4), np.random.default_rng(0).random((12, 12)) * 100)
    rough, limit = levelling(problem, 5.0), levelling(problem, 1e-9)
    assert rough.converged and limit.converged
    assert rough.spreads[-1] <= 5.0 < rough.spreads[-2]
    assert rough.bound < limit.bound <= rough.bound + 4 * 5.0


@pytest.mark.parametrize(
    ("name", "first", "limit"),
    [("nug5", 50, 50), ("nug7", 137, 138.350), ("nug8", 186, 187.309), ("nug12", 493, 494.415)],
)
def test_table_1_of_the_paper(name, first, limit):
    history = levelling(qaplib.parse(data_file(f"qap/{name}.dat").read_text(), {}))
    assert history.bounds[0] == first
    assert history.bound == pytest.approx(limit, abs=5e-4)


class Listed:
    def __init__(self, points):
        self.points = points

    def cheapest(self, cost, required, forbidden):
        fits = self.points[self.points[:, required].all(1) & ~self.points[:, forbidden].any(1)]
        return np.flatnonzero(fits[(fits @ cost).argmin()]) if len(fits) else None


def test_compiled_subproblems_follow_the_general_algorithm():
    for seed in range(5):
        tree, points, _ = case("qmst", seed)
        general = StructuredProblem(Listed(points > 0), tree.pair_cost, tree.edge_cost)
        pairs = [(tree, general)]
        qap, points, _ = case("qap", seed)
        cost = np.kron(qap.flow, qap.distance), qap.placing_cost.ravel()
        pairs.append((qap, StructuredProblem(Listed(points > 0), *cost)))
        for pair in pairs:
            fast, slow = (levelling(problem, max_rounds=4) for problem in pair)
            assert fast.bounds == pytest.approx(slow.bounds)
            assert fast.spreads == pytest.approx(slow.spreads, abs=1e-9)


def test_limits_and_bad_arguments():
    problem = StructuredProblem(Choose(3), np.random.default_rng(0).random((8, 8)))
    short = levelling(problem, max_rounds=2)
    assert len(short.bounds) == 2 and not short.converged
    assert levelling(problem, time_limit=0).bound == -np.inf
    assert levelling(QMST([[0, 1]], [1], [[0]], vertices=3)).bound == np.inf
    with pytest.raises(InputError, match="delta"):
        levelling(problem, -1)
    with pytest.raises(InputError, match="takes a QAP"):
        levelling("nug12.dat")
