"""Every bound, fixing and child of the levelling family, against all solutions."""

import importlib
import itertools

import networkx as nx
import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem
from bnb.problems.qap import QAP
from bnb.problems.qmst import QMST
from quadbnb.generators import qap, qmst
from relaxations.levelling import cooling
from tests.support.levelling import RELAXATIONS, build, case, check_node, dive


@pytest.mark.parametrize(("kind", "name"), RELAXATIONS)
def test_nothing_below_the_cutoff_is_lost_under_random_fixings(kind, name):
    for seed in range(9 if name == "dnn" else 18 if kind == "structured" else 36):
        dive(kind, name, seed)


@pytest.mark.parametrize("kind", ["qap", "qmst"])
def test_an_ascent_cut_into_slices_is_still_valid(kind, monkeypatch):
    monkeypatch.setattr(cooling, "_SLICE", 100)
    for seed in range(9):
        dive(kind, "rlt1", seed)


class Countdown(Deadline):
    """Expires after so many looks at it."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def expired(self):
        self.looks -= 1
        return self.looks < 0


@pytest.mark.parametrize(
    ("kind", "name"), list(itertools.product(("qap", "qmst"), ("rlt1", "dnn")))
)
def test_a_deadline_in_the_middle_of_a_pass_stops_it_at_once_with_a_true_bound(
    kind, name, monkeypatch
):
    monkeypatch.setattr(cooling, "_SLICE", 1000)
    problem = qap.generate(size=8) if kind == "qap" else qmst.generate(vertices=8, density=1)
    optimum, relaxation, bounds = qb.solve(problem, gap=0).objective, build(problem, name), []
    for looks in (0, 3, 9, 20, 100, 500):
        deadline = Countdown(looks)
        bounds.append(relaxation.solve(Subproblem(*problem.domain()[:2], deadline)).bound)
        assert -4 <= deadline.looks < 0 or bounds[-1] > 0.999 * optimum
    assert -np.inf == bounds[0] < bounds[3] < bounds[5] <= optimum


@pytest.mark.parametrize(
    "problem", [qap.generate(size=18), qmst.generate(vertices=9, density=1)], ids=["qap", "qmst"]
)
def test_each_bound_is_stronger_than_the_last(problem):
    lower, upper, _ = problem.domain()
    outcomes = [
        build(problem, name).solve(Subproblem(lower, upper, Deadline()))
        for name in ("gilmore-lawler", "levelling", "rlt1")
    ]
    some_value = problem.evaluate(problem.solution_at(outcomes[0].x))
    assert outcomes[0].bound < outcomes[1].bound < outcomes[2].bound < some_value


@pytest.mark.parametrize("kind", ["qap", "qmst", "structured"])
def test_the_closed_form_bound_is_valid(kind):
    recipe = importlib.import_module(f"quadbnb.recipes.{kind}").RECIPE
    for seed in range(18):
        problem, _, values = case(kind, seed)
        assert -np.inf < recipe.initial_bound(problem) <= values.min() + 1e-14 * abs(values.min())


def wide_qap(rng):
    """Eighteen free items, each with two locations left, so that enumeration is short."""
    problem = QAP(*rng.integers(-4, 9, (3, 18, 18)))
    pairs = rng.permutation(18).reshape(9, 2).tolist()
    choices = itertools.product(*((pair, pair[::-1]) for pair in pairs))
    return problem, [{"assignment": sum(choice, [])} for choice in choices]


def wide_qmst(rng):
    """Every edge of a complete graph on five vertices, twice."""
    edges = list(itertools.combinations(range(5), 2)) * 2
    problem = QMST(edges, rng.integers(-4, 9, 20), rng.integers(-4, 9, (20, 20)))
    subsets = itertools.combinations(range(10), 4)
    trees = [s for s in subsets if nx.is_forest(nx.Graph(edges[e] for e in s))]
    copies = list(itertools.product((0, 10), repeat=4))
    return problem, [{"edges": np.add(tree, copy).tolist()} for tree in trees for copy in copies]


@pytest.mark.parametrize("make", [wide_qap, wide_qmst])
def test_rows_wider_than_the_lanes(make):
    problem, solutions = make(np.random.default_rng(0))
    points = np.array([problem.vector(solution, 1) for solution in solutions])
    values = np.array([problem.evaluate(solution) for solution in solutions])
    for name, cutoff, depth in itertools.product(
        ("rlt1", "levelling"), (np.inf, values.min() + 0.5, np.quantile(values, 0.02)), (0, 1)
    ):
        node = Subproblem(points.min(axis=0), points.max(axis=0), Deadline(), cutoff, depth=depth)
        assert check_node(build(problem, name), node, points, values) is not None
