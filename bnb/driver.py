"""Branch and bound, for any problem."""

import math
from collections.abc import Callable

from bnb.gap import rounded_bound
from bnb.memory import resident_megabytes
from bnb.node import Node, Unprovable
from bnb.result import Status
from bnb.search.incumbent import Incumbent
from bnb.search.monitor import Monitor
from bnb.search.plugins import PluginStatistics
from bnb.search.processor import Processor, Unbounded
from bnb.search.queue import Queue
from bnb.search.setup import Setup

NEAR_MEMORY_LIMIT = 0.85
MEMORY_CHECK_SECONDS = 0.02


class Search:
    """Every solution lies in an open node, a node in flight, or a part that was pruned."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.context = setup.context
        self.queue = Queue(setup.selector)
        self.in_flight: dict[int, Node] = {}
        self.monitor = Monitor(self)
        self.incumbent = Incumbent(setup, self.monitor.incumbent_found)
        self.processor = Processor(setup, self.incumbent)
        self.extra_statistics: list[PluginStatistics] = []
        self.obstacle: str | None = None
        """Why a relaxation gave up. The node at which it did stays in flight."""
        self.may_restart = False
        """Whether the tree is this search's own, from the root on."""
        self._next_memory_check = 0.0

    def plant_root(self) -> None:
        self.queue.push_next(Node(self.processor.take_id(), self.context.initial_bound))
        self.may_restart = True

    def run(self, pause: Callable[[], bool] = lambda: False) -> Status | None:
        """Search to the end or to a limit. None if `pause`, asked between nodes, says so."""
        try:
            while self.has_work():
                if (limit := self.limit_reached()) is not None:
                    return limit
                if pause():
                    return None
                if self.may_restart and self.context.nodes and not self.in_flight:
                    self._restart_if_asked()
                self.step()
        except Unbounded:
            return Status.UNBOUNDED
        except Unprovable as reason:
            self.obstacle = str(reason)
            self.monitor.note(self.obstacle)
            return Status.UNPROVEN
        return self.conclusion()

    def _restart_if_asked(self) -> None:
        """Give up the tree for a new root. The incumbent, cuts and pseudocosts stay."""
        processor, watched = self.processor, self.setup.debug is not None
        discarded = processor.relaxation.restart(math.inf if watched else self.context.cutoff)
        if discarded is None:
            return
        processor.least_pruned = min(processor.least_pruned, discarded)
        root = Node(processor.take_id(), self.queue.bound())
        self.in_flight[root.id] = root
        self.queue.drain()
        self.queue.push_next(root)
        del self.in_flight[root.id]
        if self.monitor.tree is not None:
            self.monitor.tree.clear()

    def step(self) -> None:
        """Take the next node, and put its children in its place."""
        node = self.take()
        if node.bound >= self.context.cutoff:
            self.prune(node)
            del self.in_flight[node.id]
            return
        fate, children = self.processor.process(node)
        if self.setup.observer is not None:
            self.setup.observer.processed(node, fate, children)
        if fate == "open":
            self.queue.push_next(node)
        else:
            self.monitor.record(node, fate)
        cutoff = self.context.cutoff
        living = [child for child in children if child.bound < cutoff]
        if len(living) < len(children):
            for child in children:
                if child.bound >= cutoff:
                    self.prune(child)
        self.queue.push_children(living, cutoff)
        del self.in_flight[node.id]
        self.monitor.nodes_done()

    def take(self) -> Node:
        """The next node. It is in flight before it leaves the queue, so no interrupt loses it."""
        node = self.queue.peek()
        self.in_flight[node.id] = node
        return self.queue.pop()

    def open_nodes(self) -> list[Node]:
        return list({node.id: node for node in (*self.queue, *self.in_flight.values())}.values())

    def sizes(self) -> tuple[int, int]:
        return len(self.queue) + len(self.in_flight), self.processor.rows_held

    def prune(self, node: Node) -> None:
        self.processor.least_pruned = min(self.processor.least_pruned, node.bound)
        self.monitor.record(node, "pruned" if node.bound < math.inf else "infeasible")

    def has_work(self) -> bool:
        """Whether an open node could still hold a better solution. If not, all are pruned."""
        if self.queue.bound() < self.context.cutoff:
            return True
        self.processor.least_pruned = min(self.processor.least_pruned, self.queue.bound())
        for node in self.queue.drain():
            self.prune(node)
        return False

    def bound(self) -> float:
        """What is proven of the optimum now."""
        flying = (node.bound for node in self.in_flight.values())
        least = min(self.queue.bound(), self.processor.least_pruned, *flying)
        return min(rounded_bound(least, self.setup.traits), self.context.objective)

    def conclusion(self) -> Status:
        """The status once no node is open."""
        context = self.context
        if self.processor.least_pruned < context.cutoff:
            return Status.UNPROVEN
        if context.incumbent is None:
            return Status.INFEASIBLE
        blurred = context.objective - context.problem.blur(context.incumbent)
        if max(blurred, context.initial_bound) < min(context.cutoff, context.objective):
            self.monitor.note("the objective's terms cancel: write it with its factors")
            self.processor.least_pruned = context.initial_bound
            return Status.UNPROVEN
        return Status.OPTIMAL

    def limit_reached(self) -> Status | None:
        deadline, setup = self.context.deadline, self.setup
        if deadline.expired():
            return Status.INTERRUPTED if deadline.interrupted else Status.TIME_LIMIT
        if setup.node_limit is not None and self.context.nodes >= setup.node_limit:
            return Status.NODE_LIMIT
        if setup.memory_limit is not None and deadline.elapsed() >= self._next_memory_check:
            self._next_memory_check = deadline.elapsed() + MEMORY_CHECK_SECONDS
            if not self._fits_in(setup.memory_limit):
                return Status.MEMORY_LIMIT
        return None

    def _fits_in(self, limit: float) -> bool:
        """Near the limit, give up warm starts and then dive. False once the limit is passed."""
        used = resident_megabytes()
        short = used > NEAR_MEMORY_LIMIT * limit
        few = int(limit * 2**20 / 100)
        if short and self.queue.warm_bytes > few:
            self.queue.warm_budget = few
            self.queue.shed(few // 2)
            self.monitor.note("memory is short: warm starts were shed")
            return True
        if short and used < limit:
            self.monitor.note("memory is short: the search turned depth-first")
        self.queue.save_memory(short)
        return used < limit

    def statistics(self) -> list[PluginStatistics]:
        plugins = (*self.setup.families, *self.setup.heuristics, self.setup.branching)
        own = (plugin.statistics for plugin in plugins)
        return [self.processor.statistics, *own, *self.extra_statistics]
