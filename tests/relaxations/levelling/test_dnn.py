"""The doubly nonnegative bound: against enumeration, its published values, and limits."""

import itertools

import numpy as np
import pytest

import quadbnb as qb
from bnb.limits import Deadline
from bnb.memory import resident_megabytes
from bnb.node import Subproblem
from quadbnb.generators import qap, qmst
from relaxations.engines.sdp.factored import FactoredAdmm
from relaxations.levelling.cooling import Schedule
from relaxations.levelling.lifting import Effort
from relaxations.levelling.mixing import Mixing
from relaxations.qap.dnn import AssignmentDNN
from relaxations.qap.lifted import QapLifting
from relaxations.qap.reduction import restrict
from relaxations.qap.rlt1 import AssignmentRLT
from relaxations.qmst.dnn import TreeDNN
from relaxations.qmst.rlt1 import TreeRLT
from tests.support import RandomBranching, data_file
from tests.support.levelling import build, case, dive, least

EFFORTS = [Effort(1, 1e9, 1), Effort(6, 1e9, 3), Effort(60, 1e9, 20)]
KINDS = pytest.mark.parametrize("kind", ["qap", "qmst"])


@pytest.fixture
def weak_rlt(monkeypatch):
    """On problems this small, `rlt1` would leave `dnn` nothing to do."""
    for owner, name in itertools.product((AssignmentRLT, TreeRLT), ("root", "inner")):
        monkeypatch.setattr(owner, name, Schedule(0, 1, 3.0, 1.0, 0.9, 0.0, 0.0))


def spend(monkeypatch, effort):
    for name in ("root", "selective_root", "inner"):
        monkeypatch.setattr(Mixing, name, effort)
    monkeypatch.setattr(TreeDNN, "inner", effort)


@pytest.mark.parametrize("effort", EFFORTS)
def test_the_bound_of_a_node_and_of_each_pair_holds_after_any_number_of_steps(effort):
    checked = 0
    for seed in range(27):
        problem, points, values = case("qap", seed)
        rlt, rng = AssignmentRLT(problem, False), np.random.default_rng(seed)
        unit, (lower, upper, _) = rlt.unit, problem.domain()
        noise, warm = 1e-14 * np.abs(values).max(), None
        while (left := restrict(rlt.data, lower, upper, rlt.constant)) and len(left.items) > 2:
            lifted = QapLifting(left, rlt.negative_mass)
            method, proof = lifted.ascend(warm, effort, np.inf, Deadline())
            assert proof.bound * unit <= least(points, values, lower, upper) + noise
            if proof.bound == np.inf:
                break
            bounds = lifted.child_bounds(proof)[lifted.item, lifted.location] * unit
            for column, bound in zip(lifted.columns, bounds, strict=True):
                used = points[:, column] == 1
                assert bound <= least(points[used], values[used], lower, upper) + noise
                checked += 1
            warm, column = lifted.resumption(method), rng.choice(lifted.columns)
            lower[column] = upper[column] = rng.random() < 0.5
    assert checked > 500


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.usefixtures("weak_rlt")
@KINDS
def test_fixings_and_children_lose_nothing(kind, effort, monkeypatch):
    spend(monkeypatch, effort)
    for seed in range(9):
        dive(kind, "dnn", seed)


@pytest.mark.usefixtures("weak_rlt")
@KINDS
def test_a_search_that_mixes_the_bounds_at_random_finds_the_optimum(kind, monkeypatch):
    rng = np.random.default_rng(0)
    for owner in (AssignmentDNN, TreeDNN):
        monkeypatch.setattr(owner, "pays", lambda *_: rng.random() < 0.6)
    spend(monkeypatch, EFFORTS[1])
    for seed in range(100, 127):
        problem, _, values = case(kind, seed)
        rule = RandomBranching() if seed % 2 else None
        result = qb.solve(problem, gap=0, relaxation="mixed", heuristics="none", branching=rule)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(values.min(), rel=2e-9, abs=1e-15)


@pytest.mark.usefixtures("weak_rlt")
def test_an_iteration_that_overflows_leaves_the_cheaper_bound(monkeypatch):
    monkeypatch.setattr(FactoredAdmm, "run", lambda self, *_: self._columns.fill(np.nan))
    problem = qap.generate(size=7)
    node = Subproblem(*problem.domain()[:2], Deadline())
    assert build(problem, "dnn").solve(node).bound == build(problem, "rlt1").solve(node).bound


@pytest.mark.parametrize("scale", [1, 1e-6, 1e9])
def test_the_root_comes_close_to_the_published_bound_in_any_units(scale):
    nug12 = qb.read(data_file("qap/nug12.dat"))
    problem = qb.QAP(nug12.flow * scale, nug12.distance)
    result = qb.solve(problem, gap=0, relaxation="dnn", node_limit=1)
    assert 567 < result.root_bound / scale <= 568 + 1e-6


@KINDS
def test_it_needs_far_fewer_nodes_than_rlt1_and_a_seed_fixes_them(kind):
    problem = qap.generate(size=13) if kind == "qap" else qmst.generate(vertices=11, density=1)
    first, again, cheap = (qb.solve(problem, gap=0, relaxation=r) for r in ("dnn", "dnn", "rlt1"))
    assert first.objective == cheap.objective == first.bound
    assert (first.nodes, first.root_bound) == (again.nodes, again.root_bound)
    assert 4 * first.nodes < cheap.nodes


@pytest.mark.parametrize(
    ("name", "strong"),
    [
        ("qap/had20.dat", True),
        ("qap/els19.dat", False),
        ("qmst/n015d067C010c001Q010q001s-3i1.txt", True),
        ("qmst/n015d033C010c001Q010q001s-3i1.txt", False),
    ],
)
def test_the_default_uses_it_only_where_rlt1_would_be_slow(name, strong):
    problem = qb.read(data_file(name))
    usual, cheap = (qb.solve(problem, node_limit=1, relaxation=r) for r in (None, "rlt1"))
    assert (usual.root_bound > cheap.root_bound) == strong


@pytest.mark.parametrize("relaxation", [None, "dnn"])
def test_without_the_memory_for_it_the_cheaper_bound_is_used_and_the_result_says_so(relaxation):

    problem = qap.generate(size=34)
    options = {"node_limit": 1, "heuristics": "greedy"}
    cheap = qb.solve(problem, relaxation="rlt1", **options)
    limit = resident_megabytes() + 120
    result = qb.solve(problem, relaxation=relaxation, memory_limit=limit, **options)
    assert result.status == "node_limit" and result.bound == cheap.bound
    assert any("dnn would not fit the memory limit" in note for note in result.notes)


def test_a_search_begun_with_one_bound_is_resumed_with_another(tmp_path):
    problem, path = qap.generate(size=13, layout="uniform"), tmp_path / "run.npz"
    optimum = qb.solve(problem, gap=0).objective
    for begun, resumed in itertools.permutations(("rlt1", "dnn")):
        options = {"gap": 0, "heuristics": "none"}
        stopped = qb.solve(problem, relaxation=begun, node_limit=1, checkpoint=path, **options)
        result = qb.solve(problem, relaxation=resumed, resume=path, **options)
        assert stopped.status == "node_limit"
        assert (result.status, result.objective) == ("optimal", optimum)
