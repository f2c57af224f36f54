import numpy as np
import pytest

from bnb.algebra.rows import Row
from bnb.common import InputError
from bnb.problems.balanced import Balanced
from bnb.search.point import Context
from heuristics.balanced.crossover import best_mix
from heuristics.balanced.greedy import BalancedGreedy, GreedyAssigner
from heuristics.balanced.local_search import LocalSearch
from quadbnb.generators.balanced import generate
from relaxations.balanced.analytical import analytical_bound


def plain_greedy(problem, sites):
    """Steps 3 to 16 of Algorithm 1, one user at a time."""
    weight, room = problem.demand[:, None] * problem.preference, problem.capacity.copy()
    assignment = np.full(len(weight), -1)
    while True:
        applications = []
        for user in np.flatnonzero(assignment < 0):
            if fitting := [site for site in sites if weight[user, site] <= room[site]]:
                site = max(fitting, key=lambda j, i=user: problem.preference[i, j])
                applications.append((-problem.preference[user, site], user, site))
        if not applications:
            return assignment
        for _, user, site in sorted(applications):
            if weight[user, site] <= room[site]:
                room[site] -= weight[user, site]
                assignment[user] = site


def test_the_incremental_assigner_follows_algorithm_1():
    problem, rng = generate(sites=12, customers=40, capacity_factor=0.4), np.random.default_rng(0)
    assigner = GreedyAssigner(problem)
    for _ in range(10):
        is_open = rng.random(12) < 0.6
        expected = plain_greedy(problem, np.flatnonzero(is_open))
        assert assigner.assign(is_open)[0].tolist() == expected.tolist()


def test_each_of_the_greedy_parameters_ends_the_rounds():
    problem = generate(sites=60, customers=90, open_share=0.4)
    context = Context(problem, initial_bound=analytical_bound(problem))

    def rounds(**parameters):
        return len(list(BalancedGreedy(**parameters).construct(context)))

    assert rounds() > 1
    assert rounds(swaps=0) == rounds(seconds=0) == rounds(tolerance=0.9) == 1
    assert rounds(patience=1) <= rounds()
    with pytest.raises(InputError, match="patience"):
        BalancedGreedy(patience=0)


def descend(problem, opened, assignment, rows=()):
    context = Context(problem, constraint_rows=lambda: rows)
    found = LocalSearch(problem).descend({"open": opened, "assignment": assignment}, context)
    problem.evaluate(found)
    return found["open"].tolist(), found["assignment"].tolist()


def test_a_shift_an_exchange_and_a_site_swap():
    crossed = [[1, 0.9], [0.9, 1]]
    assert descend(Balanced([1, 1], [3, 3], crossed, 2), [0, 1], [0, 0])[1] == [0, 1]
    assert descend(Balanced([1, 1], [1, 1], crossed, 2), [0, 1], [1, 0])[1] == [0, 1]
    assert descend(Balanced([1, 1], [3, 3], [[0.1, 1]] * 2, 1), [0], [0, 0]) == ([1], [1, 1])


def test_an_overload_is_repaired_at_a_far_site():
    preference = np.linspace(1, 0.5, 60) * np.ones((2, 1))
    assert descend(Balanced([1, 1], np.ones(60), preference, 2), [0, 59], [0, 0])[0] == [0, 1]


def test_swaps_keep_to_the_users_rows():
    problem = Balanced([1, 1], [3, 3, 3], [[0.1, 1, 0.5]] * 2, 1)
    keep_first = Row(np.array([0]), np.ones(1), 1, np.inf)
    one_of = Row(np.array([0, 2]), np.ones(2), 1, np.inf)
    assert descend(problem, [0], [0, 0], (keep_first,))[0] == [0]
    assert descend(problem, [0], [0, 0], (one_of,))[0] == [2]


@pytest.mark.parametrize("seed", range(6))
def test_search_never_worsens_and_a_mix_is_no_worse_than_its_parents(seed):
    problem, rng = generate(sites=50, customers=70, seed=seed), np.random.default_rng(seed)
    parents = []
    for _ in range(2):
        is_open = rng.permutation(50) < problem.budget
        draft = {
            "open": np.flatnonzero(is_open),
            "assignment": plain_greedy(problem, np.flatnonzero(is_open)),
        }
        parents.append(LocalSearch(problem).descend(draft, Context(problem)))
        assert problem.evaluate(parents[-1]) < problem.evaluate(draft)
    least = min(map(problem.evaluate, parents))
    assert problem.evaluate(best_mix(problem, *parents)) <= least * (1 + 1e-12)


def test_a_mix_takes_the_better_half_of_each_parent():
    problem = Balanced([1, 1], [2] * 4, [[1, 0.5, 0, 0], [0, 0, 0.5, 1]], 2)
    first, second = ({"open": pair, "assignment": pair} for pair in ([0, 2], [1, 3]))
    assert best_mix(problem, first, second)["assignment"].tolist() == [0, 3]
