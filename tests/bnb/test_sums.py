"""Branching on a sum: every relaxation that holds rows, against enumeration."""

import numpy as np
import pytest

import quadbnb as qb
from bnb.node import Node, Sum, follow
from bnb.parallel.packing import pack_nodes, unpack_nodes
from bnb.regions import Dendrogram
from bnb.search.pseudocosts import Pseudocosts
from quadbnb.formats.checkpoint import read_checkpoint
from tests.support import balanced, hard_ufl, ufl_optimum

SMALL = hard_ufl(10, 24)


class RandomSums:
    """Three variables with small coefficients of either sign; the sum may well be whole."""

    def __init__(self, block="open", probing=False):
        self.block, self.probing = block, probing

    def choose(self, point, candidates):
        rng, variables = point.context.rng, point.variables[self.block]
        chosen = rng.choice(len(variables), 3, replace=False)
        total = rng.choice([-2, -1, 1, 1, 1, 2], 3) @ variables[chosen] + 0.25
        if self.probing:
            assert min(point.probe(total)) >= point.bound
        return total


def optimum_of(problem):
    values = []
    for solution in problem.candidates():
        try:
            values.append((problem.evaluate(solution), len(values), solution))
        except (qb.InvalidSolution, TypeError):
            continue
    return min(values)[::2]


def median():
    rng = np.random.default_rng(3)
    return qb.PMedian(4, np.zeros(13), rng.uniform(0, 40, (13, 20)), rng.uniform(0, 20, (13, 13)))


def squared():
    return qb.UFL(SMALL.opening_cost, SMALL.service_cost)


@pytest.mark.parametrize("rule", [RandomSums(), RandomSums(probing=True), "regions"])
@pytest.mark.parametrize(
    ("problem", "relaxation"),
    [
        *((SMALL, name) for name in ("dual", "perspective", "benders", "linear")),
        (squared(), "perspective"),
        (qb.UFL(SMALL.opening_cost[:6], SMALL.service_cost[:6, :8]), "nlp"),
        *((median(), name) for name in ("rlt", "sdp-weak", "sdp-subgradient")),
    ],
)
def test_sums_lead_to_the_enumerated_optimum(problem, relaxation, rule):
    optimum, best = optimum_of(problem)
    result = qb.solve(
        problem,
        relaxation=relaxation,
        branching=rule,
        heuristics="none",
        cuts="none",
        debug_solution=best,
        gap=0,
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.nodes > 1 or relaxation == "dual"  # which may need only strong branching


@pytest.mark.parametrize("relaxation", ["outer", "nlp"])
@pytest.mark.parametrize("seed", range(3))
def test_a_general_model_branches_on_sums_of_general_integers(relaxation, seed):
    rng, model = np.random.default_rng(seed), qb.Model()
    x = model.integer("x", 6, -1, 2)
    matrix, factor, gain = rng.integers(20, 60, (2, 6)), rng.normal(size=(6, 6)), rng.random(6) * 30
    model.add(matrix @ x <= 133)
    model.maximise(gain @ x - x @ (factor.T @ factor) @ x)
    grid = np.indices([4] * 6).reshape(6, -1) - 1
    values = gain @ grid - ((factor @ grid) ** 2).sum(axis=0)
    rule = RandomSums("x", probing=seed == 0)
    result = qb.solve(model, relaxation=relaxation, branching=rule, heuristics="none", gap=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(values[(matrix @ grid <= 133).all(axis=0)].max())


class Chooses:
    def __init__(self, choice):
        self.choice = choice

    def choose(self, point, candidates):
        return self.choice(point.variables)


def test_a_sum_that_stays_whole_gives_way_to_a_column_and_the_tree_shows_it():
    rule = Chooses(lambda v: 2 * v["open"].sum())
    result = qb.solve(SMALL, relaxation="benders", branching=rule, gap=0, record=True)
    assert result.objective == pytest.approx(ufl_optimum(SMALL)) and result.status == "optimal"
    total = " + ".join(f"open[{site}]" for site in range(10))
    first = sorted(node.branch for node in result.tree if node.depth == 1)
    count = int(first[0].rpartition(" ")[2])
    assert first == [f"{total} <= {count}", f"{total} >= {count + 1}"]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (lambda v: v["open"][0] + 0.5 * v["open"][1], "coefficient 0.5"),
        (lambda v: v["open"][0] + v["customer_cost"][1], "not integer"),
        (lambda v: v["open"][0] * v["open"][1], "must be linear"),
        (lambda v: v["open"][:2], "not one expression"),
        (lambda v: v["open"][0] - v["open"][0], "without variables"),
        (lambda v: hard_ufl().variables["open"][:2].sum(), "another problem"),
    ],
)
def test_a_sum_that_need_not_be_whole_is_refused(choice, cause):
    with pytest.raises(qb.PluginError, match=f"Chooses.*{cause}"):
        qb.solve(SMALL, branching=Chooses(choice))


def test_packed_nodes_keep_their_sums():
    pair, other = Sum(np.array([0, 2])), Sum(np.array([1, 3]), np.array([1.0, -2.0]))
    trunk = ((None, pair, 1.0, np.inf), 1, 0.0, 0.0)
    nodes = [
        Node(1, 2.0, path=(trunk, pair, 1.0, 1.0)),
        Node(2, 3.0, path=(trunk, other, -1.0, 0.0)),
    ]
    found = [{}, {}]
    for node, ranges in zip(unpack_nodes(pack_nodes(nodes)), found, strict=True):
        assert follow(node.path, np.zeros(4), np.ones(4), ranges) is None
    assert found == [{pair: (1, 1)}, {pair: (1, np.inf), other: (-1, 0)}]


def test_pseudocosts_merge_by_sum_whatever_the_order():
    first, second = Sum(np.array([0, 1])), Sum(np.array([1, 2]))
    here, there = Pseudocosts(3), Pseudocosts(3)
    here.observe(here.entry(first), 0.5, 1.0)
    there.observe(there.entry(second), 0.5, 4.0)
    there.observe(there.entry(first), 0.5, 3.0)
    here.add(*there.export())
    entries = np.array([here.entry(first), here.entry(second)])
    assert here.gains(entries, np.array([0.5, 0.5]))[1].tolist() == [2.0, 4.0]


def test_a_search_on_regions_resumes_and_runs_in_workers(tmp_path):
    problem, path = hard_ufl(22, 50), tmp_path / "run.npz"
    options = {"relaxation": "benders", "heuristics": "none", "gap": 0}
    optimum = qb.solve(problem, **options).objective
    qb.solve(problem, branching=RandomSums(), node_limit=9, checkpoint=path, **options)
    header, arrays = read_checkpoint(path)
    assert (
        header["format_version"] >= 2 and len(arrays["sum_index"]) and len(arrays["learned_index"])
    )
    for more in ({"branching": "pseudocost"}, {"branching": "regions", "workers": 2}):
        result = qb.solve(problem, resume=path, **options, **more)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


def test_regions_are_nested_clusters_of_like_sites():
    tree = Dendrogram(np.array([[0, 9], [9, 0], [1, 9], [9, 2], [np.inf, np.inf]]))
    regions = [tree.sites(k).tolist() for k in range(9)]
    assert regions[:7] == [[0], [1], [2], [3], [4], [0, 2], [1, 3]] and len(regions[8]) == 5
    assert tree.totals(np.arange(5.0)).tolist() == [sum(region) for region in regions]


def test_balanced_branches_on_regions_to_the_enumerated_optimum():
    for seed in range(40):
        problem = balanced.small_problem(seed, users=5, sites=5)
        optimum = balanced.optimum(problem)
        result = qb.solve(problem, branching="regions", heuristics="none", gap=0)
        assert result.status == ("optimal" if optimum < np.inf else "infeasible"), seed
        if optimum < np.inf:
            assert result.objective == pytest.approx(optimum, abs=100 * balanced.noise(problem))
