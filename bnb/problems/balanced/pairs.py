"""The near (user, site) pairs of a balanced location problem, as sparse lists."""

from typing import NamedTuple

import numpy as np

from bnb.common import Bools, Floats, Ints
from bnb.problems.balanced.problem import CAPACITY_TOLERANCE, Balanced


class NearPairs(NamedTuple):
    """For each user i, the sites `site[start[i] : start[i + 1]]` where it gains most.

    With weight w = demand × preference, a user alone at a site of capacity C lowers the
    objective by `gain` = 2w − w²/C, and in company by less. Lists are in falling order of gain and
    hold only sites that the user fits. No pair left out gains more than `far_gain[i]`, which is
    −inf where none was left out.
    """

    start: Ints
    user: Ints
    site: Ints
    weight: Floats
    gain: Floats
    far_gain: Floats
    capacity: Floats
    room: Floats

    def only(self, keep: Bools) -> "NearPairs":
        """The same lists without the pairs that are ruled out."""
        kept = np.flatnonzero(keep)
        return self._replace(
            start=np.searchsorted(kept, self.start),
            user=self.user[kept],
            site=self.site[kept],
            weight=self.weight[kept],
            gain=self.gain[kept],
        )


def room_of(problem: Balanced) -> Floats:
    """Loads that no accepted solution passes, in whatever order its weights are added."""
    return problem.capacity * (1 + 1.001 * CAPACITY_TOLERANCE)


def near_pairs(problem: Balanced, depth: Ints, known: NearPairs | None = None) -> NearPairs:
    """List the `depth[i]` best sites of each user, reusing the lists of `known` that suffice."""
    capacity, room = problem.capacity, room_of(problem)
    far_gain = np.full(len(depth), -np.inf)
    lists = []
    for user, wanted in enumerate(depth.tolist()):
        if known is not None:
            span = slice(known.start[user], known.start[user + 1])
            if span.stop - span.start >= wanted or known.far_gain[user] == -np.inf:
                lists.append((known.site[span], known.weight[span], known.gain[span]))
                far_gain[user] = known.far_gain[user]
                continue
        weight = problem.demand[user] * problem.preference[user]
        loss = np.where(weight <= room, weight * (weight / capacity - 2), np.inf)
        if wanted < len(capacity):
            sites = np.argpartition(loss, wanted)
            far_gain[user] = -loss[sites[wanted]]
            sites = np.sort(sites[:wanted])
        else:
            sites = np.arange(len(capacity))
        sites = sites[np.isfinite(loss[sites])]
        sites = sites[np.argsort(loss[sites], kind="stable")]
        lists.append((sites, weight[sites], -loss[sites]))
    start = np.cumsum([0] + [len(entry[0]) for entry in lists])
    site, weight, gain = (np.concatenate(column) for column in zip(*lists, strict=True))
    users = np.repeat(np.arange(len(depth)), np.diff(start))
    return NearPairs(start, users, site, weight, gain, far_gain, capacity.copy(), room)
