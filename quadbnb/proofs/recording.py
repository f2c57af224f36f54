"""Following a search, and writing down its splits and the multipliers of its bounds.

Fixings and pruned nodes need no record: the checker redoes them from the multipliers, against the
bound that the run reached, which is at most any cutoff or bound that the search went by.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnb.algebra.rows import Row
from bnb.certificates import LagrangianCertificate, SdpCertificate
from bnb.driver import Search
from bnb.node import Node, Outcome, Subproblem, Sum
from bnb.search.observer import NodeObserver
from bnb.search.tree import Fate
from quadbnb.options import FilePath
from quadbnb.proofs import scope, semidefinite
from quadbnb.proofs.writing import ProofFile

PRICED, LIFTED = 0, 1
MOST_BYTES = 10**9
"""Recording ends here, a little below what the checker opens."""
MOST_KEPT = 64
"""So many semidefinite certificates of one solve are held before the useless ones are dropped."""
WORTH_SYNCING = 1.0
"""Seconds. The proof of a shorter run is not worth a wait for the disk."""
SLACK, NOISE = 1e-9, 1e-10
"""The claim is lowered by these shares of itself and of its terms, for the checker's rounding."""


class _Solve(NamedTuple):
    """One call of the relaxation, and the multipliers that it showed."""

    node: Subproblem
    rows: tuple[Row, ...]
    shown: list[Any]


class Recorder(NodeObserver):
    """It must be made before the search starts."""

    def __init__(self, search: Search, problem: Any, path: FilePath, stack: ExitStack) -> None:
        self._search, self._problem, setup = search, problem, search.setup
        self._support = support = scope.support_for(problem)
        self.initial_bound = support.first_bound
        self._file = ProofFile(path, problem.sites, stack)
        self._places = {0: 0}
        """The proof's number for each open node of the search."""
        self._solves: list[_Solve] = []
        self._trials: list[Any] = []
        """What the relaxation has shown between its solves, while it chose how to branch."""
        self._shown = self._trials
        setup.observer = self
        self._curved_error = 0.0
        """What the checker may lose on the eigenvalues of a semidefinite certificate."""
        self._stopped_at: float | None = None
        setup.traits = dataclasses.replace(
            setup.traits,
            integral=setup.traits.integral and support.has_whole_costs(),
            determined=setup.traits.determined and not support.leaves_need_prices,
        )

    @cached_property
    def _ceiling(self) -> float:
        """The semidefinite solver fixes by this too, where the cutoff is higher."""
        from relaxations.pmedian.semidefinite import MedianObjective

        return MedianObjective(self._search.context.problem).ceiling

    def built(self, relaxation: Any) -> None:
        relaxation.certify = self._receive

    def _receive(self, node: Subproblem, evidence: LagrangianCertificate | SdpCertificate) -> None:
        shown = self._shown
        shown[len(shown) if isinstance(evidence, SdpCertificate) else 0 :] = [evidence]
        if len(shown) % MOST_KEPT == 0:
            shown[:] = semidefinite.needed(shown, node.cutoff, slice(None))

    def solving(self, node: Subproblem) -> None:
        self._shown = []
        self._solves.append(_Solve(node, node.rows, self._shown))

    def solved(self, node: Subproblem, outcome: Outcome) -> None:
        shown, self._shown = self._shown, self._trials
        if shown and isinstance(shown[0], LagrangianCertificate) and len(shown[0].rows):
            self._allow_for_rounding(shown[0], outcome)
        if self._support.leaves_need_prices and not (node.lower < node.upper).any():
            shown += self._support.at_leaf(np.flatnonzero(node.lower))

    def _allow_for_rounding(self, priced: LagrangianCertificate, outcome: Outcome) -> None:
        """Degenerate rows can have vast multipliers, of which the checker shaves off more."""
        size = sum(abs(nu) * np.abs(row.value).sum() for row, nu in priced.rows.items() if nu)
        error = 5e-16 * (2 * self._problem.sites + self._problem.customers + 50) * float(size)
        if error > SLACK / 2 * abs(outcome.bound):
            outcome.bound, outcome.fixings = outcome.bound - error, None

    def processed(self, node: Node, fate: Fate, children: Sequence[Node]) -> None:
        self._record(node, self._places[node.id], children)
        if fate != "open":
            del self._places[node.id]
        if self._file.size > MOST_BYTES and self._stopped_at is None:
            self._stopped_at = self._search.bound()

    def _record(self, node: Node, place: int, children: Sequence[Node]) -> None:
        solves, trials = self._solves[:], self._trials[:]
        del self._solves[:], self._trials[:]
        if self._stopped_at is not None:
            self._places |= {child.id: 0 for child in children}
            return
        paths = [child.path for child in children if child.path and len(children) > 1]
        branched = [path[1] for path in paths[:1] if not isinstance(path[1], Sum)]
        for solve in solves:
            if not solve.node.probing:
                self._certify(place, solve, branched)
        for child, own in self._split(place, children):
            if child.bound > node.bound and len(children) > 1:
                probes = [
                    solve for solve in solves if solve.node.probing and _is(solve.node, child)
                ]
                for probe in probes:
                    self._certify(own, probe, [])
                for trial in trials:
                    self._priced(own, trial)
            if child.bound < self._search.context.cutoff:
                self._places[child.id] = own

    def _split(self, place: int, children: Sequence[Node]) -> list[tuple[Node, int]]:
        """Each child with its number. Children are ranges of one column or sum."""
        if len(children) < 2:
            return [(child, place) for child in children]
        *others, last = sorted(children, key=lambda child: _change(child)[2])
        placed = []
        for child in others:
            target, _, most = _change(child)
            own, place = self._file.split(place, target, most)
            placed.append((child, own))
        return [*placed, (last, place)]

    def _certify(self, place: int, solve: _Solve, branched: list[int]) -> None:
        if not solve.shown or isinstance(solve.shown[0], LagrangianCertificate):
            for priced in solve.shown:
                self._priced(place, priced)
            return
        for lifted in semidefinite.needed(
            solve.shown, min(solve.node.cutoff, self._ceiling), branched
        ):
            self._write(place, LIFTED, *semidefinite.unpacked(lifted, solve.rows))
            if place == 0:
                share = (
                    8e-15 * self._problem.sites * (self._problem.sites + self._problem.customers)
                )
                self._curved_error = share * float(np.abs(lifted.curved).sum())

    def _priced(self, place: int, priced: LagrangianCertificate) -> None:
        self._write(place, PRICED, list(priced.rows.items()), self._support.numbers(priced))

    def _write(self, place: int, kind: int, rows: list[tuple[Row, float]], rest: Any) -> None:
        used = [(self._file.number_of(row), nu) for row, nu in rows if nu]
        numbers = np.concatenate(([len(used)], np.ravel(used), rest))
        if np.abs(numbers).max() < 1e130:  # else the solve failed, and nothing rests on it
            self._file.certify(place, kind, numbers)

    def refute(self) -> None:
        """For a problem that a count has shown to be infeasible."""
        for priced in self._support.refutations():
            self._priced(0, priced)

    def finish(self, bound: float) -> None:
        """Write the file, which claims the bound that the run reports."""
        search, problem = self._search, self._problem
        for node in search.in_flight.values():  # interrupted, and its bound may have risen
            if node.id in self._places:
                self._record(node, self._places[node.id], [])
        if self._stopped_at is not None:
            bound = self._stopped_at
            message = f"the proof reached {MOST_BYTES:,} bytes, and proves only {bound:.10g}"
            warnings.warn(message, stacklevel=2)
            search.monitor.note(f"warning: {message}")
        if 0 < bound <= search.context.initial_bound < math.inf:
            for priced in self._support.for_first_bound():
                self._priced(0, priced)
        for row in search.setup.separator.constraint_rows():
            self._file.number_of(row)
        solution, whole = search.context.incumbent, search.setup.traits.integral
        noise = NOISE * self._support.size_of_terms(solution) + self._curved_error + 1e-280
        claim = bound if math.isinf(bound) else bound - SLACK * abs(bound) - noise
        claim = float(np.ceil(claim)) + 0.0 if whole else claim
        claim = max(claim, self._support.least_cost)
        head = {"problem": problem.kind, "bound": claim, "whole": whole}
        plan = {} if solution is None else self._support.plan(solution)
        self._file.finish(head | plan, durable=search.context.deadline.elapsed() > WORTH_SYNCING)


def _change(child: Node) -> tuple[Any, float, float]:
    assert child.path is not None
    return child.path[1:]


def _is(probe: Subproblem, child: Node) -> bool:
    """Whether strong branching tried this child."""
    target, low, high = _change(child)
    if isinstance(target, Sum):
        return probe.ranges.get(target) == (low, high)
    return bool(probe.lower[target] == low and probe.upper[target] == high)
