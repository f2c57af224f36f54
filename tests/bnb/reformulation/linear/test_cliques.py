import itertools

import numpy as np

import quadbnb as qb
from bnb.limits import Deadline
from bnb.reformulation.convexity.lift import lift
from bnb.reformulation.linear.cliques import clique_table
from relaxations.minlp.probing import presolve

POINTS = np.array(list(itertools.product((0, 1), repeat=7)))
LITERALS = np.c_[POINTS, 1 - POINTS]


def knapsacks(rng, count):
    model, rows = qb.Model(), rng.integers(-9, 10, (count, 7))
    sides = rows.clip(max=0).sum(axis=1) + rng.integers(9, 14 * count, count)
    model.add(rows @ model.binary("x", 7) <= sides)
    return lift(model.program), LITERALS[(sides >= POINTS @ rows.T).all(axis=1)]


def test_the_cliques_of_a_row_hold_exactly_its_conflicts():
    rng = np.random.default_rng(0)
    for _ in range(40):
        lifted, solutions = knapsacks(rng, 1)
        table, others = clique_table(lifted).toarray(), np.tile(1 - np.eye(7), (2, 2)) > 0
        assert ((table.T @ table > 0) == (solutions.T @ solutions == 0))[others].all()


def test_every_solution_meets_the_cliques_from_probing():
    rng, more = np.random.default_rng(1), 0
    for _ in range(40):
        lifted, solutions = knapsacks(rng, 2)
        probed = presolve(lifted, Deadline())
        table = clique_table(probed.lifted, probed.implications)
        more += table.shape[0] - clique_table(probed.lifted).shape[0]
        assert (table @ solutions.T <= 1).all()
    assert more
