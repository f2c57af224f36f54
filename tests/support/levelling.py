"""Small seeded QAPs, trees and structures, with all their solutions written out."""

import importlib
import itertools

import networkx as nx
import numpy as np

from bnb.limits import Deadline
from bnb.node import Subproblem, Verdict
from bnb.problems.qap import QAP
from bnb.problems.qmst import QMST
from bnb.problems.structured import StructuredProblem
from bnb.search.point import Context

STYLES = ("whole", "real", "negative", "ties", "sparse", "tiny", "huge", "big-m", "offset")
RELAXATIONS = [
    (kind, name)
    for kind in ("qap", "qmst", "structured")
    for name in ("rlt1", "levelling", "gilmore-lawler")
    if (kind, name) != ("structured", "rlt1")
] + [("qap", "dnn"), ("qmst", "dnn")]


class OnePerGroup:
    """One element from each group."""

    def __init__(self, groups):
        self.groups = groups

    def cheapest(self, cost, required, forbidden):
        chosen = []
        for group in self.groups:
            needed = [i for i in group if required[i]]
            options = needed or [i for i in group if not forbidden[i]]
            if len(needed) > 1 or not options:
                return None
            chosen.append(min(options, key=cost.__getitem__))
        return chosen


class Choose:
    """Any k elements."""

    def __init__(self, k):
        self.k = k

    def cheapest(self, cost, required, forbidden):
        return np.lexsort((cost, forbidden, ~required))[: self.k]


def costs(rng, shape, style):
    whole = rng.integers(0, 10, shape).astype(float)
    return {
        "whole": whole,
        "real": rng.random(shape),
        "negative": whole - 5,
        "ties": whole // 5 * 0.3,
        "sparse": whole * (rng.random(shape) < 0.25),
        "tiny": (whole - 2) * 1e-6,
        "huge": whole * 1e9,
        "big-m": np.where(rng.random(shape) < 0.1, 1e12, rng.random(shape)),
        "offset": 1e4 + rng.random(shape),
    }[style]


def ring(size):
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.minimum(apart, size - apart).astype(float)


def random_qap(rng, style):
    size = int(rng.integers(2, 7))
    flow, distance = costs(rng, (size, size), style), costs(rng, (size, size), "whole")
    linear = costs(rng, (size, size), style)
    shape = rng.integers(4)
    if shape == 0:
        distance, linear = ring(size), None
    elif shape == 1:
        flow, distance, linear = ring(size) // 2, flow, None
    elif shape == 2:
        distance -= 3
    problem = QAP(flow, distance, linear)
    return problem, [{"assignment": list(p)} for p in itertools.permutations(range(size))]


def random_qmst(rng, style):
    """Has loops, parallel edges and bridges now and then."""
    vertices = int(rng.integers(2, 7))
    edges = [(v, int(rng.integers(v))) for v in range(1, vertices)]
    edges = rng.permutation(edges + rng.integers(vertices, size=(5, 2)).tolist()).tolist()
    size = len(edges)
    problem = QMST(edges, costs(rng, size, style), costs(rng, (size, size), style))
    trees = []
    for subset in itertools.combinations(range(size), vertices - 1):
        pieces = nx.utils.UnionFind(range(vertices))
        for e in subset:
            pieces.union(*edges[e])
        if len(list(pieces.to_sets())) == 1:
            trees.append({"edges": list(subset)})
    return problem, trees


def random_structured(rng, style):
    size = int(rng.integers(5, 9))
    if rng.random() < 0.5:
        structure = Choose(int(rng.integers(1, 5)))
        members = itertools.combinations(range(size), structure.k)
    else:
        structure = OnePerGroup([range(start, size, 3) for start in range(3)])
        members = itertools.product(*structure.groups)
    pair, linear = costs(rng, (size, size), style), costs(rng, size, style)
    return StructuredProblem(structure, pair, linear), [{"chosen": list(m)} for m in members]


def case(kind, seed):
    """A problem, the 0-1 vectors of all its solutions, and their values from the definition."""
    make = {"qap": random_qap, "qmst": random_qmst, "structured": random_structured}[kind]
    problem, solutions = make(np.random.default_rng(seed), STYLES[seed % len(STYLES)])
    if kind == "qap":
        points = np.eye(problem.size)[[s["assignment"] for s in solutions]]
        points = points.reshape(len(solutions), -1)
        pair, linear = np.kron(problem.flow, problem.distance), problem.placing_cost.ravel()
    else:
        points = np.array([problem.vector(solution) for solution in solutions])
        pair = problem.pair_cost
        linear = problem.edge_cost if kind == "qmst" else problem.linear_cost
    return problem, points, ((points @ pair) * points).sum(axis=1) + points @ linear


def build(problem, name):
    recipe = importlib.import_module(f"quadbnb.recipes.{problem.kind}").RECIPE
    return recipe.relaxations[name].build(Context(problem))


def least(points, values, lower, upper):
    return values[((points >= lower) & (points <= upper)).all(axis=1)].min(initial=np.inf)


def check_node(relaxation, node, points, values):
    """Returns the outcome, or None where the search would go no deeper."""
    noise = 1e-14 * np.abs(values).min() + 1e-15 * np.ptp(values) * (values.min() <= 0)
    truth = least(points, values, node.lower, node.upper)
    outcome = relaxation.solve(node)
    if outcome.verdict is Verdict.INFEASIBLE:
        assert truth == np.inf
        return None
    assert outcome.verdict is Verdict.BOUNDED
    assert outcome.bound <= truth + noise
    if outcome.bound >= node.cutoff:
        return None
    after = Subproblem(node.lower.copy(), node.upper.copy(), node.deadline, node.cutoff)
    if outcome.fixings is not None:
        column, after.lower[column], after.upper[column] = outcome.fixings
    kept = [least(points, values, outcome.x, outcome.x)]
    for (column, low, high), bound, _ in relaxation.branch(after, outcome):
        lower, upper = after.lower.copy(), after.upper.copy()
        lower[column], upper[column] = low, high
        kept.append(least(points, values, lower, upper))
        assert bound <= kept[-1] + noise + 1e-14 * abs(bound) or bound == kept[-1]
    if min(kept) > truth + noise + 1e-14 * abs(truth):
        assert truth + noise >= max(node.cutoff, outcome.discarded or -np.inf)
    return outcome


def dive(kind, name, seed):
    problem, points, values = case(kind, seed)
    relaxation, rng = build(problem, name), np.random.default_rng(seed)
    for cutoff in (np.inf, np.quantile(values, 0.1), np.nextafter(values.min(), np.inf)):
        lower, upper, _ = problem.domain()
        warm_start = None
        for depth in range(8):
            node = Subproblem(lower, upper, Deadline(), cutoff, depth=depth, warm_start=warm_start)
            outcome = check_node(relaxation, node, points, values)
            if outcome is None or (lower == upper).all():
                break
            warm_start = outcome.warm_start if rng.random() < 0.8 else None
            column = rng.choice(np.flatnonzero(lower < upper))
            lower[column] = upper[column] = rng.random() < 0.25
