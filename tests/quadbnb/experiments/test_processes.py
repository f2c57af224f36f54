"""Real processes, here and on a Dask cluster."""

import os
import pickle
import time
from collections import defaultdict

import psutil
import pytest

import quadbnb as qb
from quadbnb.executors.processes import Parent
from quadbnb.experiments import publishing
from quadbnb.experiments.execution import worker
from quadbnb.experiments.running import experiment

INSTANCE = {"generator": "ufl", "sizes": {"sites": 5, "customers": 6}}
QUICK = {"relaxation": "linear", "cuts": "none", "heuristics": "none"}


def doing(action):
    """The options of a heuristic that does this and finds nothing."""

    class Sent:
        def construct(self, context):
            action()
            return []

    return {"heuristics": [Sent()]}


def solving_processes():
    def solving(process):
        try:
            return any("executors.processes" in word for word in process.cmdline())
        except psutil.Error:
            return False

    return [child for child in psutil.Process().children(recursive=True) if solving(child)]


def test_failures_are_recorded_and_the_rest_go_on(tmp_path):
    pytest.importorskip("matplotlib")
    plan = {
        "instances": INSTANCE,
        "options": QUICK,
        "kill_after": 4,
        "configurations": {
            "raises": doing(lambda: 1 / 0),
            "hangs": doing(lambda: time.sleep(600)),
            "crashes": doing(lambda: (print("last words"), os._exit(7))),
            "prints": doing(lambda: os.write(1, b"noise")),
        },
    }
    runs = experiment(plan, tmp_path, workers=2).runs
    assert [run["status"] for run in runs] == ["error", "hung", "crashed", "optimal"]
    assert "ZeroDivisionError" in runs[0]["message"] and "exit status 7" in runs[2]["message"]
    assert any("last words" in file.read_text() for file in (tmp_path / "runs").iterdir())
    expected = qb.solve(qb.generate("ufl", sites=5, customers=6)).objective
    assert runs[3]["objective"] == pytest.approx(expected)
    assert runs[3]["machine"]["cores"] == os.cpu_count() and "numpy" in runs[3]["versions"]
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    assert (tmp_path / "figures" / "nodes.pdf").read_bytes().startswith(b"%PDF")
    assert not solving_processes()


def test_compiling_is_neither_timed_nor_taken_for_a_hang(tmp_path, monkeypatch):
    from numba.core import event
    from numba.core.compiler_lock import global_compiler_lock

    clock, said = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(event, "_registered", defaultdict(list))

    def solve(problem, **options):
        with global_compiler_lock:
            assert said[-1] == worker.LOADING_PATIENCE
            clock[0] += 40
        return qb.Result(problem="ufl", status=qb.Status.OPTIMAL, seconds=50)

    monkeypatch.setattr("quadbnb.solving.solve", solve)
    job = worker.Job(pickle.dumps({}), {}, {}, "method", 7.0)
    record = worker.Solver(Parent(said.append, tmp_path))(pickle.dumps(None), job)
    assert record["result"]["seconds"] == 10 and said[-1] == 7.0


def test_a_host_without_the_plugin_file_gets_a_copy(tmp_path):
    bundle = {"mine.py": b"import helper", "helper.py": b"X = 1"}
    copy = worker._local(tmp_path / "absent" / "mine.py", bundle, tmp_path)
    assert {file.name: file.read_bytes() for file in copy.parent.iterdir()} == bundle
    assert worker._local(copy, bundle, tmp_path / "unused") == copy


def test_a_cluster_gives_the_same_runs_and_survives_a_lost_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(publishing, "FIGURES", {})
    mark = tmp_path / "killed"

    def kill_the_dask_worker_once():
        if not os.path.exists(mark):
            open(mark, "w").close()
            psutil.Process(os.getppid()).kill()
            time.sleep(60)

    configurations = {"plain": {}, "loses a worker": doing(kill_the_dask_worker_once)}
    plan = {"instances": INSTANCE, "options": QUICK, "configurations": configurations}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        runs = experiment(plan, tmp_path / "out", scheduler=cluster.scheduler_address).runs
        assert not solving_processes()
    here = qb.solve(qb.generate("ufl", sites=5, customers=6), **QUICK)
    assert mark.exists()
    assert [(run["objective"], run["nodes"]) for run in runs] == [(here.objective, here.nodes)] * 2
