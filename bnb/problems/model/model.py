"""The user's own model, built from blocks of variables, from matrices or from a file."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.algebra.formula import Formula, columns_of
from bnb.algebra.nonlinear import Nonlinear
from bnb.algebra.printing import Names, entry_name
from bnb.algebra.symbolic import packed
from bnb.algebra.variables import Variables, View
from bnb.common import Floats, InputError, InvalidSolution, Solution
from bnb.problems.model import entries, logic, statements
from bnb.problems.model.fingerprint import fingerprint
from bnb.problems.model.listing import listing
from bnb.problems.model.matrices import broadcast, program_from_matrices
from bnb.problems.model.program import INFINITE, Program, Row
from bnb.problems.model.tolerances import Tolerances
from bnb.problems.validation import whole_number
from bnb.protocols import Domain, Objective, Problem

Shape = int | Sequence[int]


class Model(Problem):
    """A mixed-integer nonlinear program, convex or not.

    Declare blocks of variables with `binary`, `integer` and `continuous`, `add` inequalities on
    them, and `minimise` or `maximise`.
    """

    kind = "minlp"
    no_limit = INFINITE
    """Bounds from this size on are left out of the search. Its solutions must still meet them."""
    settings: tuple[str, ...] = ()
    guess: Floats | None = None
    """A file's initial values, NaN where it has none. They need not be feasible."""

    def __init__(self) -> None:
        self._blocks: dict[str, tuple[int, ...]] = {}
        self._views: dict[str, Any] = {}
        self._base: Program | None = None
        self._names: list[str] = []
        self._source = Names(self._names)
        self._taken: set[str] = set()
        self._domain: tuple[list[float], list[float], list[bool]] = ([], [], [])
        self._rows: list[Row] = []
        self._places: dict[str, int] = {}
        self._senses: dict[str, tuple[bool, bool]] = {}
        """Which sides a row had before `set_rhs` first changed it, perhaps to infinity."""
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

    def with_program(self, program: Program) -> Self:
        """Other matrices on the same variables, with the class and attributes that plugins read."""
        model = copy.copy(self)
        for derived in ("program", "tolerances", "variables"):
            vars(model).pop(derived, None)
        vars(model).update(vars(Model.from_program(program, self._blocks)), _views=self._views)
        return model

    def name_views(self, views: Mapping[str, Any]) -> None:
        """Let plugins find arrays of variables' names and of numbers, as if they were blocks."""
        self._views = dict(views)
        self.__dict__.pop("variables", None)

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

    def semicontinuous(
        self, name: str, shape: Shape = (), *, lower: Any, upper: Any = None, integer: bool = False
    ) -> Expression:
        """Variables that are zero, or else between the bounds. Each gets a row, `NAME_semi`."""
        block = self._declare(name, shape, (lower, upper), integer)
        low, high, _ = self._domain
        for j in block.columns.ravel().tolist():
            low[j], high[j], rows = logic.semicontinuous(self._names[j], j, low[j], high[j])
            for row in rows:
                self.add(statements.comparison(row), None if row.name in self._places else row.name)
        return block

    def add_sos1(self, variables: Any, name: str | None = None) -> None:
        """At most one of the variables is nonzero. A matrix gives one set for each of its rows."""
        self.add(statements.ordered_sets(self._own(variables), 1, None, name or "given"), name)

    def add_sos2(self, variables: Any, name: str | None = None, weights: Any = None) -> None:
        """At most two are nonzero, and those are neighbours: as given, or in order of `weights`."""
        self.add(statements.ordered_sets(self._own(variables), 2, weights, name or "given"), name)

    def add_indicator(self, switch: Any, inequality: Any, name: str | None = None) -> None:
        """Add rows that hold only where the switch, a binary `b` or `1 - b`, is 1."""
        switches = self._own(switch)
        self._unpack()
        self.add(statements.indicators(switches, inequality, self._own, self._is_binary), name)

    def _is_binary(self, column: int) -> bool:
        lower, upper, integer = (part[column] for part in self._domain)
        return bool(integer and lower >= 0 and upper <= 1)

    def add(self, inequality: Any, name: str | None = None) -> None:
        """Add one row for each entry. Those of an array or list are `name[0]`, `name[1]`, ..."""
        if not isinstance(name, str | None):
            raise InputError(f"the name of a row is text, not {name!r:.40}")
        parts = [
            ((*place, *at), (body, part.lower, part.upper))
            for place, part in entries.inequalities(inequality)
            for at, body in np.ndenumerate(self._own(part.expression))
        ]
        self._unpack()
        stem = name or f"c{len(self._rows)}"
        while clash := [n for at, _ in parts if (n := entry_name(stem, at)) in self._places]:
            if name:
                raise InputError(f"there is already a row called {clash[0]}")
            stem += "_"
        rows = [entries.row_of(entry_name(stem, at), *part) for at, part in parts]
        self._reopen()
        self._places.update((row.name, k) for k, row in enumerate(rows, len(self._rows)))
        self._rows += rows

    def set_bounds(self, variables: Any, lower: Any = ..., upper: Any = ...) -> None:
        """Change the bounds of variables, given as they are or by name. None means no bound."""
        if isinstance(variables, str):
            variables = self.variables[variables]
        if not isinstance(variables := packed(variables), Expression):
            raise InputError(f"set_bounds takes variables, not {type(variables).__name__}")
        self._own(variables)
        self._unpack()
        columns = variables.columns.ravel().tolist()
        sides = [
            [self._domain[k][j] for j in columns]
            if value is ...
            else broadcast(word, value, variables.shape, endless).ravel().tolist()
            for k, word, value, endless in (
                (0, "lower", lower, -math.inf),
                (1, "upper", upper, math.inf),
            )
        ]
        entries.check_sides("variable", (self._names[j] for j in columns), *sides)
        self._reopen()
        for column, low, high in zip(columns, *sides, strict=True):
            self._domain[0][column], self._domain[1][column] = low, high

    def set_rhs(self, name: str, value: Any = ..., *, lower: Any = ..., upper: Any = ...) -> None:
        """Change the right-hand side of a row or an array of rows, or name the side to change."""
        if (value is ...) == (lower is ... and upper is ...):
            raise InputError("set_rhs takes either a right-hand side, or lower and upper")
        self._unpack()
        places = entries.rows_called(name, self._places)
        rows = [self._rows[place] for place in places.flat]
        for row in rows:
            if logic.is_logical(row, self._is_binary):
                raise InputError(f"row {row.name} is a set or an indicator, with no side to change")
        senses = [
            self._senses.get(row.name, (row.lower > -math.inf, row.upper < math.inf))
            for row in rows
        ]
        sides = np.array([row[2:] for row in rows])
        for k, side in enumerate((lower, upper)):
            if side is not ...:
                sides[:, k] = broadcast("a side", side, places.shape, (-math.inf, math.inf)[k]).flat
        if value is not ...:
            for row, (below, above) in zip(rows, senses, strict=True):
                if below == above and row.lower != row.upper:
                    raise InputError(f"row {row.name} has two sides or none: give lower or upper")
            values = broadcast("the right-hand side", value, places.shape, math.nan)
            sides = np.where(senses, values.reshape(-1, 1), sides)
        entries.check_sides("row", (row.name for row in rows), *sides.T)
        self._reopen()
        for place, row, sense, (low, high) in zip(places.flat, rows, senses, sides, strict=True):
            self._rows[place] = row._replace(lower=float(low), upper=float(high))
            self._senses.pop(row.name, None)
            if value is not ...:
                self._senses[row.name] = sense

    def minimise(self, objective: Any) -> None:
        self._set_objective(objective, maximise=False)

    def maximise(self, objective: Any) -> None:
        self._set_objective(objective, maximise=True)

    minimize, maximize = minimise, maximise

    def value(self, expression: Any, solution: Solution) -> Any:
        """A variable's or expression's value in a result's solution: a number or an array."""
        values = Nonlinear(self._own(expression)).evaluate(self.array(solution))
        return values if values.shape else float(values)

    @cached_property
    def program(self) -> Program:
        """The model as matrices."""
        return self._base or Program.from_formulas(
            self._names, self._domain, self._rows, self._objective, self._maximise
        )

    @cached_property
    def tolerances(self) -> Tolerances:
        return Tolerances(self.program)

    def _declare(self, name: str, shape: Shape, bounds: tuple[Any, Any], whole: bool) -> Expression:
        if not isinstance(name, str) or not name:
            raise InputError(f"a block of variables needs a name first, not {name!r:.40}")
        if name in self._blocks:
            raise InputError(f"there is already a block of variables called {name}")
        lengths = shape if isinstance(shape, Sequence) else (shape,)
        shape = tuple(whole_number(f"the size of {name}", length) for length in lengths)
        lower = broadcast(f"the lower bound of {name}", bounds[0], shape, -math.inf)
        upper = broadcast(f"the upper bound of {name}", bounds[1], shape, math.inf)
        names = entries.labels(name, shape)
        entries.check_sides("variable", names, lower.flat, upper.flat)
        self._unpack()
        if clash := self._taken.intersection(names):
            raise InputError(f"there is already a variable called {min(clash)}")
        self._reopen()
        self.__dict__.pop("variables", None)
        start = len(self._names)
        self._blocks[name] = shape
        self._names += names
        self._taken.update(names)
        self._domain[0].extend(lower.ravel().tolist())
        self._domain[1].extend(upper.ravel().tolist())
        self._domain[2].extend([whole] * lower.size)
        columns = np.arange(start, len(self._names)).reshape(shape)
        return Expression.of_columns(columns, frozenset({self._source}))

    def _own(self, expression: Any) -> Any:
        """Its formulas. Another model's variables will do only if they have our names."""
        array = Nonlinear.of(expression)
        names = self._base.names if self._base else self._names
        others = [s.names for s in array.sources if isinstance(s, Names) and s.names is not names]
        for j in columns_of(array.formulas.flat):
            if j >= len(names) or any(j < len(other) and other[j] != names[j] for other in others):
                raise InputError("an expression uses variables of another model")
        return array.formulas

    def _set_objective(self, objective: Any, maximise: bool) -> None:
        formulas = self._own(objective)
        if formulas.size != 1:
            raise InputError(f"the objective has the shape {formulas.shape}: sum it to one entry")
        if not formulas.item().is_finite:
            raise InputError("the objective has a coefficient that is not a finite number")
        self._reopen()
        self._objective, self._maximise = formulas.item(), maximise

    def _reopen(self) -> None:
        """Get ready for a change that will not be refused."""
        self._unpack()
        for derived in ("program", "tolerances"):
            self.__dict__.pop(derived, None)

    def _unpack(self) -> None:
        """Turn matrices into rows. Until `_reopen`, they still stand for the model."""
        if (base := self._base) is not None:
            self._base, self.__dict__["program"] = None, base
            self._names += base.names
            self._taken.update(base.names)
            self._places = {name: place for place, name in enumerate(base.row_names)}
            self._domain = (base.lower.tolist(), base.upper.tolist(), base.integer.tolist())
            self._rows = base.rows()
            self._objective, self._maximise = base.written.formula, base.maximise

    def blocks(self) -> dict[str, tuple[int, ...]]:
        return dict(self._blocks)

    @cached_property
    def variables(self) -> Variables:
        """The blocks by name. Single variables can be looked up by their names too."""
        names = self._base.names if self._base else self._names
        return _NamedVariables(self.blocks(), names, self._views)

    def domain(self) -> Domain:
        lower, upper = self.tolerances.bounds
        return Domain(lower.copy(), upper.copy(), self.program.integer.copy())

    def objective_traits(self) -> Objective:
        program = self.program
        determined, step = bool(program.integer.all()), program.objective_step()
        return Objective(
            maximise=program.maximise,
            integral=step is not None,
            step=step or 1.0,
            determined=determined,
            relative_tolerance=1e-9 if determined else 1e-6,
            absolute_tolerance=self.tolerances.noise(),
        )

    def noise(self, solution: Solution) -> float:
        return self.tolerances.noise(self.array(solution))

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
        return self.tolerances.value(self.array(solution))

    def values(self, solution: Solution, block: str) -> Floats:
        return self.array(solution)[self.variables.span(block)].reshape(self._blocks[block])

    def solution_at(self, x: Floats) -> Solution | None:
        program = self.program
        x = np.clip(x[: len(program.names)], program.lower, program.upper)
        return {"values": np.where(program.integer, np.rint(x), x) + 0.0}

    def describe(self, solution: Solution) -> Solution:
        program = self.program
        x = self.tolerances.judge(self.array(solution)).x
        triples = zip(program.names, x.tolist(), program.integer, strict=True)
        return {"values": {name: round(v) if whole else v for name, v, whole in triples}}

    def fingerprint(self) -> str:
        return fingerprint(self.kind, self.program)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}{list(shape)}" for name, shape in self._blocks.items())
        return f"<Model: {shapes}>"

    def __str__(self) -> str:
        return listing(self.program, self._blocks) if self._base or self._names else repr(self)


class _NamedVariables(Variables):
    def __init__(
        self, shapes: Mapping[str, tuple[int, ...]], names: Sequence[str], views: Mapping[str, Any]
    ) -> None:
        super().__init__(shapes)
        self._names, self._entries = tuple(names), views
        self._views: dict[str, View] = {}
        self._columns = {name: column for column, name in enumerate(names)}
        self._source = frozenset({Names(self._names)})

    def _sources(self, name: str) -> frozenset[Any]:
        return super()._sources(name) | self._source

    def view(self, name: str) -> View | None:
        if name in self.shapes or not (name in self._entries or name in self._columns):
            return None
        if name not in self._views:
            given = np.array(self._entries.get(name, name), dtype=object)
            columns = [self._columns[e] if isinstance(e, str) else -1 for e in given.flat]
            constants = [0.0 if isinstance(e, str) else e for e in given.flat]
            parts = np.array(columns, np.int64), np.array(constants, float)
            self._views[name] = View(parts[0].reshape(given.shape), parts[1].reshape(given.shape))
        return self._views[name]

    def __getitem__(self, name: str) -> Expression:
        if (view := self.view(name)) is None:
            return super().__getitem__(name)
        columns = view.columns[..., None]
        weights, constants = (columns >= 0).astype(float), view.constants.copy()
        return Expression(columns.clip(min=0), weights, constants, None, self._source)

    def label(self, column: int) -> str:
        return self._names[column] if column < len(self._names) else super().label(column)
