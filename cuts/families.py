"""Calling cut families, and turning what they yield into rows."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from bnb.algebra.cut import AnyInequality, Convex, ConvexInequality, Cut
from bnb.algebra.rows import Row, rows_of
from bnb.algebra.variables import Variables
from bnb.common import Floats, InputError, PluginError
from bnb.search.plugins import Plugin
from bnb.search.point import Point
from bnb.search.translation import Translation


def _own_rows(cut: Cut, variables: Variables) -> list[Row]:
    inequality = cut.inequality
    if not isinstance(inequality, ConvexInequality):
        variables.refuse_foreign(inequality.expression)
    else:
        variables.refuse_foreign(inequality.function.variables)
        variables.refuse_foreign(inequality.limit)
    return rows_of(inequality)


class FixedRows:
    """Inequalities that were handed over as they are, in place of a family."""

    def __init__(self, name: str, inequality: Any, variables: Variables) -> None:
        self.name = name
        self.cut = inequality if isinstance(inequality, Cut) else Cut(inequality)
        rows = _own_rows(self.cut, variables)
        self.needs = variables.blocks_of(column for row in rows for column in row.columns)

    def separate(self, point: Point) -> Iterator[Cut]:
        yield self.cut


class Family(Plugin):
    """A cut family or lazy constraint. Without `needs` it sees the problem's first block.

    With `needs = "*"` it sees them all.
    """

    def __init__(self, plugin: Any, kind: str, translation: Translation) -> None:
        super().__init__(plugin, kind, translation)
        variables = translation.problem.variables
        if not callable(getattr(self.target, "separate", None)):
            raise InputError(f"{self} has no method separate(point)")
        self.needs = self._blocks("needs", tuple(variables)[:1])
        if self.needs == ("*",):
            hidden = "_auxiliary" if kind == "constraint" else None
            self.needs = tuple(block for block in variables if block != hidden)
        self.needs = tuple({b: None for name in self.needs for b in variables.blocks_behind(name)})
        for block in self.needs:
            if block not in variables:
                raise InputError(
                    f"{self} needs the block {block!r}; this problem has: {', '.join(variables)}"
                )
        self.columns = max((variables.span(block).stop for block in self.needs), default=0)
        self._variables = variables
        self.required = False
        self.audit: Callable[[Family, list[Row]], None] | None = None
        """Sees the rows of each call, and raises if the run cannot take them."""

    def _blocks(self, attribute: str, default: tuple[str, ...]) -> tuple[str, ...]:
        blocks = getattr(self.target, attribute, default)
        return (blocks,) if isinstance(blocks, str) else tuple(blocks)

    @property
    def rests_on_optimality(self) -> bool:
        return bool(getattr(self.target, "optimality", False))

    def voided_by(self, constrained: frozenset[str]) -> bool:
        """Whether constraints on these blocks could make its optimality cuts wrong."""
        return not constrained <= set(self._blocks("survives", ()))

    def rows(self, point: Point, found: Iterable[Any] | None = None) -> list[Row]:
        """The cuts that it finds at a point, less those that a user's constraint could void.

        The point and the rows are in the family's own terms.
        """
        rows = []
        for cut in self.stream("separate", point) if found is None else found:
            if isinstance(cut, AnyInequality):
                cut = Cut(cut)
            if not isinstance(cut, Cut):
                raise PluginError(f"{self} gave a {type(cut).__name__}, not a Cut")
            is_cut = self.statistics.kind != "constraint"
            if cut.optimality and is_cut and self.voided_by(point.context.constrained):
                continue
            rows += self._timed(self._rows_of, cut)
        if self.audit is not None:
            self.audit(self, rows)
        return rows

    def _rows_of(self, cut: Cut) -> list[Row]:
        rows = _own_rows(cut, self._variables)
        if rows:
            columns = np.unique(np.concatenate([row.columns for row in rows]))
            for block in self._variables.blocks_of(columns):
                if block not in self.needs:
                    raise InputError(f"a cut uses the block {block!r}, which is not in `needs`")
        for row in rows:
            row.family, row.local = self.name, cut.local
            row.optimality = cut.optimality or self.rests_on_optimality
            if row.function is not None:
                row.function = self._guarded(row.function)
        return rows

    def _guarded(self, function: Convex) -> Convex:
        """The function, with its faults in this family's name wherever it is later called."""
        size = function.variables.first.size
        hessian = function.hessian and _Guard(self, function.hessian, (size, size))
        return dataclasses.replace(
            function,
            value=_Guard(self, function.value, ()),
            gradient=_Guard(self, function.gradient, (size,)),
            hessian=hessian,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class _Guard:
    family: Family
    __wrapped__: Callable[[Floats], Any]
    shape: tuple[int, ...]

    def __call__(self, values: Floats) -> Any:
        try:
            answer = np.asarray(self.__wrapped__(values), dtype=float).reshape(self.shape)
            if np.isnan(answer).any():
                raise ValueError("its convex function returned NaN")
        except Exception as error:
            raise self.family.fault(error) from error
        return answer
