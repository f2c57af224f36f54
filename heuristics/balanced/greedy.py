"""Algorithm 1 of Schmitt and Singh: open the largest sites, assign, and swap the least used."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bnb.common import Bools, Floats, InputError, Ints, Solution
from bnb.limits import Deadline
from bnb.problems.balanced.problem import CAPACITY_TOLERANCE, Balanced
from bnb.problems.validation import real_number, whole_number
from bnb.search.point import Context

_BLOCK = 1 << 18


class GreedyAssigner:
    """Assigns users to a set of sites by preference; fast when the set changes little."""

    def __init__(self, problem: Balanced) -> None:
        self.demand, self.preference = problem.demand, problem.preference
        self.capacity = problem.capacity * (1 + CAPACITY_TOLERANCE / 2)
        self._is_open = np.zeros(len(self.capacity), bool)
        self._first_choice = np.full(len(self.demand), -1)

    def assign(self, is_open: Bools) -> tuple[Ints, Floats]:
        """Each user's site (−1 where none has room) and each site's load.

        In each pass every waiting user applies to its favourite site with room, and each site
        admits its applicants in falling order of preference, passing over those that do not fit.
        """
        sites = np.flatnonzero(is_open)
        assignment, room = np.full(len(self.demand), -1), self.capacity.copy()
        users, choice = np.arange(len(self.demand)), self._first_choices(is_open)
        while (applying := choice >= 0).any():
            users, choice = users[applying], choice[applying]
            liking = self.preference[users, choice]
            weight = self.demand[users] * liking
            applied = np.bincount(choice, weight, len(room))
            admitted = (applied <= room)[choice]
            room -= np.where(applied <= room, applied, 0.0)
            contested = np.flatnonzero(~admitted)
            for k in contested[np.argsort(-liking[contested], kind="stable")].tolist():
                if weight[k] <= room[choice[k]]:
                    room[choice[k]] -= weight[k]
                    admitted[k] = True
            assignment[users[admitted]] = choice[admitted]
            users = users[~admitted]
            choice = self._favourites(users, sites, room)
        return assignment, self.capacity - room

    def _first_choices(self, is_open: Bools) -> Ints:
        choice, users = self._first_choice, np.arange(len(self.demand))
        lost = (choice < 0) | ~is_open[choice]
        kept = users[~lost]
        rival = self._favourites(kept, np.flatnonzero(is_open & ~self._is_open), self.capacity)
        better = (rival >= 0) & (self.preference[kept, rival] > self.preference[kept, choice[kept]])
        choice[kept[better]] = rival[better]
        choice[lost] = self._favourites(users[lost], np.flatnonzero(is_open), self.capacity)
        self._is_open = is_open.copy()
        return choice.copy()

    def _favourites(self, users: Ints, sites: Ints, room: Floats) -> Ints:
        choice = np.full(len(users), -1)
        if len(sites) == 0:
            return choice
        rows = max(1, _BLOCK // len(sites))
        for first in range(0, len(users), rows):
            block = users[first : first + rows]
            liking = self.preference[np.ix_(block, sites)]
            liking[self.demand[block, None] * liking > room[sites]] = -1.0
            best = liking.argmax(axis=1)
            fits = liking[np.arange(len(block)), best] >= 0
            choice[first : first + rows] = np.where(fits, sites[best], -1)
        return choice


def greedy_rounds(problem: Balanced, swaps: int) -> Iterator[Ints | None]:
    """Yield each round's assignment, or None where some user found no room.

    Between rounds the `swaps` least used sites are closed, and as many are opened of those that
    the displaced users would use most. Ends when a list of sites comes back, since all that
    follows would be a repeat.
    """
    assigner, capacity = GreedyAssigner(problem), problem.capacity
    sites = problem.first_sites()
    kept, allowed = (bound[: problem.sites] > 0 for bound in problem.domain()[:2])
    seen = set()
    while (key := sites.tobytes()) not in seen:
        seen.add(key)
        is_open = np.zeros(len(capacity), bool)
        is_open[sites] = True
        assignment, load = assigner.assign(is_open)
        yield assignment if (assignment >= 0).all() else None
        free = sites[~kept[sites]]
        leaving = free[np.argsort(load[free] / capacity[free], kind="stable")[:swaps]]
        is_open[leaving] = False
        access = np.zeros(len(capacity))
        for user in np.flatnonzero((assignment < 0) | ~is_open[assignment]):
            usable = True if problem.usable is None else problem.usable[:, user]
            access += problem.demand[user] * problem.preference[user] * usable
        closed = np.flatnonzero(~is_open & allowed)
        entering = closed[np.argsort(-access[closed], kind="stable")[: len(leaving)]]
        sites = np.concatenate((sites[is_open[sites]], entering))


@dataclass(frozen=True)
class BalancedGreedy:
    """Algorithm 1 of Schmitt and Singh, with its four parameters.

    `swaps` (K) sites are exchanged each round, by default 2% of the budget and at least one. It
    stops after `patience` (N) rounds in a row without improvement, after `seconds` (T), or once
    the gap to the closed-form bound is below `tolerance` (ε).
    """

    name: ClassVar[str] = "greedy"

    swaps: int | None = None
    patience: int = 20
    seconds: float | None = None
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        if self.swaps is not None:
            object.__setattr__(self, "swaps", whole_number("swaps", self.swaps))
        if self.seconds is not None:
            real_number("seconds", self.seconds, 0)
        whole_number("patience", self.patience, 1)
        real_number("tolerance", self.tolerance, 0)

    def construct(self, context: Context) -> Iterator[Solution]:
        problem = context.problem
        if not isinstance(problem, Balanced):
            raise InputError(f"BalancedGreedy solves balanced problems, not {problem.kind}")
        swaps = max(1, round(0.02 * problem.budget)) if self.swaps is None else self.swaps
        own_deadline, best, idle = Deadline(self.seconds), np.inf, 0
        for assignment in greedy_rounds(problem, swaps):
            idle += 1
            if assignment is not None and (value := problem.imbalance(assignment)) < best:
                best, idle = value, 0
                yield {"open": np.union1d(assignment, problem.kept), "assignment": assignment}
                if best - context.initial_bound < self.tolerance * best:
                    return
            if idle >= self.patience or own_deadline.expired() or context.deadline.expired():
                return
