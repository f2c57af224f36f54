"""The cut manager: which families run, which of their cuts enter, and when to stop."""

from collections.abc import Hashable, Iterable, Sequence

from bnb.algebra.rows import Row, violations_of
from bnb.common import FEASIBILITY, Solution
from bnb.protocols import Separator
from bnb.result import CutRecord
from bnb.search.debug import DebugSolution
from bnb.search.point import Context, Point
from bnb.search.splitting import fractional
from bnb.search.translation import Translation
from cuts.constraints import Constraints
from cuts.families import Family
from cuts.policy import CutPolicy
from cuts.pool import CutPool, RowSet, key_of

MOST_ROUNDS = 2000
"""Even constraints and required cuts stop here; branching then settles the node."""
TIGHT = 1e-10
"""At whole points, required cuts are added down to this violation."""


class CutManager(Separator):
    """`holds` is what the relaxation takes: "nothing", "linear" or "convex" rows."""

    def __init__(
        self,
        context: Context,
        terms: Translation,
        families: Sequence[Family],
        policy: CutPolicy,
        holds: str,
    ) -> None:
        ordered = sorted(families, key=lambda family: -family.priority)
        self._families = [f for f in ordered if f.statistics.kind != "constraint"]
        constraints = [f for f in ordered if f not in self._families]
        self._constraints = Constraints(constraints, context, terms)
        self._by_name = {family.name: family for family in self._families}
        self._policy = policy
        self._holds = holds
        self._root_only = len(self._families) == len(ordered) and not any(
            family.frequency or family.required for family in ordered
        )
        self._passed = 0
        self.idle = not families or holds == "nothing"
        self._integer = context.problem.domain().integer
        self._terms = terms
        self._pool = CutPool(policy)
        self._tangents = RowSet()  # of convex constraints; unlike cuts they never retire
        self._parts: tuple[tuple[Row, ...], ...] = ()
        self._held: tuple[Row, ...] = ()
        self.debug: DebugSolution | None = None
        self.record: list[CutRecord] | None = None

    def _global_parts(self) -> tuple[tuple[Row, ...], ...]:
        return self._constraints.known.rows, self._tangents.rows, self._pool.active.rows

    def rows(self, local: tuple[Row, ...]) -> tuple[Row, ...]:
        if self.idle:
            return ()
        parts = (*self._global_parts(), local)
        if parts != self._parts:
            self._parts = parts
            rows = (row for part in parts for row in part)
            self._held = tuple(r for r in rows if r.function is None or self._holds == "convex")
        return self._held

    def separate(self, point: Point, bounds: list[float]) -> tuple[Row, ...] | None:
        if len(bounds) > MOST_ROUNDS or self._passes(point.depth):
            return None
        whole = not len(fractional(point.x, self._integer))
        going = self._worth_a_round(point.depth, bounds, point.context.cutoff)
        local = self._constraints.separate(point, whole)
        seen = {key_of(row) for row in self._parts[-1]}
        local = self._unseen([self._as_held(row, point) for row in local], seen)
        if self._holds == "linear" and (going or whole):
            self._add_constraint_tangents(point)
        changed = self._global_parts()[:2] != self._parts[:2] or bool(local)
        self._pool.age(point.x)
        found = self._pool.violated(point.x) if going else []
        for family in self._families:
            urgent = family.required and whole
            if (urgent or (going and family.due(point.depth))) and not self._late(point):
                found += self._violated(family, point, TIGHT if urgent else None)
        found.sort(key=lambda pair: -pair[0])
        added = 0
        for _, row in found:
            if added >= self._policy.cuts_per_round:
                break
            added += self._add(row, point, local, seen)
        return tuple(local) if changed or added else None

    def _passes(self, depth: int) -> bool:
        if not depth or not self._root_only:
            return False
        self._passed = (self._passed + 1) % self._policy.aging_interval
        return self._passed > 0

    @staticmethod
    def _late(point: Point) -> bool:
        return point.context.deadline.expired()

    def _worth_a_round(self, depth: int, bounds: list[float], cutoff: float) -> bool:
        policy = self._policy
        if len(bounds) > (policy.node_rounds if depth else policy.root_rounds):
            return False
        if len(bounds) <= policy.patience:
            return True
        gain = max(bounds) - max(bounds[: -policy.patience])
        size = abs(max(bounds))
        if policy.narrow_gap:
            size = min(size, (cutoff - max(bounds)) / policy.narrow_gap)
        return gain > (policy.node_tailing if depth else policy.root_tailing) * size

    def _violated(
        self, family: Family, point: Point, least: float | None
    ) -> list[tuple[float, Row]]:
        seen, searched = family.translation.stated_point(point), family.translation.searched_row
        rows = family.rows(seen)
        family.statistics.found += len(rows)
        if self.debug is not None:
            self.debug.check_cuts([*map(searched, rows)], point.lower, point.upper)
        scored = zip(violations_of(rows, seen.x).tolist(), rows, strict=True)
        least = least or self._policy.least_violation
        return [(violation, searched(row)) for violation, row in scored if violation > least]

    def _as_held(self, row: Row, point: Point) -> Row:
        return row if row.function is None or self._holds == "convex" else row.tangent(point.x)

    @staticmethod
    def _unseen(rows: list[Row], seen: set[Hashable]) -> list[Row]:
        fresh = {key: row for row in rows if (key := key_of(row)) not in seen}
        seen.update(fresh)
        return list(fresh.values())

    def _add(self, cut: Row, point: Point, local: list[Row], seen: set[Hashable]) -> bool:
        row = self._as_held(cut, point)
        if row.local:
            fresh = self._unseen([row], seen)
            local += fresh
            if not fresh:
                return False
        else:
            if row is not cut:
                self._pool.resting.add(key_of(cut), cut)  # for more tangents later
            key = key_of(row)
            returning = key in self._pool.resting
            if not self._pool.activate(key, row):
                return False
            if returning:
                return True
        if self.debug is not None:
            self.debug.entered(cut, point.lower, point.upper)
        if row.family in self._by_name:
            self._by_name[row.family].statistics.used += 1
        if self.record is not None:
            text = self._terms.stated_row(row).text(self._terms.problem.variables)
            self.record.append(CutRecord(row.family, point.depth, row.local, text))
        return True

    def _add_constraint_tangents(self, point: Point) -> None:
        for row in self._constraints.known.rows:
            if row.function is not None and row.violation(point.x) > FEASIBILITY / 10:
                tangent = row.tangent(point.x)
                self._tangents.add(key_of(tangent), tangent)

    def objection(self, solution: Solution) -> str | None:
        return self._constraints.objection(solution)

    def constraint_rows(self) -> tuple[Row, ...]:
        return tuple(row for row in self._constraints.known.rows if row.function is None)

    def export(self) -> list[Row]:
        return [row for row in self._pool.active.rows if row.function is None]

    def adopt(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if row.family in self._by_name:  # another run's families may need other blocks
                self._pool.activate(key_of(row), row)
