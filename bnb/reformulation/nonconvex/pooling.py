"""Flows along the paths through a pool, which make its relaxation that of the pq formulation.

A pool has a balance `Σ y[i] = Σ x[j] = T` of non-negative flows, and qualities with
`q·T = Σ c[i]·y[i]`. The path flows `v[i, j] = y[i]·x[j] / T`, zero in an empty pool, add up to
each `y[i]` and each `x[j]`, and `q·x[j] = Σ c[i]·v[i, j]`. These linear rows are Tawarmalani and
Sahinidis's (2002), without the columns for the proportions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from bnb.algebra.formula import Formula, total, variable
from bnb.limits import spend
from bnb.problems.model.program import Row
from bnb.reformulation.convexity.workspace import Workspace
from bnb.reformulation.nonconvex.exact import exactly

MOST_PATHS = 10_000
Flows = dict[int, float]
"""Positive weights by column."""


def path_rows(space: Workspace, partners: dict[int, set[int]]) -> list[Row]:
    """`partners` has, for each column, those that a term multiplies it by."""
    blends = defaultdict(list)
    for quality, through, content in _blends(space):
        blends[frozenset(through)].append((quality, through, content))
    rows: list[Formula] = []
    room = MOST_PATHS
    for inflows, outflows in _balances(space) if blends else ():
        contents = [
            (quality, {i: content.get(i, 0.0) / weight / ratio for i, weight in inflows.items()})
            for side in (inflows, outflows)
            for quality, through, content in blends.get(frozenset(side), ())
            if content.keys() <= inflows.keys() and (ratio := _ratio(through, side))
            if not partners.get(quality, set()).isdisjoint(outflows)
        ]
        if not contents or len(inflows) * len(outflows) > room:
            continue
        room -= len(inflows) * len(outflows)
        paths = {
            ends: _path(space, inflows, outflows, *ends) for ends in product(inflows, outflows)
        }
        rows += [total(paths[i, j] for j in outflows) - variable(i) * inflows[i] for i in inflows]
        for j, weight in outflows.items():
            rows.append(total(paths[i, j] for i in inflows) - variable(j) * weight)
            for quality, content in contents:
                if j in partners[quality]:
                    carried = exactly(space, variable(quality) * variable(j)) * weight
                    rows.append(total(paths[i, j] * c for i, c in content.items()) - carried)
    return [Row("", body, 0.0, 0.0) for body in rows]


def _path(space: Workspace, inflows: Flows, outflows: Flows, i: int, j: int) -> Formula:
    share = variable(i) * inflows[i] / Formula(0.0, inflows)
    path = space.column(share * variable(j) * outflows[j], bounded=False)
    space.lower[-1] = 0.0
    return path


def _ratio(multiple: Flows, flows: Flows) -> float:
    """The factor from one sum to the other, or zero if there is none."""
    ratios = np.array([multiple[j] / weight for j, weight in flows.items()])
    return float(ratios[0]) if np.ptp(ratios) <= 1e-15 * abs(ratios[0]) else 0.0


def _zero_rows(space: Workspace) -> list[int]:
    program = space.program
    return np.flatnonzero((program.row_lower == 0) & (program.row_upper == 0)).tolist()


def _balances(space: Workspace) -> Iterator[tuple[Flows, Flows]]:
    """Linear equations between two sums of non-negative columns, each way round."""
    for row in _zero_rows(space):
        spend()
        body = space.program.row_formula(row)
        if body.is_affine and all(space.lower[j] >= 0 for j in body.linear):
            one, other = ({j: abs(c) for j, c in body.linear.items() if c * s > 0} for s in (1, -1))
            if min(len(one), len(other)) > 1:
                yield from ((one, other), (other, one))


def _blends(space: Workspace) -> Iterator[tuple[int, Flows, Flows]]:
    """Equations `q·Σ through[j]·x[j] = Σ content[i]·x[i]`, as (q, through, content)."""
    for row in filter(space.program.nonlinear_rows.__contains__, _zero_rows(space)):
        spend()
        body = space.program.row_formula(row)
        if not all(atom.is_quadratic and len(atom.args) == 2 for atom in body.atoms):
            continue
        singles = ({j for a in atom.args if a.length == 1 for j in a.linear} for atom in body.atoms)
        for quality in sorted(set.intersection(*singles)):
            through = Formula()
            for atom, weight in body.atoms.items():
                own, flow = sorted(atom.args, key=lambda arg: arg.linear.keys() != {quality})
                through -= flow * (weight * own.linear[quality])
            if not any(arg.constant for atom in body.atoms for arg in atom.args):
                yield quality, through.linear, body.linear
