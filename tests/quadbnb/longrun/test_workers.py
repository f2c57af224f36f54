import os
import signal
import time
from concurrent.futures import wait
from contextlib import closing

import pytest

import quadbnb as qb
from bnb.driver import Search
from bnb.limits import Deadline
from bnb.parallel import coordinator
from bnb.parallel.tasks import make_task, run_task
from bnb.reformulation.prepared import Prepared
from quadbnb.assembly import Assembly
from quadbnb.executors.cluster import Cluster
from quadbnb.longrun import pools, run
from quadbnb.options import Options
from tests.support import hard_ufl
from tests.support.longrun import RUNS

HARD = hard_ufl(36, 90)
KILL_ONCE = "os.path.exists({0!r}) or (open({0!r}, 'w'), os.kill(os.getpid(), signal.SIGKILL))"
IN_WORKERS = """
import os, signal

class Rule:
    def choose(self, point, candidates):
        if os.getpid() != {home}:
            {action}
        return candidates[0]
"""


@pytest.fixture(autouse=True)
def workers_at_once(monkeypatch):
    """Start the pool after the root, and leave all the rest to it."""
    monkeypatch.setattr(run, "ALONE_SECONDS", -1)
    monkeypatch.setattr(coordinator, "TASK_SECONDS", 0.05)
    monkeypatch.setattr(coordinator.Coordinator, "_work_alone", lambda self: time.sleep(0.01))


@pytest.fixture(scope="module")
def optimum():
    return qb.solve(HARD, gap=0).objective


def rule_file(tmp_path, action):
    (tmp_path / "rule.py").write_text(IN_WORKERS.format(home=os.getpid(), action=action))
    return tmp_path / "rule.py"


def tasks(result):
    return sum(entry.calls for entry in result.statistics if entry.kind == "coordinator")


def test_a_killed_workers_subtree_is_solved_again(tmp_path, optimum):
    mark = tmp_path / "killed"
    action = KILL_ONCE.format(str(mark))
    bounds = []
    result = qb.solve(
        HARD,
        workers=2,
        gap=0,
        heuristics="none",
        record=True,
        plugins=[rule_file(tmp_path, action)],
        callbacks=[lambda event: bounds.append(event.bound)],
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert "a worker was lost" in result.notes[0]
    assert bounds == sorted(bounds) and bounds[-1] <= optimum
    ids = [node.id for node in result.tree]
    assert len(set(ids)) == len(ids) and {node.parent for node in result.tree} <= {-1, *ids}


def test_a_plugins_exception_in_a_worker_names_it(tmp_path):
    with pytest.raises(qb.PluginError, match="'Rule' failed: ZeroDivisionError"):
        qb.solve(HARD, workers=2, plugins=[rule_file(tmp_path, "1 / 0")])


def test_limits_and_checkpoints_count_subtrees_in_flight(tmp_path):
    path, shut = tmp_path / "run", HARD.variables["open"][:3] <= 0
    options = {"gap": 0, "heuristics": "none", "constraints": [shut]}
    first = qb.solve(HARD, workers=2, node_limit=15, checkpoint=path, **options)
    assert (first.status, first.nodes) == ("node_limit", 15) and tasks(first)

    def interrupt(event):
        if event.kind == "node" and event.nodes > 20 and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    sent = []
    second = qb.solve(
        HARD, workers=2, resume=path, checkpoint=path, callbacks=[interrupt], **options
    )
    optimum = qb.solve(HARD, **options).objective
    assert second.status == "interrupted" and first.bound <= second.bound <= optimum
    assert qb.solve(HARD, resume=path, **options).objective == pytest.approx(optimum)


def test_a_task_that_is_run_again_reports_its_incumbent_again():
    options = Options(heuristics=())
    home, away = (Search(Assembly(Prepared(hard_ufl()), options, Deadline()).setup) for _ in "12")
    home.plant_root()
    task = make_task(home, [home.take()], 600, None)
    first, second = run_task(away, task), run_task(away, task)
    assert first.snapshot.incumbent is second.snapshot.incumbent is not None


def test_a_small_solve_starts_no_worker(monkeypatch):
    monkeypatch.setattr(run, "ALONE_SECONDS", 600)
    monkeypatch.setattr(pools.LocalPool, "__init__", None)
    assert qb.solve(hard_ufl(), workers=8).status == "optimal"


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(**quiet, **options)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2, threads_per_worker=4) as started:
        yield started


@pytest.mark.xdist_group("cluster")
def test_tasks_are_spread_over_workers_with_several_threads(cluster, tmp_path):
    rule = rule_file(
        tmp_path, f"open(os.path.join({str(tmp_path)!r}, f'{{os.getpid()}}.pid'), 'w')"
    )
    qb.solve(HARD, scheduler=cluster.scheduler_address, gap=0, heuristics="none", plugins=[rule])
    assert len(list(tmp_path.glob("*.pid"))) == 2


def test_a_task_comes_back_when_the_last_worker_leaves():
    with (
        local_cluster(n_workers=0) as empty,
        closing(Cluster(empty.scheduler_address)) as executor,
    ):
        pool = pools.ClusterPool(b"blueprint", executor)
        future = pool.submit(None)  # as if the workers had been counted just before
        assert pool.size() == 0
        assert wait([future], 60).done and pool.lost(future)


@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("name", RUNS)
def test_every_problem_runs_on_a_cluster(cluster, name):
    make, options = RUNS[name]
    options = options | {"gap": 0, "heuristics": "none"}
    alone = qb.solve(make(), **options)
    result = qb.solve(make(), scheduler=cluster.scheduler_address, **options)
    assert result.status == "optimal" and tasks(result)
    assert result.objective == pytest.approx(alone.objective, rel=1e-6)


@pytest.mark.xdist_group("cluster")
def test_a_cluster_survives_a_killed_worker(cluster, tmp_path, optimum):
    mark = tmp_path / "killed"
    action = KILL_ONCE.format(str(mark))
    plugins = [rule_file(tmp_path, action)]
    result = qb.solve(HARD, scheduler=cluster.scheduler_address, gap=0, plugins=plugins)
    assert mark.exists()
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
