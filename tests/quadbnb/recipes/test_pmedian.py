import pickle

import numpy as np
import pytest

import quadbnb as qb
from tests.support import RandomBranching, data_file
from tests.support.pmedian import all_points, random_pmedian

RELAXATIONS = ["sdp", "sdp-subgradient", "sdp-weak", "rlt"]


def assert_proven(result, costs):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(costs.min(), rel=2e-9, abs=0)
    assert result.bound <= costs.min() + 1e-12 * np.abs(costs).max()


class Rule:
    needs = ("open",)

    def __init__(self, write):
        self.write = write

    def separate(self, point):
        yield qb.Cut(self.write(point.variables["open"]))


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize("seed", range(18))
def test_the_search_agrees_with_enumeration(relaxation, seed):
    problem = random_pmedian(100 + seed)
    points, costs = all_points(problem)
    result = qb.solve(
        problem,
        relaxation=relaxation,
        gap=0,
        heuristics="none",
        branching=RandomBranching() if seed % 5 else None,
        debug_solution={"open": np.flatnonzero(points[costs.argmin()]).tolist()},
    )
    assert_proven(result, costs)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize("seed", range(6))
def test_a_constraint_that_removes_the_optimum_is_obeyed(relaxation, seed):
    problem = random_pmedian(seed)
    points, costs = all_points(problem)
    best = points[costs.argmin()]
    rule = Rule(lambda y: best @ y <= problem.p - 1)
    result = qb.solve(problem, relaxation=relaxation, gap=0, constraints=[rule])
    assert_proven(result, costs[points @ best < problem.p])


@pytest.mark.parametrize("relaxation", RELAXATIONS)
def test_constraints_can_leave_no_solution(relaxation):
    problem = qb.generate("pmedian", sites=8, p=4)
    rules = [Rule(lambda y: y[:4].sum() <= 1), Rule(lambda y: y[4:].sum() <= 2)]
    assert qb.solve(problem, relaxation=relaxation, constraints=rules).status == "infeasible"


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize("sites", [1, 3])
def test_every_site_may_have_to_open(relaxation, sites):
    problem = qb.generate("pmedian", sites=sites, p=sites)
    result = qb.solve(problem, relaxation=relaxation, heuristics="none")
    assert result.solution["open"] == list(range(sites))


def test_the_same_seed_gives_the_same_tree():
    problem = qb.generate("pmedian", sites=25, p=6, seed=3)
    copy = pickle.loads(pickle.dumps(problem))
    first, second = (qb.solve(instance, heuristics="none") for instance in (problem, copy))
    assert (first.nodes, first.bound) == (second.nodes, second.bound)


def test_a_paper_instance_is_proven():
    problem = qb.read(data_file("pmedian/111EuclS.txt"), problem="pmedian", p=20, first=60)
    result = qb.solve(problem)
    assert (result.status, result.objective) == ("optimal", 417181)


@pytest.mark.parametrize(("name", "optimum"), [("pmed1", 5819), ("pmed2", 4093), ("pmed5", 1355)])
def test_graphs_without_interaction_go_to_the_linear_relaxation(name, optimum):
    result = qb.solve(qb.read(data_file(f"pmedian/{name}.txt")))
    assert (result.status, result.objective) == ("optimal", optimum)
    assert result.options["relaxation"] == "dual"
