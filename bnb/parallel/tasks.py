"""Subtrees with a work budget, and the worker's side of solving them."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnb.common import Floats, Solution
from bnb.driver import Search
from bnb.limits import clock
from bnb.node import Node, Sum
from bnb.parallel.packing import Arrays, pack_nodes, unpack_nodes
from bnb.parallel.snapshot import Snapshot, take_snapshot
from bnb.result import Status
from bnb.search.queue import bytes_of
from bnb.search.tree import TreeNode
from bnb.selection import BestBound

TRAVELLING_WARM_BYTES = 32 * 2**20


@dataclass(kw_only=True)
class Task:
    nodes: Arrays
    warm_starts: bytes | None
    first_id: int
    incumbent: Solution | None
    objective: float
    pseudocosts: tuple[Floats, list[Sum]]
    budget: float
    """Seconds, after which the worker finishes its node and hands the rest back."""
    node_limit: int | None
    time_limit: float


@dataclass(kw_only=True)
class Report:
    """The snapshot counts this task's work alone."""

    snapshot: Snapshot
    warm_starts: bytes | None
    seconds: float
    stop: Status | None
    """Set if the whole run must end."""
    obstacle: str | None
    tree: list[TreeNode]


def pack_warm_starts(nodes: Sequence[Node]) -> bytes | None:
    """As many warm starts as are worth the transfer, first nodes first; None if they cannot go."""
    sizes = np.cumsum([node.warm_bytes for node in nodes])
    kept = nodes[: max(1, int(np.searchsorted(sizes, TRAVELLING_WARM_BYTES)))]
    try:
        return pickle.dumps([node.warm_start for node in kept], pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None


def arrived(nodes: Arrays, warm_starts: bytes | None) -> list[Node]:
    """Nodes from a process of this same run, with the warm starts that came along."""
    unpacked = unpack_nodes(nodes)
    seen = set()
    for node, warm in zip(unpacked, pickle.loads(warm_starts) if warm_starts else (), strict=False):
        node.warm_start, node.warm_bytes = warm, (id(warm) not in seen) * bytes_of(warm) or 1
        seen.add(id(warm))
    return unpacked


def make_task(search: Search, nodes: list[Node], budget: float, node_limit: int | None) -> Task:
    return Task(
        nodes=pack_nodes(nodes),
        warm_starts=pack_warm_starts(nodes),
        first_id=search.processor.next_id,
        incumbent=search.context.incumbent,
        objective=search.context.objective,
        pseudocosts=search.processor.splitter.pseudocosts.export(),
        budget=budget,
        node_limit=node_limit,
        time_limit=search.context.deadline.remaining(),
    )


def run_task(search: Search, task: Task) -> Report:
    """Work on a task in a search that is kept from one task to the next."""
    context, processor = search.context, search.processor
    start, nodes_before = clock(), context.nodes
    context.deadline.end = start + task.time_limit
    processor.next_id, processor.least_pruned, processor.failures = task.first_id, np.inf, 0
    learned = processor.splitter.pseudocosts
    learned.table[:] = 0.0
    learned.add(*task.pseudocosts)
    known_before = learned.export()[0]
    for entry in search.statistics():
        entry.calls, entry.seconds, entry.found, entry.used = 0, 0.0, 0, 0
    if task.incumbent is not None:
        search.incumbent.adopt(task.incumbent, "start")
    search.setup.node_limit = None if task.node_limit is None else nodes_before + task.node_limit
    if type(search.setup.selector.target) is BestBound:
        # The coordinator keeps the best-bound order. Diving leaves few nodes to send back.
        search.queue.dive_always()
    search.in_flight.clear()
    search.queue.drain()
    for node in arrived(task.nodes, task.warm_starts):
        search.queue.push(node)
    status = search.run(lambda: context.nodes > nodes_before and clock() > start + task.budget)
    snapshot = take_snapshot(search)
    snapshot.nodes -= nodes_before
    snapshot.pseudocosts[:, :, : known_before.shape[2]] -= known_before
    snapshot.statistics = [type(entry)(**vars(entry)) for entry in snapshot.statistics]
    if context.objective >= task.objective:
        snapshot.incumbent = None
    tree = search.monitor.tree or []
    search.monitor.tree = None if search.monitor.tree is None else []
    return Report(
        snapshot=snapshot,
        warm_starts=pack_warm_starts(search.open_nodes()),
        seconds=clock() - start,
        stop=status if status in (Status.UNBOUNDED, Status.MEMORY_LIMIT) else None,
        obstacle=search.obstacle,
        tree=tree,
    )
