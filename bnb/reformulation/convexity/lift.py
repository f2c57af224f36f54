"""Rewrite a model into convex pieces where it is convex, and into exact terms elsewhere."""

from __future__ import annotations

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnb.algebra.formula import Atom, Formula, of_atom, total
from bnb.algebra.matrices import linear_matrix
from bnb.limits import spend
from bnb.problems.model.program import Program, Row
from bnb.reformulation.convexity import rules
from bnb.reformulation.convexity.cones import cone
from bnb.reformulation.convexity.quadratics import large_convex_objective, multiplied_out
from bnb.reformulation.convexity.squares import squares_of
from bnb.reformulation.convexity.witness import bulges
from bnb.reformulation.convexity.workspace import NonconvexError, UndecidedError, Workspace
from bnb.reformulation.definitions import Definition, relax_definitions
from bnb.reformulation.lifted.form import Assumed, Lifted, Pieces
from bnb.reformulation.lifted.propagation import implied_bounds
from bnb.reformulation.lifted.terms import Choices, Terms
from bnb.reformulation.nonconvex.choices import lift_choice
from bnb.reformulation.nonconvex.exact import atom_exactly, exactly
from bnb.reformulation.nonconvex.implied import implied_rows

_PARTIAL = ("asin", "acos", "acosh", "atanh")


class _Findings(NamedTuple):
    """The rows (or "the objective") that were not proven convex."""

    assumed: list[str]
    nonconvex: list[str]


def lift(program: Program, assume_convex: bool = False) -> Lifted:
    """With `assume_convex`, only what is shown not to be convex becomes exact terms."""
    space, definitions, doubtful = _with_definitions(program, assume_convex)
    widened = space.program
    findings = _Findings([f"row {program.row_names[each.row]}" for each in doubtful], [])
    cost = _objective(space, findings)
    first_rows: list[int] = []
    unwatched: set[int] = set()
    for row, curved in widened.nonlinear_rows.items():
        spend()
        if widened.row_lower[row] == -math.inf and widened.row_upper[row] == math.inf:
            unwatched |= _keep_defined(space, curved)
        elif not lift_choice(space, row):
            first_rows += _row(space, row, findings)
    _deep_atoms(space, findings)
    absorbing = _absorb_slacks(space, first_rows)
    implied = implied_rows(space)
    space.rows += implied
    terms, choices = Terms.from_table(space.terms), Choices.of(space.sets, space.gaps)

    size = len(space.lower)
    linear = np.setdiff1d(np.arange(len(program.row_names)), list(program.nonlinear_rows))
    old = widened.matrix[linear]
    old = sparse.csr_array((old.data, old.indices, old.indptr), shape=(len(linear), size))
    new = linear_matrix([row.body for row in space.rows], size)
    pieces = Pieces.from_table(space.pieces)
    return Lifted(
        lower=np.array(space.lower),
        upper=np.array(space.upper),
        integer=np.pad(program.integer, (0, size - len(program.names))),
        matrix=sparse.csr_array(sparse.vstack([old, new], format="csr")),
        row_lower=np.r_[widened.row_lower[linear], [r.lower - r.body.constant for r in space.rows]],
        row_upper=np.r_[widened.row_upper[linear], [r.upper - r.body.constant for r in space.rows]],
        cost=linear_matrix([cost], size).toarray()[0],
        offset=cost.constant,
        pieces=pieces,
        absorbing=np.isin(pieces.out, absorbing),
        meanings=tuple(space.meanings.items()),
        assumed=tuple(space.assumed),
        definitions=definitions,
        assumptions=tuple(dict.fromkeys(findings.assumed)),
        unwatched=tuple(sorted(unwatched)),
        terms=terms,
        choices=choices,
        nonconvex=tuple(dict.fromkeys(findings.nonconvex)),
        implied_rows=len(implied),
    )


def _with_definitions(
    program: Program, assume: bool
) -> tuple[Workspace, tuple[Definition, ...], list[Definition]]:
    """Widen the equalities that only define a variable, unless its own bound may bind.

    On the user's word those are widened too; they are returned last.
    """
    barred: list[int] = []
    while True:
        widened, definitions = relax_definitions(program, barred)
        space = Workspace(widened, *implied_bounds(widened), assume)
        doubtful = [
            definition
            for definition in definitions
            if program.row_lower[definition.row] == program.row_upper[definition.row]
            and not _bound_is_idle(space, definition)
        ]
        if assume or not doubtful:
            return space, definitions, doubtful
        barred += [definition.column for definition in doubtful]


def _row(space: Workspace, row: int, findings: _Findings) -> list[int]:
    """Add a nonlinear row. Returns the places of its convex sides among the new rows."""
    program, places = space.program, []
    owner, sides = f"row {program.row_names[row]}", _sides(space, row)
    space.owner = owner
    whole, assumed = space.mark(), len(findings.assumed)
    space.sharing = len(sides[0].atoms) > 1  # a row's only piece is to absorb its slack
    for body in sides:
        result = cone(space, body) or _convex(space, body, owner, findings)
        if result is not None:
            space.at_most_zero(result)
            places.append(len(space.rows) - 1)
    if len(places) == len(sides):
        return places
    findings.nonconvex.append(owner)
    space.sharing = True
    if len(sides) == 1:
        space.at_most_zero(_spatial(space, sides[0]))
        return []
    # Terms of one variable have both their envelopes anyway; others may gain from a convex side.
    if all(len(of_atom(atom).columns) == 1 for atom in sides[0].atoms):
        space.undo(whole)
        del findings.assumed[assumed:], places[:]
    body = exactly(space, program.row_formula(row))
    space.rows.append(Row("", body, program.row_lower[row], program.row_upper[row]))
    return places


def _deep_atoms(space: Workspace, findings: _Findings) -> None:
    """Lift what was deferred, one level at a time. Each may defer the level below it."""
    space.sharing = True
    for column, atom, sign, lenient, owner in space.deferred:
        space.owner = owner
        if not sign:
            space.rows.append(Row("", atom_exactly(space, atom, lenient) - column, 0.0, 0.0))
            continue
        mark = space.mark()
        try:
            space.at_most_zero(rules.term(space, atom, sign) - column)
        except (UndecidedError, NonconvexError):
            space.undo(mark)
            findings.nonconvex.append(owner)
            space.spatial = space.nested = True
            space.at_most_zero(rules.term(space, atom, sign) - column)
            space.spatial = space.nested = False


def _spatial(space: Workspace, formula: Formula) -> Formula:
    """The epigraph of a function that is not convex."""
    space.spatial = True
    result = rules.epigraph(space, formula)
    space.spatial = False
    return result


def _objective(space: Workspace, findings: _Findings) -> Formula:
    """The epigraph of the minimised objective. A large matrix is spared becoming a formula."""
    program = space.program
    if (cost := large_convex_objective(space)) is not None:
        return cost
    if program.nonlinear_objective.is_constant and sparse.triu(program.hessian, 1).nnz:
        signed = {pair: value * program.sign for pair, value in program.objective_pairs().items()}
        affine, mark = program.objective_affine() * program.sign, space.mark()
        for spatial in (False,) if space.assume else (False, True):
            space.spatial = spatial
            try:
                cost = multiplied_out(space, dict(signed), affine)
            except (UndecidedError, NonconvexError):
                space.undo(mark)
                continue
            finally:
                space.spatial = False
            findings.assumed.extend(["the objective"] * space.leaned_on_assumption)
            findings.nonconvex.extend(["the objective"] * spatial)
            return cost
    formula = program.objective_formula() * program.sign
    if (result := _convex(space, formula, "the objective", findings)) is not None:
        return result
    findings.nonconvex.append("the objective")
    return _spatial(space, formula)


def _keep_defined(space: Workspace, formula: Formula) -> set[int]:
    """A row with no sides still has a domain. Add its linear part; return the rest's columns."""
    rest: set[int] = set()

    def visit(atom: Atom) -> None:
        for argument, power in zip(atom.args, atom.powers or repeat(1.0), strict=False):
            one_sided = atom.operator == "log" or not power.is_integer()
            if one_sided and argument.is_affine:
                space.at_most_zero(-argument)
            elif (one_sided and space.range(argument)[0] < 0) or atom.operator in _PARTIAL:
                rest.update(argument.columns)

    formula.bottom_up({}, visit)
    return rest


def _sides(space: Workspace, row: int) -> list[Formula]:
    """The functions that the row keeps at or below zero. A range loses a side that never binds."""
    program = space.program
    body, lower, upper = program.row_formula(row), program.row_lower[row], program.row_upper[row]
    sides = [body - upper] if upper < math.inf else []
    sides += [-body + lower] if lower > -math.inf else []
    if len(sides) < 2:
        return sides
    binding = [side for side in sides if not _never_positive(space, side)]
    return binding or sides[:1]


def _never_positive(space: Workspace, formula: Formula) -> bool:
    if space.range(formula)[1] <= 0:
        return True
    squares = Formula(atoms={a: w for a, w in formula.atoms.items() if a.is_quadratic})
    linear = {j: c for j, c in formula.linear.items() if j in squares.columns}
    quadratic = Formula(0.0, linear, squares.atoms)
    rest = space.range(formula - quadratic)[1]
    return rest < math.inf and squares_of(-quadratic - rest) is not None


def _bound_is_idle(space: Workspace, definition: Definition) -> bool:
    """Whether the defined variable's own bound can never stop it short of its row."""
    program, column = space.program, definition.column
    bound = program.lower[column] if definition.direction < 0 else program.upper[column]
    return math.isinf(bound) or _never_positive(
        space, (definition.value - bound) * definition.direction
    )


def _convex(space: Workspace, formula: Formula, owner: str, findings: _Findings) -> Formula | None:
    """The epigraph of a whole row or objective, if that is proven or assumed to be convex."""
    mark = space.mark()
    space.leaned_on_assumption = False
    try:
        result = rules.epigraph(space, formula)
    except (UndecidedError, NonconvexError) as failure:
        space.undo(mark)
        if not space.assume:
            return None
        if all(atom.is_quadratic for atom in formula.atoms):
            if isinstance(failure, NonconvexError):
                return None
        elif bulges(formula, space.lower, space.upper):
            return None
        result = _assumed(space, formula)
    if space.leaned_on_assumption:
        findings.assumed.append(owner)
    return result


def _assumed(space: Workspace, formula: Formula) -> Formula:
    """Split a convex sum into groups that share no variable: each of them is convex too."""
    terms = [of_atom(atom, weight) for atom, weight in formula.atoms.items()]
    uses = linear_matrix(
        [Formula(0.0, dict.fromkeys(t.columns, 1.0)) for t in terms], len(space.lower)
    )
    graph = sparse.block_array([[None, uses], [uses.T, None]])
    groups: dict[int, list[Formula]] = {}
    for term, label in zip(terms, connected_components(graph)[1].tolist(), strict=False):
        groups.setdefault(label, []).append(term)
    parts = [Formula(formula.constant, formula.linear)]
    for group in map(total, groups.values()):
        mark = space.mark()
        try:
            parts.append(rules.epigraph(space, group))
        except (UndecidedError, NonconvexError):
            space.undo(mark)
            parts.append(space.column(group))
            space.assumed.append(Assumed(len(space.lower) - 1, group))
    space.leaned_on_assumption = True
    return total(parts)


def _absorb_slacks(space: Workspace, rows: list[int]) -> list[int]:
    """Where a row has a single piece, of its own, make it an equality and return that column.

    What a binary implies for the rest of the row then shows in the piece's column, where it
    strengthens the tangents.
    """
    outs = {int(piece[1]) for piece in space.pieces}
    absorbing = []
    for index in rows:
        body = space.rows[index].body
        own = [column for column in body.linear if column in outs]
        if len(own) == 1 and space.uses[own[0]] == 1:
            space.rows[index] = Row("", body, 0.0, 0.0)
            rest = Formula(body.constant, {**body.linear, own[0]: 0.0})
            del space.meanings[own[0]]
            space.meanings[own[0]] = rest * (-1 / body.linear[own[0]])
            absorbing += own
    return absorbing
