import numpy as np
import pytest

import quadbnb as qb
from bnb.algebra.rows import rows_of
from bnb.limits import Deadline
from bnb.search.point import Context, Point
from heuristics.location.search import Greedy, Rounding, descend
from tests.support.pmedian import all_points, random_pmedian


@pytest.mark.parametrize("seed", range(18))
def test_no_swap_improves_on_a_descent(seed):
    problem = random_pmedian(seed)
    _, sites = descend(np.arange(problem.p), Context(problem))
    cost = problem.evaluate({"open": sites})
    points, costs = all_points(problem)
    neighbours = points[:, sites].sum(axis=1) >= problem.p - 1
    assert cost == pytest.approx(costs[neighbours].min(), rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_greedy_adds_the_cheapest_site_each_time(seed):
    problem = random_pmedian(seed)
    (solution,) = Greedy().construct(Context(problem))
    for count in range(1, problem.p + 1):
        smaller = qb.PMedian(**problem.to_data() | {"p": count})
        points, costs = all_points(smaller)
        extensions = points[:, solution["open"][: count - 1]].all(axis=1)
        chosen = smaller.evaluate({"open": solution["open"][:count]})
        assert chosen == pytest.approx(costs[extensions].min(), rel=1e-9, abs=0)


def test_greedy_opens_p_sites_even_after_the_deadline():
    (solution,) = Greedy().construct(Context(qb.generate("pmedian", p=7), Deadline(0)))
    assert len(set(solution["open"])) == 7


def test_rounding_is_repaired_to_meet_constraints():
    problem = qb.generate("pmedian", sites=12, p=4)
    rows = tuple(rows_of(problem.variables["open"][:4].sum() <= 1))
    context = Context(problem, constraint_rows=lambda: rows)
    x = np.linspace(1, 0, 12)
    rounded, repaired = Rounding(True).propose(Point(context, x / 1.5, np.zeros(12), np.ones(12)))
    assert list(rounded["open"]) == [0, 1, 2, 3]
    assert sum(site < 4 for site in repaired["open"]) <= 1
