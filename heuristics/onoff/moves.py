"""Second-order estimates of what adding, dropping or swapping a block gains.

The members that stay are fitted anew under the rows that bind. With M the KKT matrix of the
present fit, `P = M⁻¹` and `V = P·[Q; A]`, adding member j at level t and dropping member i changes
the Lagrangian by `g[j]·t + ½ s[j]·t² − g[i]·x[i] + (x[i] − V[i, j]·t)² / 2P[i, i]`, where s is the
diagonal of M's Schur complement. For least squares this is exact (Efroymson 1960).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from bnb.common import Bools, Floats, Ints
from heuristics.onoff.fitting import Fit, Fitter, excess

NOTHING = -1


def promising_moves(
    fitter: Fitter, fit: Fit, may_drop: Bools, may_add: Bools, count: int
) -> list[tuple[int, int]]:
    """Up to `count` pairs of a block to drop and one to add, the best first. Either may be NOTHING.

    None takes the rows on switches further from their sides, and while these are missed, each
    brings them closer.
    """
    leaving = np.flatnonzero(fit.on & may_drop)
    change = _changes(fitter, fit, leaving)
    change[:, :-1][:, fit.on | ~may_add] = change[-1, -1] = np.inf
    missed, counts = np.zeros(change.shape), fitter.counts
    for row, lower, upper in zip(*counts[:3], strict=True):
        dropped, added = row @ fit.on - np.append(row[leaving], 0.0), np.append(row, 0.0)
        if dropped.min() + added.min() < lower or dropped.max() + added.max() > upper:
            missed += excess(dropped[:, None] + added, lower, upper)
    change[missed > fit.misses[0] * (1 - 1e-6)] = np.inf
    flat = change.ravel()
    best = np.flatnonzero(flat < (0 if fit.is_feasible else np.inf))
    if len(best) > count:
        best = best[np.argpartition(flat[best], count)[:count]]
    out, into = np.divmod(best[np.argsort(flat[best], kind="stable")], change.shape[1])
    out, into = np.append(leaving, NOTHING)[out], np.where(into < len(fit.on), into, NOTHING)
    return list(zip(out.tolist(), into.tolist(), strict=True))


def _changes(fitter: Fitter, fit: Fit, leaving: Ints) -> Floats:
    """By leaving block and entering block, each with a last entry for none.

    The members of one block are taken one by one, as if they did not interact.
    """
    form, mixed, size = fitter.form, fitter.mixed, len(fit.members)
    gradient, rows, diagonal = fitter.expansion(fit)
    pull = fit.multipliers @ mixed.matrix
    gradient, prices = gradient - pull[: form.members], form.quadratic.cost - pull
    matrix = mixed.matrix[:, : form.members]
    sides = np.where(fit.multipliers > 0, mixed.lower, mixed.upper)
    activity = matrix[:, fit.members] @ fit.x + mixed.matrix[:, form.members :] @ fit.on
    binding = (np.abs(activity - sides) <= 1e-7 * (1 + np.abs(activity))) & (fit.misses[1] == 0)
    border = np.concatenate((rows, matrix[binding]))
    bends = diagonal[fit.members]
    bends = np.where(bends > 0, bends, bends.max(initial=0.0) or 1.0)
    system = np.zeros((len(border), len(border)))
    system[:, :size] = border[:, fit.members]
    system[:size, size:] = system[size:, :size].T
    reach = system[size:, :size] ** 2 @ (1 / bends)
    system.flat[:: len(system) + 1] += 1e-9 * np.append(bends, -np.where(reach > 0, reach, 1.0))
    inverse = lapack.dgesv(system, np.eye(len(system)))[2] if len(system) else system
    response = inverse @ border
    schur = np.maximum(diagonal - np.einsum("ij,ij->j", border, response), 1e-9 * diagonal + 1e-100)
    places = np.flatnonzero(np.isin(form.owner[fit.members], leaving))
    owner = np.searchsorted(leaving, form.owner[fit.members[places]])
    x, stiffness = fit.x[places], 1 / np.maximum(inverse.diagonal()[places], 1e-100)
    shift = response[places]
    tilt = shift * stiffness[:, None]
    slope = np.append(gradient - _summed(tilt * x[:, None], owner, len(leaving)), [gradient], 0)
    bend = np.append(schur + _summed(tilt * shift, owner, len(leaving)), [schur], 0)
    level = np.minimum(np.maximum(-slope / bend, form.blocks.low), form.blocks.high)
    change = np.zeros((len(leaving) + 1, form.count + 1))
    change[:, :-1] = _summed((level * (slope + bend * level / 2)).T, form.owner, form.count).T
    change[:, :-1] += prices[form.members :]
    loss = np.bincount(owner, x * (stiffness * x / 2 - gradient[fit.members[places]]), len(leaving))
    change[:-1] += (loss - prices[form.members + leaving])[:, None]
    return change


def _summed(rows: Floats, owner: Ints, count: int) -> Floats:
    """The sum of the rows of each owner. `owner` is sorted."""
    if len(owner) == count and (owner[1:] > owner[:-1]).all():
        return rows
    totals = np.zeros((count, rows.shape[1]))
    np.add.at(totals, owner, rows)
    return totals
