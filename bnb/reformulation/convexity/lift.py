"""Prove a model convex and rewrite it into pieces, or refuse it and name the row."""

from __future__ import annotations

import math
from itertools import repeat

import numpy as np
from scipy import sparse

from bnb.algebra.formula import Formula, of_atom, total
from bnb.common import InputError
from bnb.problems.model.program import Program, Row, linear_matrix
from bnb.reformulation.convexity import rules
from bnb.reformulation.convexity.cones import cone
from bnb.reformulation.convexity.quadratics import multiplied_out
from bnb.reformulation.convexity.squares import squares_of
from bnb.reformulation.convexity.witness import bulges
from bnb.reformulation.convexity.workspace import NonconvexError, UndecidedError, Workspace
from bnb.reformulation.definitions import Definition, relax_definitions
from bnb.reformulation.lifted.form import Assumed, Lifted, Pieces
from bnb.reformulation.lifted.propagation import implied_bounds

_ADVICE = "if you know that it is, pass --assume-convex (assume_convex=True)"
_PARTIAL = ("asin", "acos", "acosh", "atanh")


def lift(program: Program, assume_convex: bool = False) -> Lifted:
    """Raises InputError for a model that is not convex, or not provably so and not assumed so."""
    widened, definitions = relax_definitions(program)
    space = Workspace(widened, *implied_bounds(widened), assume_convex)
    assumptions = [
        f"row {program.row_names[definition.row]}"
        for definition in definitions
        if program.row_lower[definition.row] == program.row_upper[definition.row]
        and not _bound_is_idle(space, definition)
    ]
    cost = _objective(space, assumptions)
    first_rows = []
    unwatched: set[int] = set()
    for row, curved in widened.nonlinear_rows.items():
        if widened.row_lower[row] == -math.inf and widened.row_upper[row] == math.inf:
            unwatched |= _keep_defined(space, curved)
        for body in _sides(space, row):
            owner = f"row {program.row_names[row]}"
            space.sharing = len(body.atoms) > 1  # a row's only piece is to absorb its slack
            if widened.row_lower[row] == widened.row_upper[row]:
                owner += ", a nonlinear equality,"
            space.at_most_zero(cone(space, body) or _convex(space, body, owner, assumptions))
            first_rows.append(len(space.rows) - 1)
    absorbing = _absorb_slacks(space, first_rows)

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
        assumptions=tuple(dict.fromkeys(assumptions)),
        unwatched=tuple(sorted(unwatched)),
    )


def _objective(space: Workspace, assumptions: list[str]) -> Formula:
    """The epigraph of the minimised objective. A large matrix is spared becoming a formula."""
    program = space.program
    if program.nonlinear_objective.is_constant and sparse.triu(program.hessian, 1).nnz:
        pairs, affine, mark = program.objective_pairs(), program.objective_affine(), space.mark()
        try:
            signed = {pair: value * program.sign for pair, value in pairs.items()}
            cost = multiplied_out(space, signed, affine * program.sign)
        except (UndecidedError, NonconvexError):
            space.undo(mark)
        else:
            assumptions += ["the objective"] * space.leaned_on_assumption
            return cost
    return _convex(space, program.objective_formula() * program.sign, "the objective", assumptions)


def _keep_defined(space: Workspace, formula: Formula) -> set[int]:
    """A row with no sides still has a domain. Add its linear part; return the rest's columns."""
    rest: set[int] = set()
    for atom in formula.atoms:
        for argument, power in zip(atom.args, atom.powers or repeat(1.0), strict=False):
            rest |= _keep_defined(space, argument)
            one_sided = atom.operator == "log" or not power.is_integer()
            if one_sided and argument.is_affine:
                space.at_most_zero(-argument)
            elif (one_sided and space.range(argument)[0] < 0) or atom.operator in _PARTIAL:
                rest |= argument.columns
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
    if math.isinf(bound) or _never_positive(
        space, (definition.value - bound) * definition.direction
    ):
        return True
    if space.assume:
        return False
    raise InputError(
        f"cannot prove that row {program.row_names[definition.row]} is convex: this nonlinear "
        f"equality defines {program.names[column]}, whose bound may bind; remove the "
        "bound or, if you know that it never binds, pass --assume-convex (assume_convex=True)"
    )


def _convex(space: Workspace, formula: Formula, owner: str, assumptions: list[str]) -> Formula:
    """The epigraph of a whole row or objective."""
    mark = space.mark()
    space.leaned_on_assumption = False
    try:
        result = rules.epigraph(space, formula)
    except (UndecidedError, NonconvexError) as failure:
        space.undo(mark)
        exact = all(atom.is_quadratic for atom in formula.atoms)
        if isinstance(failure, NonconvexError) and exact:
            raise InputError(f"{owner} is non-convex: {failure}") from None
        if not exact and bulges(formula, space.lower, space.upper):
            cause = "it curves the wrong way between two points within the variables' bounds"
            raise InputError(f"{owner} is non-convex: {cause}") from None
        if not space.assume:
            raise InputError(f"cannot prove that {owner} is convex; {_ADVICE}") from None
        result = _assumed(space, formula)
    if space.leaned_on_assumption:
        assumptions.append(owner.partition(", ")[0])
    return result


def _assumed(space: Workspace, formula: Formula) -> Formula:
    """Split a convex sum into groups that share no variable: each of them is convex too."""
    groups: list[Formula] = []
    for atom, weight in formula.atoms.items():
        term = of_atom(atom, weight)
        joined = [group for group in groups if not group.columns.isdisjoint(term.columns)]
        groups = [group for group in groups if group.columns.isdisjoint(term.columns)]
        groups.append(total([*joined, term]))
    parts = [Formula(formula.constant, formula.linear)]
    for group in groups:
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
