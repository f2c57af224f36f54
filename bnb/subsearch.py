"""A search within a search: the driver on a part of the problem, for a heuristic."""

import math
from collections.abc import Callable, Iterator

from bnb.branching import Reliability
from bnb.common import Solution
from bnb.driver import Search
from bnb.node import Node, Outcome, Subproblem, Subtree, Verdict
from bnb.protocols import Domain, Objective, Relaxation, Separator
from bnb.search.plugins import Plugin
from bnb.search.point import Context
from bnb.search.pseudocosts import Pseudocosts
from bnb.search.setup import Setup
from bnb.search.translation import Translation
from bnb.selection import Plunging


class Subsearch(Relaxation):
    """It proves nothing and keeps no incumbent: what it meets is handed to the main search.

    To its driver it is the relaxation.
    """

    def __init__(
        self,
        context: Context,
        domain: Domain,
        solve: Callable[[Subproblem], Outcome],
        descend: Callable[[Subproblem, Pseudocosts, int], Subtree | None],
        pseudocosts: Pseudocosts,
    ) -> None:
        self._main, self._solve, self._descend = context, solve, descend
        self._met: list[Solution] = []
        same = Translation(context.problem)
        self._search = Search(
            Setup(
                context=Context(context.problem, context.deadline, context.seed, context.gap),
                translation=same,
                traits=Objective(determined=False),
                relaxation_name="subsearch",
                build_relaxation=lambda _: self,
                separator=Separator(),
                part=domain,
                descents=True,
                branching=Plugin(Reliability(reliable=1, most_probes=4), "branching rule", same),
                selector=Plugin(Plunging(period=1), "node selector", same),
            )
        )
        self._search.processor.splitter.pseudocosts = pseudocosts
        # Below the root, so that the relaxation spends no more on it than on any node.
        self._search.queue.push_next(Node(self._search.processor.take_id(), -math.inf, 1))
        self.exhausted = False
        """Whether the part holds nothing more below the cutoff."""

    def solutions(
        self, going: Callable[[], bool], cutoff: Callable[[], float]
    ) -> Iterator[Solution]:
        """Candidates below the cutoff, for as long as `going` says so."""
        search, main = self._search, self._main
        while going() and not main.deadline.expired():
            search.context.cutoff = cutoff()
            if not search.has_work():
                self.exhausted = True
                return
            search.step()
            while self._met:
                yield self._met.pop()

    def solve(self, node: Subproblem) -> Outcome:
        outcome = self._solve(node)
        self._met += outcome.solutions
        outcome.solutions = ()
        return Outcome(Verdict.FAILED) if outcome.verdict is Verdict.UNBOUNDED else outcome

    def search_below(
        self, node: Subproblem, pseudocosts: Pseudocosts, most_nodes: int
    ) -> Subtree | None:
        if (subtree := self._descend(node, pseudocosts, most_nodes)) is None:
            return None
        self._met += subtree.solutions
        return subtree._replace(solutions=())
