"""Long runs: the driver's own cost, two workers against one, and the price of checkpoints."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
from common import isolated, table, target

import quadbnb as qb
from bnb.driver import Search
from bnb.limits import Deadline
from bnb.memory import rare_full_collections, resident_megabytes
from bnb.node import Outcome, Subproblem, Verdict
from bnb.protocols import Relaxation
from bnb.reformulation.prepared import Prepared
from quadbnb.assembly import Assembly
from quadbnb.longrun.checkpoints import Saver
from quadbnb.options import Options

COLUMNS = 60


class Bottomless(Relaxation):
    """A relaxation that costs almost nothing and never prunes: each node leaves one more open."""

    def __init__(self, context: qb.Context) -> None:
        self._gains = iter(np.random.default_rng(0).random(10**7 // 4).tolist())
        self._fractions = np.random.default_rng(1).random(COLUMNS)
        self._reduced_cost = np.zeros(COLUMNS)

    def solve(self, node: Subproblem) -> Outcome:
        x = node.lower + (node.upper - node.lower) * self._fractions
        return Outcome(Verdict.BOUNDED, node.bound + next(self._gains), x, None, self._reduced_cost)


@rare_full_collections()  # as in `solve`
def _drive(nodes: int) -> tuple[int, float, float, float, float]:
    problem = qb.UFL(np.full(COLUMNS, 1e6), np.ones((COLUMNS, 1)))
    setup = Assembly(Prepared(problem), Options(heuristics=(), node_limit=1), Deadline()).setup
    setup.build_relaxation, setup.context.initial_bound = Bottomless, 0.0
    search = Search(setup)
    search.incumbent.offer({"open": [0]}, "start")
    search.plant_root()
    search.run()
    setup.node_limit, memory, start = nodes, resident_megabytes(), time.perf_counter()
    search.run()
    own = time.perf_counter() - start - search.processor.statistics.seconds
    per_node = (resident_megabytes() - memory) * 2**20 / len(search.queue)
    with tempfile.TemporaryDirectory() as folder:
        saver = Saver(search, {}, Path(folder, "run"), None)
        saver.save()
        size = Path(folder, "run").stat().st_size / 2**20
    return nodes, 1e6 * own / nodes, per_node, saver.statistics.seconds, size


def driver() -> None:
    header = ("nodes", "µs a node", "bytes an open node", "checkpoint, s", "checkpoint, MB")
    rows = table(header, (isolated(_drive, nodes) for nodes in (100_000, 1_000_000)))
    target("the driver's own cost is 50 µs a node at most", all(row[1] <= 50 for row in rows))


def _cases() -> Iterator[tuple[str, Any]]:
    yield "qap, n = 21", qb.generate("qap", size=21, seed=2)
    yield "pmedian, n = 150, p = 20", qb.generate("pmedian", sites=150, p=20)


def _seconds_of(result: qb.Result, name: str) -> float:
    return sum(entry.seconds for entry in result.statistics if entry.name == name)


def workers() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for name, problem in _cases():
            qb.solve(problem, node_limit=3)
            with tempfile.TemporaryDirectory() as folder:
                one = qb.solve(problem, checkpoint=Path(folder, "run"))
            two = qb.solve(problem, workers=2)
            assert one.status == two.status == "optimal"
            assert abs(one.objective / two.objective - 1) <= 1e-4
            saving, load = _seconds_of(one, "checkpoint"), _seconds_of(two, "workers") / two.seconds
            alone = one.seconds - saving
            times = alone, one.nodes, two.seconds, two.nodes, alone / two.seconds
            yield name, *times, 100 * saving / one.seconds, 100 * load, int(2 / load)

    header = ("case", "one worker, s", "nodes", "two, s", "nodes", "speed-up")
    extra = ("checkpoints, %", "coordinator busy, %", "workers it could feed (estimate)")
    done = table((*header, *extra), rows())
    target("each case takes one worker a minute or more", all(row[1] >= 60 for row in done))
    target("two workers are 1.6 times faster than one", all(row[5] >= 1.6 for row in done))
    target("checkpoints take under 2% of the run", all(row[6] < 2 for row in done))


if __name__ == "__main__":
    common.main({"driver": driver, "workers": workers})
