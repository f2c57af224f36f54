"""The search itself, and the rules that keep a proof a proof."""

import dataclasses
import math
import os
import signal

import numpy as np
import pytest

import quadbnb as qb
from bnb import driver, gap
from bnb.node import Outcome, Verdict
from bnb.protocols import Objective
from bnb.search import queue
from relaxations.location.dual import Dual
from tests.support import hard_ufl, random_ufl, ufl_optimum

SMALL, HARD = hard_ufl(12, 30), hard_ufl()


def wrap_relaxation(monkeypatch, wrapper):
    solve = Dual.solve
    monkeypatch.setattr(Dual, "solve", lambda s, node: wrapper(node, lambda: solve(s, node)))


@pytest.fixture(scope="module")
def optimum():
    return ufl_optimum(SMALL)


@pytest.mark.parametrize("selection", ["best-bound", "depth-first", "plunging"])
@pytest.mark.parametrize("branching", ["most-fractional", "pseudocost", "reliability"])
def test_every_rule_and_selector_proves_the_optimum(branching, selection, optimum):
    bounds = []
    result = qb.solve(
        SMALL,
        branching=branching,
        node_selection=selection,
        heuristics="none",
        gap=0,
        callbacks=[lambda event: bounds.append(event.bound)],
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert result.nodes > 1 and bounds == sorted(bounds) and bounds[-1] <= optimum


def test_a_users_rule_selector_and_heuristic_plug_in(optimum):
    class Last:
        def choose(self, point, candidates):
            return point.variables["open"][candidates[-1]]

    class WorstFirst:
        def rank(self, node):
            return -node.bound

    class Everything:
        def construct(self, context):
            yield {"open": []}  # infeasible, and so passed over
            yield {"open": list(range(context.problem.sites))}

    bounds = []
    result = qb.solve(
        SMALL,
        branching=Last(),
        node_selection=WorstFirst(),
        heuristics=[Everything()],
        callbacks=[lambda event: bounds.append(event.bound)],
    )
    assert result.objective == pytest.approx(optimum) and max(bounds) <= optimum
    assert result.initial_objective == SMALL.evaluate({"open": list(range(12))})


def test_a_failed_solve_is_tried_again_from_cold(monkeypatch, optimum):
    def cold_only(node, solve):
        assert not node.retry or node.warm_start is None
        return solve() if node.retry else Outcome(Verdict.FAILED)

    wrap_relaxation(monkeypatch, cold_only)
    result = qb.solve(SMALL, heuristics="none")
    assert (result.objective, result.notes) == (pytest.approx(optimum), ())


@pytest.mark.parametrize("share", [0.5, 1.0])
@pytest.mark.parametrize(
    "junk", [Outcome(Verdict.FAILED, 1e30), Outcome(Verdict.BOUNDED, math.nan)]
)
def test_no_node_is_dropped_when_solves_fail(monkeypatch, share, junk):
    rng = np.random.default_rng(0)
    wrap_relaxation(monkeypatch, lambda node, solve: junk if rng.random() < share else solve())
    for seed in range(8):
        problem = random_ufl(seed)
        result = qb.solve(problem, heuristics="none", gap=0)
        assert (result.status, result.objective) == ("optimal", pytest.approx(ufl_optimum(problem)))


def test_a_failure_with_nothing_to_branch_on_ends_unproven(monkeypatch):
    monkeypatch.setattr(qb.UFL, "objective_traits", lambda self: Objective(determined=False))
    wrap_relaxation(monkeypatch, lambda node, solve: Outcome(Verdict.FAILED))
    result = qb.solve(qb.generate("ufl", sites=4, customers=9, exponent=1))
    assert result.status == "unproven" and result.bound == result.initial_bound < result.objective
    assert "failed" in result.notes[0]


def test_a_relaxations_claim_about_its_solution_is_not_believed(monkeypatch, optimum):
    def boasting(node, solve):
        return dataclasses.replace(
            solve(), solutions=[{"open": [0], "objective": 0}, {"open": [99]}]
        )

    wrap_relaxation(monkeypatch, boasting)
    assert qb.solve(SMALL).objective == pytest.approx(optimum)


def test_children_start_warm_and_fixings_reach_them(monkeypatch):
    seen = []

    def noting(node, solve):
        seen.append((node.depth, node.warm_start is not None, (node.lower == node.upper).sum()))
        return solve()

    wrap_relaxation(monkeypatch, noting)
    qb.solve(HARD, node_limit=30)
    assert all(warm == (depth > 0) for depth, warm, _ in seen)
    assert any(fixed > depth for depth, _, fixed in seen)


def test_node_limit_zero_builds_no_relaxation(monkeypatch):
    monkeypatch.setattr(Dual, "__init__", None)
    result = qb.solve(HARD, node_limit=0)
    assert (result.status, result.nodes, result.root_bound) == ("node_limit", 0, None)
    assert (result.bound, result.objective) == (result.initial_bound, result.initial_objective)


def test_the_bound_allows_for_what_a_wide_gap_pruned():
    exact = qb.solve(HARD, gap=0).objective
    result = qb.solve(HARD, gap=0.03, heuristics="greedy")
    assert result.status == "optimal" and result.bound <= exact and 0 < result.gap <= 0.03


@pytest.mark.parametrize("relaxation", ["dual", "perspective", "benders", "linear", "nlp"])
def test_the_deadline_reaches_the_subsolve(relaxation):
    def expire(event):
        if event.kind == "incumbent":
            deadlines[0].remaining = lambda: 0.0
            answers = iter([False])  # the driver's own look, before the root
            deadlines[0].expired = lambda: next(answers, True)

    class Spy:
        def construct(self, context):
            deadlines.append(context.deadline)
            yield {"open": [0]}

    deadlines = []
    result = qb.solve(HARD, relaxation=relaxation, heuristics=[Spy()], callbacks=[expire])
    assert (result.status, result.open_nodes) == ("time_limit", 1)
    assert result.statistics[0].calls == 1 and result.bound <= qb.solve(HARD).objective


def test_no_time_still_gives_a_solution_and_a_bound():
    result = qb.solve(HARD, time_limit=0)
    assert result.status == "time_limit" and result.bound < result.objective


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_is_a_limit(presses):
    def press(event):
        if event.kind == "node" and event.nodes == 5:
            for _ in range(presses):
                os.kill(os.getpid(), signal.SIGINT)

    before = signal.getsignal(signal.SIGINT)
    result = qb.solve(HARD, callbacks=[press])
    assert (result.status, result.nodes) == ("interrupted", 5)
    assert result.bound <= qb.solve(HARD).objective and signal.getsignal(signal.SIGINT) is before


def test_a_callback_sees_the_run_and_may_stop_it():
    events = []
    result = qb.solve(HARD, callbacks=[events.append, lambda event: event.nodes >= 3])
    assert (result.status, result.nodes) == ("interrupted", 3)
    assert (events[0].kind, events[-1].kind) == ("start", "finish")
    assert [e.solution for e in events if e.kind == "incumbent"][-1] == result.solution


@pytest.mark.parametrize(
    "method", ["separate", "construct", "propose", "choose", "rank", "__call__"]
)
def test_a_plugins_exception_stops_the_run_and_names_it(method):
    plugin = type("Faulty", (), {method: lambda self, *arguments: 1 / 0})()
    with pytest.raises(qb.PluginError, match="'Faulty' failed: ZeroDivisionError") as caught:
        qb.solve(HARD, **{"callbacks" if method == "__call__" else "plugins": [plugin]})
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_the_same_seed_gives_the_same_tree():
    first, second = (qb.solve(HARD, record=True, seed=4, branching="reliability") for _ in "12")
    assert first.tree == second.tree and len(first.tree) > 10
    assert {node.parent for node in first.tree} - {node.id for node in first.tree} == {-1}


def test_bounds_are_rounded_only_for_whole_objectives():
    whole, real = Objective(integral=True), Objective()
    assert [gap.rounded_bound(b, whole) for b in (4.2, -4.2)] == [5, -4]
    assert gap.rounded_bound(4 + 1e-9, whole) < 5 and gap.rounded_bound(4.2, real) == 4.2
    assert 9 < gap.cutoff_for(10, 0, whole) < 9.001 and 9.999 < gap.cutoff_for(10, 0, real) < 10


def test_a_maximisation_is_flipped_once(monkeypatch):
    plain = qb.solve(HARD, node_limit=3)
    monkeypatch.setattr(qb.UFL, "objective_traits", lambda self: Objective(maximise=True))
    flipped = qb.solve(HARD, node_limit=3)
    for name in ("objective", "bound", "root_bound", "initial_bound", "initial_objective"):
        assert getattr(flipped, name) == -getattr(plain, name)
    assert (flipped.gap, flipped.sense) == (plain.gap, "maximise")


def test_an_optimum_of_zero_has_a_gap_of_zero():
    result = qb.solve(qb.UFL([0, 1], [[0, 0], [1, 1]]))
    assert (result.status, result.objective, result.gap) == ("optimal", 0, 0)


def test_short_memory_sheds_warm_starts_then_dives_then_stops(monkeypatch):
    used = iter([0.0] * 5 + [0.09] * 3)
    monkeypatch.setattr(driver, "resident_megabytes", lambda: next(used, 0.11))
    monkeypatch.setattr(driver, "MEMORY_CHECK_SECONDS", 0)
    result = qb.solve(HARD, memory_limit=0.1)
    assert result.status == "memory_limit" and result.bound <= qb.solve(HARD).objective
    assert ["shed" in result.notes[0], "depth-first" in result.notes[1]] == [True, True]


def test_the_search_is_right_without_room_for_warm_starts(monkeypatch, optimum):
    monkeypatch.setattr(queue, "WARM_START_BYTES", 0)
    assert qb.solve(SMALL, heuristics="none").objective == pytest.approx(optimum)


def test_the_debug_solution_names_a_wrong_cut_and_a_wrong_bound(monkeypatch):
    best = qb.solve(SMALL)
    site = best.solution["open"][0]

    class Wrong:
        def separate(self, point):
            yield qb.Cut(point.variables["open"][site] <= 0)

    with pytest.raises(qb.PluginError, match=rf"'Wrong' removes .* \+1 open\[{site}\] <= 0"):
        qb.solve(SMALL, cuts=[Wrong()], debug_solution=best)
    wrap_relaxation(monkeypatch, lambda node, solve: Outcome(Verdict.BOUNDED, 1e6))
    with pytest.raises(qb.PluginError, match="'dual' at depth 0 removes"):
        qb.solve(SMALL, debug_solution=best)


def test_a_start_is_used_and_a_bad_one_refused():
    result = qb.solve(SMALL, start={"open": [3]}, heuristics="none", node_limit=0)
    assert (result.solution, result.found_by) == ({"open": [3]}, "start")
    with pytest.raises(qb.InputError, match="start: open holds 40"):
        qb.solve(SMALL, start={"open": [40]})
    with pytest.raises(qb.InputError, match="start: it breaks constraint"):
        qb.solve(SMALL, start={"open": [3]}, constraints=[SMALL.variables["open"][3] <= 0])
