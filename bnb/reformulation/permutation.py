"""A program with its rows and columns in a random order, so that a seed changes the search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.algebra.formula import Atom, Formula, affine, of_atom, product, total
from bnb.algebra.matrices import tidy
from bnb.common import Ints
from bnb.problems.model.objective import FactoredObjective
from bnb.reformulation.postsolve import Presolved


def permute(presolved: Presolved, seed: int) -> Presolved:
    program, rng = presolved.program, np.random.default_rng(seed)
    columns, rows = rng.permutation(len(program.names)), rng.permutation(len(program.row_names))
    place, row_place = np.argsort(columns), np.argsort(rows)
    rename, written = _Renaming(place), program.written
    objective = FactoredObjective(
        written.offset,
        written.cost[columns],
        tidy(written.hessian[columns][:, columns]),
        written.squares._replace(matrix=tidy(written.squares.matrix[:, columns])),
        rename(written.rest),
    )
    bodies = {row_place.item(row): rename(body) for row, body in program.nonlinear_rows.items()}
    permuted = replace(
        program,
        names=tuple(program.names[j] for j in columns.tolist()),
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        row_names=tuple(program.row_names[i] for i in rows.tolist()),
        matrix=tidy(program.matrix[rows][:, columns]),
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        nonlinear_rows=dict(sorted(bodies.items())),
    ).with_objective(objective, program.is_multiplied_out)
    zeros = np.zeros(len(place))
    return presolved.then(permuted, ColumnMap(place, zeros + 1, zeros, zeros))


class _Renaming:
    """Gives a formula in which column j has the number `place[j]`."""

    def __init__(self, place: Ints) -> None:
        self._place = place
        self._known: dict[Atom, Formula] = {}

    def __call__(self, formula: Formula) -> Formula:
        formula.bottom_up(self._known, self._atom)
        return self._sum(formula)

    def _sum(self, formula: Formula) -> Formula:
        index, value = formula.arrays()
        order = np.argsort(self._place[index])
        linear = affine(formula.constant, self._place[index][order], value[order])
        curved = [self._known[atom] * weight for atom, weight in formula.atoms.items()]
        return total([linear, *curved]) if curved else linear

    def _atom(self, atom: Atom) -> Formula:
        arguments = tuple(map(self._sum, atom.args))
        if atom.operator == "product":  # its factors are kept in the order of their columns
            return product(zip(arguments, atom.powers, strict=True))
        return of_atom(atom._replace(args=arguments))
