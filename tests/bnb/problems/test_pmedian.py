import pytest

import quadbnb as qb
from bnb.common import InvalidSolution

DATA = {
    "p": 2,
    "opening_cost": [1, 2, 4],
    "service_cost": [[5, -1], [3, 8], [0, 0]],
    "interaction_cost": [[2, 10, 0], [30, 0, 0], [0, 0, 0]],
}


def test_the_cost_has_half_of_every_ordered_pair():
    problem = qb.PMedian(**DATA)
    parts = {part: cost.sum() for part, cost in problem.site_costs({"open": [1, 0]}).items()}
    assert parts == {"opening": 3, "service": 2, "interaction": 21}
    assert problem.serving_sites({"open": [1, 0]}).tolist() == [1, 0]
    assert problem.vector({"open": [0, 1]}).tolist() == [1, 1, 0, 3, -1, 1, 0, 0]


@pytest.mark.parametrize(
    ("interaction", "integral"),
    [([[0, 1], [1, 0]], True), ([[0, 1], [0, 0]], False), ([[1, 0], [0, 0]], False)],
)
def test_halves_make_the_objective_fractional(interaction, integral):
    assert qb.PMedian(1, [0, 0], [[1], [2]], interaction).objective_traits().integral is integral


@pytest.mark.parametrize("sites", [[0], [0, 0], [0, 3], [0, 1, 2]])
def test_a_solution_opens_exactly_p_sites(sites):
    with pytest.raises(InvalidSolution):
        qb.PMedian(**DATA).evaluate({"open": sites})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 0}, "p is 0"),
        ({"p": 1.5}, "p is 1.5"),
        ({"p": 4}, "at most the number of sites"),
        ({"interaction_cost": [[0, 1], [1, 0]]}, "interaction_cost has 2 entries"),
        ({"opening_cost": [1, float("nan"), 1]}, r"opening_cost\[1\]"),
        ({"first": 2}, "3 sites and 2 customers"),
    ],
)
def test_bad_data_is_refused(change, message):
    with pytest.raises(qb.InputError, match=message):
        qb.PMedian(**DATA | change)
