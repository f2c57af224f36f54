"""Which programs the `perspective` relaxation can take, and on which it is the fastest."""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.model.program import Program
from bnb.reformulation.convexity.rules import epigraph
from bnb.reformulation.convexity.workspace import NonconvexError, UndecidedError, Workspace
from bnb.reformulation.onoff.curvature import Quadratic
from bnb.reformulation.onoff.form import OnOffForm, on_off_form
from bnb.reformulation.onoff.switches import NO_SWITCH
from relaxations.onoff.diagonal import least_eigenvalue

LARGEST_HESSIAN = 3000
"""Of those written term by term: convexity is proven by a dense factorisation."""
LARGEST_GRAM = 1200
"""A factor with more columns is not multiplied out to look for a larger diagonal."""
MOST_ENTRIES = 2e7
"""Of the rows, which are held densely."""
MOST_ROWS = 1000
LEAST_SHARE = 1e-5
"""Of a member's curvature. A smaller diagonal is as good as none."""

_curvatures: weakref.WeakKeyDictionary[OnOffForm, Curvature | None] = weakref.WeakKeyDictionary()


class Curvature(NamedTuple):
    """Q less `diag(given)` is semidefinite, also without `least·diag(scale²)` on `dense`."""

    given: Floats
    dense: Ints
    scale: Floats
    matrix: Floats
    """What may give more, on those members, scaled to a unit diagonal."""
    least: float


def curvature(form: OnOffForm) -> Curvature | None:
    """None if the objective is not proven convex."""
    if form not in _curvatures:
        _curvatures[form] = _curvature(form.quadratic)
    return _curvatures[form]


def _curvature(quadratic: Quadratic) -> Curvature | None:
    coupled, ridge = np.flatnonzero(quadratic.coupled), quadratic.ridge
    written = np.flatnonzero(np.diff(quadratic.hessian.indptr))
    if (ridge[~quadratic.coupled] < 0).any() or (quadratic.diagonal[coupled] <= 0).any():
        return None
    most = LARGEST_HESSIAN if len(written) else LARGEST_GRAM
    # With fewer squares than members, only their ridge keeps Q from being singular.
    thin = len(written) + quadratic.factor.shape[1] < len(coupled) and (ridge >= 0).all()
    if 0 < len(coupled) <= most and not thin:
        given = np.where(quadratic.coupled, 0.0, ridge)
        found = _dense(given, coupled, quadratic.rows_of(coupled)[:, coupled])
        if found.least > 0:
            return found
    if (ridge < 0).any() or len(written) > LARGEST_HESSIAN:
        return None
    found = _dense(ridge, written, quadratic.hessian[written][:, written].toarray())
    return found if found.least > 0 or not len(written) else None


def _dense(given: Floats, members: Ints, matrix: Floats) -> Curvature:
    if not len(members) or matrix.diagonal().min() <= 0:
        return Curvature(given, members, np.zeros(len(members)), matrix, 0.0)
    scale = np.sqrt(matrix.diagonal())
    matrix = matrix / scale / scale[:, None]
    return Curvature(given, members, scale, matrix, least_eigenvalue(matrix))


def plain_diagonal(form: OnOffForm) -> Floats:
    """A diagonal that takes no search: the ridge, or a multiple of Q's own."""
    found = curvature(form)
    assert found is not None
    diagonal = found.given.copy()
    diagonal[found.dense] += found.least * found.scale**2
    return diagonal


def objection(program: Program) -> str | None:
    """Why the relaxation cannot apply, if so."""
    form = on_off_form(program)
    if form is None:
        return "it needs on/off variables in the objective, and otherwise linear rows"
    if form.rest.atoms and not _has_convex_loss(program, form):
        return "it needs quadratic terms, and smooth convex functions of one affine term each"
    if form.row_count * (form.members + form.count) > MOST_ENTRIES:
        return "it holds the rows densely, and this model has too many"
    if curvature(form) is None:
        return "it needs an objective that is a sum of squares or strictly convex"
    return None


def _has_convex_loss(program: Program, form: OnOffForm) -> bool:
    """Within the bounds alone, since a tangent may be taken where a row is missed."""
    kinks = any(a.operator in ("abs", "max") for part in form.rest.nodes() for a in part.atoms)
    if kinks or form.loss is None or form.integer.any():
        return False
    try:
        epigraph(Workspace(program, program.lower, program.upper, assume=False), form.rest)
    except (UndecidedError, NonconvexError):
        return False
    return True


def is_fastest(program: Program) -> bool:
    """Whether it beats `qp` and the outer approximation. See `bench/qp.py default`."""
    form = on_off_form(program)
    if form is None or not form.is_large or form.row_count > MOST_ROWS:
        return False
    if form.loss is not None:  # perspective cuts do better on terms of one variable each
        return int(np.count_nonzero(form.loss.design)) > 2 * len(form.loss.offsets)
    if objection(program):
        return False
    switched = form.blocks.switch[form.owner] != NO_SWITCH
    split = switched & (plain_diagonal(form) > LEAST_SHARE * form.quadratic.diagonal)
    if form.integer.sum() + (switched & ~split).sum() > split.sum():
        return False
    # With little but fixed charges in a network of rows, rounding cuts close the gap.
    coupled = 2 * form.quadratic.coupled[split].sum() > split.sum()
    return bool(coupled or form.row_count <= min(split.sum() / 4, MOST_ROWS / 10))
