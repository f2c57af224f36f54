"""The state of a search, apart from the process that ran it."""

from dataclasses import dataclass

from bnb.common import Floats, Solution
from bnb.driver import Search
from bnb.node import Sum
from bnb.parallel.packing import Arrays, pack_nodes
from bnb.search.plugins import PluginStatistics


@dataclass(kw_only=True)
class Snapshot:
    """What is left to do, and what the work so far has shown. Values are the minimised ones."""

    open_nodes: Arrays
    incumbent: Solution | None
    found_by: str | None
    least_pruned: float
    nodes: int
    failures: int
    next_id: int
    pseudocosts: Floats
    sums: list[Sum]
    """What the pseudocosts past the columns stand for."""
    statistics: list[PluginStatistics]


def take_snapshot(search: Search) -> Snapshot:
    context, processor = search.context, search.processor
    pseudocosts, sums = processor.splitter.pseudocosts.export()
    return Snapshot(
        open_nodes=pack_nodes(search.open_nodes()),
        incumbent=context.incumbent,
        found_by=search.incumbent.source,
        least_pruned=processor.least_pruned,
        nodes=context.nodes,
        failures=processor.failures,
        next_id=processor.next_id,
        pseudocosts=pseudocosts,
        sums=sums,
        statistics=search.statistics(),
    )


def absorb(search: Search, snapshot: Snapshot) -> None:
    """Add a snapshot's work to a search, all but its open nodes. Its incumbent is checked anew."""
    processor = search.processor
    processor.least_pruned = min(processor.least_pruned, snapshot.least_pruned)
    processor.failures += snapshot.failures
    processor.splitter.pseudocosts.add(snapshot.pseudocosts, snapshot.sums)
    search.context.nodes += snapshot.nodes
    own = {(entry.kind, entry.name): entry for entry in search.statistics()}
    for entry in snapshot.statistics:
        if (entry.kind, entry.name) in own:
            own[entry.kind, entry.name].add(entry)
    if snapshot.incumbent is not None:
        search.incumbent.adopt(snapshot.incumbent, snapshot.found_by or "start")
