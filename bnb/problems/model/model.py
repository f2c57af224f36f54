"""The user's own model, built from blocks of variables, from matrices or from a file."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from bnb.algebra.expressions import Expression, Inequality
from bnb.algebra.formula import Formula
from bnb.algebra.nonlinear import NonlinearInequality, formulas_of
from bnb.algebra.variables import Variables
from bnb.common import Floats, InputError, InvalidSolution, Solution
from bnb.problems.base import digest
from bnb.problems.model.matrices import broadcast, program_from_matrices
from bnb.problems.model.program import Program, Row
from bnb.problems.validation import whole_number
from bnb.protocols import Domain, Objective, Problem

Shape = int | Sequence[int]


class Model(Problem):
    """A convex MINLP, or a quadratic program that is non-convex only in its binaries.

    Declare blocks of variables with `binary`, `integer` and `continuous`, `add` inequalities on
    them, and `minimise` or `maximise`.
    """

    kind = "minlp"
    settings: tuple[str, ...] = ()

    def __init__(self) -> None:
        self._blocks: dict[str, tuple[int, ...]] = {}
        self._base: Program | None = None
        self._names: list[str] = []
        self._domain: tuple[list[float], list[float], list[bool]] = ([], [], [])
        self._rows: list[Row] = []
        self._objective = Formula()
        self._maximise = False

    @classmethod
    def from_program(
        cls, program: Program, blocks: Mapping[str, tuple[int, ...]] | None = None
    ) -> Self:
        """Wrap matrices. By default all the variables form one block, called `values`."""
        model = cls()
        model._blocks = dict(blocks or {"values": (len(program.names),)})
        model._base = program
        return model

    @classmethod
    def from_matrices(cls, cost: Any, **parts: Any) -> Self:
        """Optimise ``constant + cost·x + ½ x'·hessian·x`` over one block, called `x`.

        The keywords are `hessian`, `constant`, `maximise`; `matrix`, `row_lower`, `row_upper`,
        `row_names`; and `lower` (0), `upper` (infinite), `integer`, `binary`, `names`.
        """
        program = program_from_matrices(cost, parts)
        return cls.from_program(program, {"x": (len(program.names),)})

    def binary(self, name: str, shape: Shape = ()) -> Expression:
        return self._declare(name, shape, (0.0, 1.0), True)

    def integer(
        self, name: str, shape: Shape = (), lower: Any = 0.0, upper: Any = math.inf
    ) -> Expression:
        return self._declare(name, shape, (lower, upper), True)

    def continuous(
        self, name: str, shape: Shape = (), lower: Any = 0.0, upper: Any = math.inf
    ) -> Expression:
        """The bounds are numbers or arrays. None means no bound; `lower` is 0 unless given."""
        return self._declare(name, shape, (lower, upper), False)

    def add(self, inequality: Inequality | NonlinearInequality, name: str | None = None) -> None:
        """Add one row for each entry. Those of an array are called `name[0]`, `name[1]`, ..."""
        if not isinstance(inequality, Inequality | NonlinearInequality):
            raise InputError(
                "add takes an inequality or equation on variables, such as x.sum() <= 1, "
                f"not {type(inequality).__name__}"
            )
        bodies = self._own(inequality.expression)
        self._reopen()
        labels = _labels(name or f"c{len(self._rows)}", bodies.shape)
        for label, body in zip(labels, bodies.flat, strict=True):
            lower, upper = (
                side if math.isinf(side) else side - body.constant
                for side in (inequality.lower, inequality.upper)
            )
            self._rows.append(Row(label, Formula(0.0, body.linear, body.atoms), lower, upper))

    def minimise(self, objective: Any) -> None:
        self._set_objective(objective, maximise=False)

    def maximise(self, objective: Any) -> None:
        self._set_objective(objective, maximise=True)

    def value(self, expression: Any, solution: Solution) -> Any:
        """A variable's or expression's value in a result's solution: a number or an array."""
        x, formulas = self.array(solution), self._own(expression)
        values = np.array([formula.evaluate(x) for formula in formulas.flat], dtype=float)
        return values.reshape(formulas.shape) if formulas.shape else float(values[0])

    @cached_property
    def program(self) -> Program:
        """The model as matrices."""
        return self._base or Program.from_formulas(
            self._names, self._domain, self._rows, self._objective, self._maximise
        )

    def _declare(self, name: str, shape: Shape, bounds: tuple[Any, Any], whole: bool) -> Expression:
        if not isinstance(name, str) or not name:
            raise InputError(f"a block of variables needs a name first, not {name!r:.40}")
        if name in self._blocks:
            raise InputError(f"there is already a block of variables called {name}")
        lengths = shape if isinstance(shape, Sequence) else (shape,)
        shape = tuple(whole_number(f"the size of {name}", length) for length in lengths)
        lower = broadcast(f"the lower bound of {name}", bounds[0], shape, -math.inf)
        upper = broadcast(f"the upper bound of {name}", bounds[1], shape, math.inf)
        self._reopen()
        start = len(self._names)
        self._blocks[name] = shape
        self._names += _labels(name, shape)
        self._domain[0].extend(lower.ravel().tolist())
        self._domain[1].extend(upper.ravel().tolist())
        self._domain[2].extend([whole] * lower.size)
        return Expression.of_columns(np.arange(start, len(self._names)).reshape(shape))

    def _own(self, expression: Any) -> Any:
        formulas = formulas_of(expression)
        size = len(self._base.names if self._base else self._names)
        if any(max(formula.columns, default=-1) >= size for formula in formulas.flat):
            raise InputError("an expression uses variables of another model")
        return formulas

    def _set_objective(self, objective: Any, maximise: bool) -> None:
        formulas = self._own(objective)
        if formulas.size != 1:
            raise InputError(f"the objective has the shape {formulas.shape}: sum it to one entry")
        self._reopen()
        self._objective, self._maximise = formulas.item(), maximise

    def _reopen(self) -> None:
        """Get ready for a change: drop what was derived, and unpack matrices into rows."""
        for derived in ("program", "variables"):
            self.__dict__.pop(derived, None)
        if (base := self._base) is not None:
            self._base = None
            self._names = list(base.names)
            self._domain = (base.lower.tolist(), base.upper.tolist(), base.integer.tolist())
            self._rows = base.rows()
            self._objective, self._maximise = base.objective_formula(), base.maximise

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return dict(self._blocks)

    @cached_property
    def variables(self) -> Variables:
        """The blocks by name. Single variables can be looked up by their names too."""
        return _NamedVariables(self.blocks(), self._base.names if self._base else self._names)

    def domain(self) -> Domain:
        program = self.program
        lower = np.where(program.integer, np.ceil(program.lower - 1e-9) + 0.0, program.lower)
        upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper)
        return Domain(lower, upper, program.integer.copy())

    def objective_traits(self) -> Objective:
        program = self.program
        determined = bool(program.integer.all())
        return Objective(
            maximise=program.maximise,
            integral=program.has_integral_objective(),
            determined=determined,
            relative_tolerance=1e-9 if determined else 1e-6,
            absolute_tolerance=(1e-9 if determined else 1e-7) * program.objective_unit(),
        )

    def array(self, solution: Solution) -> Floats:
        """A solution's values in column order. Raises InvalidSolution."""
        names = self.program.names
        values = solution.get("values") if isinstance(solution, Mapping) else None
        if isinstance(values, Mapping):
            for name in names:
                if name not in values:
                    raise InvalidSolution(f"the solution has no value for {name}")
            if len(values) > len(names):
                extra = min(map(str, set(values) - set(names)))
                raise InvalidSolution(f"the model has no variable called {extra}")
            values = [values[name] for name in names]
        try:
            x = np.asarray(values)
        except ValueError:
            x = np.zeros(0)
        if x.shape != (len(names),) or x.dtype.kind not in "fiub" or not np.isfinite(x).all():
            raise InvalidSolution("the solution's 'values' must give a number for every variable")
        return x.astype(float)

    def evaluate(self, solution: Solution) -> float:
        x = self.array(solution)
        if (cause := self.program.violation(x)) is not None:
            raise InvalidSolution(cause)
        return self.program.sign * self.program.objective_value(x)

    def values(self, solution: Solution, block: str) -> Floats:
        return self.array(solution)[self.variables.span(block)].reshape(self._blocks[block])

    def solution_at(self, x: Floats) -> Solution | None:
        program = self.program
        x = np.clip(x[: len(program.names)], program.lower, program.upper)
        return {"values": np.where(program.integer, np.rint(x), x) + 0.0}

    def describe(self, solution: Solution) -> Solution:
        program = self.program
        entries = zip(program.names, self.array(solution).tolist(), program.integer, strict=True)
        return {"values": {name: round(v) if whole else v for name, v, whole in entries}}

    def fingerprint(self) -> str:
        data: dict[str, Any] = {"problem": self.kind}
        for field in dataclasses.fields(self.program):
            value = getattr(self.program, field.name)
            if hasattr(value, "indptr"):
                data[f"{field.name} places"] = np.r_[value.indptr, value.indices].astype(np.int64)
                value = value.data
            data[field.name] = value
        return digest(data)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}{list(shape)}" for name, shape in self._blocks.items())
        return f"<Model: {shapes}>"


class _NamedVariables(Variables):
    def __init__(self, shapes: Mapping[str, tuple[int, ...]], names: Sequence[str]) -> None:
        super().__init__(shapes)
        self._names = tuple(names)
        self._columns = {name: column for column, name in enumerate(names)}

    def __getitem__(self, name: str) -> Expression:
        if name in self.shapes or name not in self._columns:
            return super().__getitem__(name)
        return Expression.of_columns(np.array(self._columns[name]))

    def label(self, column: int) -> str:
        return self._names[column] if column < len(self._names) else super().label(column)


def _labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(shape)]
