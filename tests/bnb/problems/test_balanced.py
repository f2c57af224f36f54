import pickle

import numpy as np
import pytest

from bnb.common import InputError, InvalidSolution
from bnb.problems.balanced import Balanced
from bnb.problems.balanced.pairs import near_pairs
from tests.support.balanced import small_problem

DATA = {
    "demand": [10, 20, 8],
    "capacity": [20, 10, 5],
    "preference": [[0.5, 0.2, 0.1], [0.25, 0.5, 0.1], [0.5, 0.5, 1.0]],
    "budget": 2,
}


def test_closed_sites_count_in_full():
    solution = {"open": [0, 1], "assignment": [0, 0, 1]}
    assert Balanced(**DATA).evaluate(solution) == pytest.approx(20 * 0.5**2 + 10 * 0.6**2 + 5)


def test_the_description_has_ids_utilisation_and_the_papers_measures():
    problem = Balanced(**DATA, site_names=["01", "02", "03"], customer_names=["a", "b", "c"])
    described = problem.describe({"open": [1, 0], "assignment": [0, 0, 1]})
    assert described["open_names"] == ["01", "02"]
    assert described["assignment_names"] == ["01", "01", "02"]
    assert described["utilisation"] == pytest.approx([0.5, 0.4, 0])
    assert described["overall_access"] == pytest.approx(14 / 38)
    mean = 14 / 30
    variance = (20 * (0.5 - mean) ** 2 + 10 * (0.4 - mean) ** 2) / 30
    assert described["coefficient_of_variation"] == pytest.approx(variance**0.5 / mean)


@pytest.mark.parametrize(
    ("opened", "assignment", "cause"),
    [
        ([0, 1, 2], [0, 0, 1], "budget is 2"),
        ([0], [0, 0, 1], "user 2 goes to closed site 1"),
        ([0, 2], [0, 0, 2], "site 2 has a load of 8, above its capacity of 5"),
        ([0, 1], [0, 0], "2 entries, expected 3"),
        ([0, 1], [0, 0, 3], "outside 0 to 2"),
    ],
)
def test_wrong_solutions_are_refused_with_the_cause(opened, assignment, cause):
    with pytest.raises(InvalidSolution, match=cause):
        Balanced(**DATA).evaluate({"open": opened, "assignment": assignment})


def test_an_exact_fit_survives_rounding():
    problem = Balanced([0.1, 0.2], [0.3], [[1], [1]], 1)
    assert problem.evaluate({"open": [0], "assignment": [0, 0]}) == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"capacity": [20, 0, 5]}, r"capacity\[1\] is 0"),
        ({"demand": [1, -1, 1]}, r"demand\[1\]"),
        ({"preference": np.full((3, 3), 50.0)}, "between 0 and 1"),
        ({"preference": np.full((3, 3), np.nan)}, "finite"),
        ({"preference": np.ones((2, 3))}, "expected 3"),
        ({"budget": 1.5}, "whole number"),
    ],
)
def test_bad_data_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        Balanced(**DATA | change)


def test_the_callers_array_is_left_alone_and_a_frozen_one_is_shared():
    preference = np.array(DATA["preference"])
    problem = Balanced(**DATA | {"preference": preference})
    preference[0, 0] = 0.9
    assert problem.preference[0, 0] == 0.5
    assert Balanced(**problem.to_data() | {"budget": 1}).preference is problem.preference
    assert pickle.loads(pickle.dumps(problem)).fingerprint() == problem.fingerprint()


@pytest.mark.parametrize("seed", range(9))
def test_far_gain_covers_every_fitting_pair_left_out(seed):
    problem = small_problem(seed, users=8, sites=9)
    short = near_pairs(problem, np.full(8, 2))
    weight = problem.demand[:, None] * problem.preference
    gain = np.where(weight <= problem.capacity, weight * (2 - weight / problem.capacity), -np.inf)
    for pairs in (short, near_pairs(problem, np.arange(8) + 2, short)):
        assert pairs.gain == pytest.approx(gain[pairs.user, pairs.site])
        rest = gain.copy()
        rest[pairs.user, pairs.site] = -np.inf
        assert pairs.far_gain == pytest.approx(rest.max(axis=1))
