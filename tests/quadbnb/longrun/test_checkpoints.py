import os
import signal
import subprocess
import sys
import time
import types
from decimal import Decimal

import numpy as np
import pytest

import quadbnb as qb
from bnb.node import Node, follow
from bnb.parallel.packing import pack_nodes, unpack_nodes
from tests.support import hard_ufl
from tests.support.files import mutations
from tests.support.longrun import RUNS

HARD = hard_ufl()
SLOW_RULE = """
import time
import types
from decimal import Decimal

class Slow:
    def choose(self, point, candidates):
        time.sleep(0.03)
        return candidates[0]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


def test_packed_nodes_keep_their_bounds_and_decisions():
    trunk = ((None, np.array([0, 7]), 1.0, np.ones(2)), 2, 0.0, 0.0)
    nodes = [
        Node(0, 1.0),
        Node(1, 2.0, 2, 0, (trunk, 3, 1.0, 1.0)),
        Node(2, 3.0, 2, 0, (trunk, 9, 0.0, 0.0)),
    ]
    arrays = pack_nodes(nodes)
    assert len(arrays["link_before"]) == 4

    def meaning(node):
        lower, upper = np.zeros(4), np.ones(4)
        decisions = follow(node.path, lower, upper)
        return node.id, node.bound, node.depth, str((lower, upper, decisions))

    assert list(map(meaning, unpack_nodes(arrays))) == list(map(meaning, nodes))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_in_pieces_reaches_the_same_optimum(name, path):
    make, options = RUNS[name]
    options = options | {"gap": 0, "heuristics": "none"}
    whole = qb.solve(make(), **options)
    pieces = [qb.solve(make(), checkpoint=path, node_limit=1, **options)]
    while pieces[-1].status == "node_limit":
        limit = 2 ** len(pieces)
        pieces.append(qb.solve(make(), resume=path, checkpoint=path, node_limit=limit, **options))
    assert len(pieces) > 1 and pieces[-1].status == "optimal"
    assert pieces[-1].objective == pytest.approx(whole.objective, rel=1e-6)
    assert qb.solve(make(), resume=path, **options).nodes == pieces[-1].nodes


def test_a_checkpoint_keeps_the_bound_incumbent_cuts_and_counters(path):
    options = {"relaxation": "benders", "checkpoint": path}
    first = qb.solve(HARD, node_limit=4, **options)
    again = qb.solve(HARD, resume=path, node_limit=0, **options)
    for name in ("bound", "solution", "nodes", "open_nodes", "root_bound", "found_by"):
        assert getattr(again, name) == getattr(first, name)
    assert again.statistics[:2] == first.statistics[:2]
    with np.load(path) as arrays:
        assert len(arrays["cut_lower"]) > 10 and arrays["pseudocosts"].any()


class AtMost:
    def __init__(self, count):
        self.count = count

    def separate(self, point):
        yield qb.Cut(point.variables["open"].sum() <= self.count)


def test_a_checkpoint_of_another_run_is_refused_and_left_alone(path):
    y = HARD.variables["open"]
    qb.solve(HARD, checkpoint=path, gap=0.05, constraints=[AtMost(20), y[0] <= 0])
    content = path.read_bytes()
    for problem, constraints, gap, message in [
        (hard_ufl(seed=2), [], 0.05, "another instance"),
        (HARD, [], 0.05, "other constraints"),
        (HARD, [AtMost(19), y[0] <= 0], 0.05, "other constraints"),
        (HARD, [AtMost(20), y[1] <= 0], 0.05, "other constraints"),
        (HARD, [y[0] <= 0, AtMost(20)], 0, "cannot prove 0"),
    ]:
        with pytest.raises(qb.InputError, match=f"run.checkpoint: .*{message}"):
            qb.solve(problem, resume=path, checkpoint=path, constraints=constraints, gap=gap)
        assert path.read_bytes() == content


def test_a_constraints_data_is_seen_in_modules_and_opaque_objects(path):
    settings = types.ModuleType("my_settings")
    settings.most = 20

    class Configured(AtMost):
        def separate(self, point):
            yield qb.Cut(point.variables["open"].sum() <= min(settings.most, int(self.count)))

    qb.solve(HARD, checkpoint=path, node_limit=2, constraints=[Configured(Decimal(20))])
    assert qb.solve(HARD, resume=path, constraints=[Configured(Decimal(20))]).status == "optimal"
    for settings.most, count in ((20, 19), (19, 20)):
        with pytest.raises(qb.InputError, match="other constraints"):
            qb.solve(HARD, resume=path, constraints=[Configured(Decimal(count))])


def test_a_forgotten_resume_loses_no_work(path):
    qb.solve(HARD, checkpoint=path, node_limit=3)
    assert "is kept as" in qb.solve(hard_ufl(seed=2), checkpoint=path).notes[0]
    assert qb.solve(HARD, resume=f"{path}.previous", node_limit=0).nodes == 3


def test_a_damaged_checkpoint_is_refused_or_harmless(path):
    bound = qb.solve(HARD, checkpoint=path, node_limit=5).bound
    content, refused = path.read_bytes(), 0
    for damaged in (content[:-40], b"", b"text", *mutations(content, 80)):
        path.write_bytes(damaged)
        try:
            assert qb.solve(HARD, resume=path, node_limit=0).bound == bound
        except qb.InputError as error:
            assert "damaged" in str(error) and path.read_bytes() == damaged
            refused += 1
    assert refused > 60


def test_a_full_disk_keeps_the_last_checkpoint_and_the_run(path, monkeypatch):
    def fill_the_disk(event):
        if event.nodes == 5:
            monkeypatch.setattr(os, "fsync", full)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with pytest.warns(RuntimeWarning, match="No space left"):
        result = qb.solve(HARD, checkpoint=path, checkpoint_every=0, callbacks=[fill_the_disk])
    assert result.status == "optimal" and list(path.parent.iterdir()) == [path]
    assert qb.solve(HARD, resume=path, node_limit=0).nodes == 4


def test_killed_at_random_moments_it_reaches_the_same_optimum(tmp_path, path):
    qb.write(tmp_path / "hard.json", HARD)
    (tmp_path / "slow.py").write_text(SLOW_RULE)
    optimum, rng, nodes = qb.solve(HARD, gap=0).objective, np.random.default_rng(0), 0
    command = [sys.executable, "-m", "quadbnb", "solve", "hard.json", "--plugin", "slow.py"]
    command += [
        "--gap",
        "0",
        "--heuristics",
        "none",
        "--checkpoint",
        path,
        "--checkpoint-every",
        "0",
    ]
    for number in (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM):
        resume = ["--resume", path] if path.exists() else []
        with subprocess.Popen([*command, *resume, "-o", "r.json"], cwd=tmp_path) as process:
            while not path.exists() or qb.solve(HARD, resume=path, node_limit=0).nodes <= nodes:
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(rng.uniform(0, 0.1))
            process.send_signal(number)
        nodes = qb.solve(HARD, resume=path, node_limit=0).nodes
        assert qb.solve(HARD, resume=path, gap=0).objective == pytest.approx(optimum)
    assert process.returncode == 130 and qb.read_result(tmp_path / "r.json").nodes == nodes
