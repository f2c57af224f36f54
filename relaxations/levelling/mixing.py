"""`dnn` and `mixed`: `rlt1` at every node, and then the doubly nonnegative bound where it fits."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats
from bnb.limits import OutOfTime
from bnb.memory import resident_megabytes
from bnb.node import Outcome, Subproblem
from bnb.search.point import Context
from relaxations.levelling.cooling import CoolingRelaxation, Multipliers
from relaxations.levelling.lifting import Effort, Proof, Resumption
from relaxations.levelling.split import NO_SPLIT, Split, SplitOutcome, Splitting, bounded

_LARGEST = 2500  # free variables: past that, setting up takes longer than a time limit can wait
_BYTES = 110  # at the peak of a node's work, for each entry of the lifted matrix
_LIBRARIES = 60  # megabytes that the first such node loads
_LEAST_GAIN = 0.2  # the share of the gap that `dnn` must close, to be tried below a node


class WarmStart(NamedTuple):
    """Of both bounds. Without one for `dnn`, that was in vain at an ancestor."""

    rlt: Multipliers | None
    dnn: Resumption | None


def spread(matrix: Floats) -> float:
    """The size of what is left of a matrix without the means of its rows and columns."""
    matrix = matrix - matrix.sum(axis=0) / len(matrix)
    return float(np.linalg.norm(matrix - matrix.sum(axis=1, keepdims=True) / len(matrix)))


class Mixing(Splitting):
    """With `selective`, the second bound runs only where it is likely to save time."""

    root = Effort(2000, 10_000)
    selective_root = Effort(1000, 2500)
    inner = Effort(400, 80)
    rlt: CoolingRelaxation

    def __init__(self, context: Context, selective: bool) -> None:
        self.context, self.selective = context, selective
        self._room = math.inf
        if context.memory_limit is not None:
            self._room = context.memory_limit - resident_megabytes() - _LIBRARIES

    @abstractmethod
    def left(self, node: Subproblem, split: Split) -> tuple[Any, int]:
        """The problem after these fixings and its number of variables, or 0 if it is trivial."""

    @abstractmethod
    def pays(self, left: Any, size: int, node: Subproblem, first: SplitOutcome) -> bool:
        """Whether `rlt1` alone is likely to take much longer over the subtree than `dnn` here."""

    @abstractmethod
    def lift(self, left: Any, node: Subproblem) -> Any:
        """The `Lifting` of what is left."""

    @abstractmethod
    def finish(self, lifting: Any, proof: Proof, share: Floats, node: Subproblem) -> Outcome:
        """The bound, fixings and children that a proof gives. `share` is the relaxed point."""

    def solve(self, node: Subproblem) -> Outcome:
        both = node.warm_start if isinstance(node.warm_start, WarmStart) else None
        first = self.rlt.solve(node if both is None else replace(node, warm_start=both.rlt))
        if not isinstance(first, SplitOutcome) or not first.split.children:
            return first
        warm, forced = both and both.dnn, len(first.split.children) == 1
        if self.selective and both and (warm is None or forced):
            first.warm_start = WarmStart(first.warm_start, warm)
            return first
        left, size = self.left(node, first.split)
        if not size or node.deadline.expired():
            return first
        if (self.selective and not self.pays(left, size, node, first)) or not self._fits(size):
            return first
        try:
            with np.errstate(all="ignore"):
                return self._strengthen(node, first, left, warm)
        except (FloatingPointError, np.linalg.LinAlgError, OutOfTime):
            return first

    def _fits(self, size: int) -> bool:
        if size > _LARGEST:
            if not self.selective:
                self._note(f"dnn takes at most {_LARGEST} free variables")
            return False
        if _BYTES * size**2 > self._room * 2**20:
            self._note("dnn would not fit the memory limit")
            return False
        return True

    def _note(self, reason: str) -> None:
        note = f"{reason}: rlt1 bounds the nodes that are too large for it"
        if note not in self.context.notes:
            self.context.notes.append(note)

    def _strengthen(
        self, node: Subproblem, first: SplitOutcome, left: Any, warm: Resumption | None
    ) -> Outcome:
        unit, split, lifting = self.rlt.unit, first.split, self.lift(left, node)
        root = self.selective_root if self.selective else self.root
        effort = root if node.depth == 0 and not node.probing else self.inner
        method, proof = lifting.ascend(warm, effort, node.cutoff / unit, node.deadline)
        if proof is None:
            return first
        if proof.bound * unit >= node.cutoff or node.deadline.expired():
            bound = max(first.bound, min(proof.bound * unit, split.discarded))
            return bounded(bound, None, None, NO_SPLIT)
        resumption = lifting.resumption(method)
        share = resumption.iterate.primal.diagonal()[1:].clip(0.0, 1.0).astype(float)
        second = self.finish(lifting, proof, share, node)
        if second.bound >= node.cutoff:
            return bounded(min(second.bound, split.discarded), None, None, NO_SPLIT)
        gap = min(node.cutoff, proof.value * unit) - first.bound
        if not isinstance(second, SplitOutcome) or second.bound <= first.bound:
            first.warm_start = WarmStart(first.warm_start, None if self.selective else resumption)
            return first
        useful = second.bound - first.bound >= _LEAST_GAIN * gap or not self.selective
        own = second.split
        merged = Split(
            np.concatenate((split.fixed, own.fixed)),
            np.concatenate((split.fixed_to, own.fixed_to)),
            own.children,
            min(split.discarded, own.discarded),
        )
        start = WarmStart(first.warm_start, resumption if useful else None)
        outcome = bounded(second.bound, second.x, start, merged)
        outcome.solutions = second.solutions
        return outcome
