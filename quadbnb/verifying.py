"""Testing a cut family against enumeration."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bnb.algebra.rows import Row, RowMatrix, relative_violation
from bnb.common import FEASIBILITY, Floats, InputError, InvalidSolution, Solution
from bnb.protocols import Problem
from bnb.search.plugins import name_of
from bnb.search.point import Context, Point
from cuts.families import Family
from quadbnb.arguments import check_problem
from quadbnb.generators import generate
from quadbnb.plugins import instance_of
from quadbnb.recipes import recipe_for
from quadbnb.solving import solve

MOST_POINTS = 2**16
POINTS_PER_INSTANCE = 25
_SMALL: dict[str, dict[str, Any]] = {
    "ufl": {"sites": 8, "customers": 6},
    "pmedian": {"sites": 8, "p": 3},
    "balanced": {"sites": 3, "customers": 5},
    "qap": {"size": 4},
    "qmst": {"vertices": 5},
}


def verify_cuts(
    family: Any,
    problems: str | Problem | Iterable[Problem] = "ufl",
    *,
    count: int = 20,
    seed: int = 0,
) -> bool:
    """Try a cut family on small instances; print a counterexample and return False if it errs.

    `problems` names a kind, for `count` random instances, or lists your own. The family is asked
    at a real search's points and at random ones. Each cut is held against every solution that
    it claims to keep: those within the node's bounds if `local`, the best if `optimality`.
    """
    if isinstance(problems, str):
        if problems not in _SMALL:
            raise InputError(f"no random {problems!r} instances; choose from: {', '.join(_SMALL)}")
        kind = problems
        problems = (generate(kind, **_SMALL[kind], seed=seed + i) for i in range(count))
    rng, checked = np.random.default_rng(seed), 0
    for number, problem in enumerate([problems] if isinstance(problems, Problem) else problems):
        check_problem(problem)
        built_in = recipe_for(problem.kind).cuts
        if isinstance(family, str) and family not in built_in:
            raise InputError(f"unknown cut family {family!r} for {problem.kind}")
        made = built_in[family].build(problem) if isinstance(family, str) else instance_of(family)
        trial = _Trial(problem, made)
        for point in trial.points(rng):
            rows = trial.cuts_at(point)
            checked += len(rows)
            if (fault := trial.counterexample(rows, point)) is not None:
                print(f"{name_of(made)} is wrong on instance {number}, {problem!r}:\n{fault}")
                return False
    if not checked:
        print(f"{name_of(family)} gave no cut at any point, so nothing was tested")
    return checked > 0


class _Witness:
    """Stands in for a family during a search, only to collect the points that it would see."""

    def __init__(self, needs: tuple[str, ...]) -> None:
        self.needs = needs
        self.points: list[Point] = []

    def separate(self, point: Point) -> None:
        copies = point.x.copy(), point.lower.copy(), point.upper.copy()
        self.points.append(Point(point.context, *copies, point.depth, point.bound))


class _Trial:
    def __init__(self, problem: Problem, family: Any) -> None:
        self._problem = problem
        self._family = Family(family, "cut family", problem.variables)
        self._domain = problem.domain()
        self._solutions = list(self._enumerate())
        size = max(self._family.columns, len(self._domain.lower))
        self._vectors = np.array([problem.vector(s, size) for s in self._solutions])
        self._values = np.array([problem.evaluate(s) for s in self._solutions])

    def _enumerate(self) -> Iterator[Solution]:
        for number, solution in enumerate(self._problem.candidates()):
            if number >= MOST_POINTS:
                raise InputError(f"{self._problem!r} is too large to enumerate")
            try:
                if solution is not None:
                    self._problem.evaluate(solution)
                    yield solution
            except InvalidSolution:
                continue

    def points(self, rng: np.random.Generator) -> Iterator[Point]:
        if not self._solutions:
            return
        witness = _Witness(self._family.needs)
        solve(self._problem, cuts=[witness], heuristics="none", node_limit=10)
        yield from witness.points
        context = Context(self._problem)
        for _ in range(POINTS_PER_INSTANCE):
            yield self._random_point(context, rng)

    def _random_point(self, context: Context, rng: np.random.Generator) -> Point:
        """A blend of solutions, under some of the fixings that they agree on, then disturbed."""
        mix = self._vectors[rng.integers(len(self._vectors), size=rng.integers(1, 5))]
        x = rng.dirichlet(np.ones(len(mix))) @ mix
        lower, upper = self._domain.lower.copy(), self._domain.upper.copy()
        own = mix[:, : len(lower)]
        fixed = (own == own[0]).all(axis=0) & (rng.random(len(lower)) < rng.random() ** 2)
        lower[fixed] = upper[fixed] = own[0, fixed]
        x[len(lower) :] *= rng.uniform(0.2, 1.0, len(x) - len(lower))
        x[: len(lower)] = np.clip(x[: len(lower)], lower, upper)
        return Point(context, x, lower, upper, int(fixed.sum()))

    def cuts_at(self, point: Point) -> list[Row]:
        return self._family.rows(point)

    def counterexample(self, rows: list[Row], point: Point) -> str | None:
        own = self._vectors[:, : len(point.lower)]
        inside = ((own >= point.lower) & (own <= point.upper)).all(axis=1)
        best = self._values <= self._values.min() + 1e-12 * abs(self._values.min())
        for row, violations in zip(rows, self._violations(rows), strict=True):
            claimed = (inside | (not row.local)) & (best | (not row.optimality))
            broken = np.flatnonzero(claimed & (violations > FEASIBILITY))
            if len(broken):
                place = broken[self._values[broken].argmin()]
                return (
                    f"  the cut   {row.text(self._problem.variables)}\n"
                    f"  removes   {self._problem.describe(self._solutions[place])}"
                    f"{', which is optimal' if best[place] else ''}\n"
                    f"  where its left side is {row.activity(self._vectors[place])[0]:.10g}"
                )
        return None

    def _violations(self, rows: list[Row]) -> Floats:
        """[row][solution]."""
        vectors, matrix = self._vectors, RowMatrix(rows)
        dense = matrix.dense(vectors.shape[1])
        activity, size = dense @ vectors.T, np.abs(dense) @ np.abs(vectors).T
        for place, row in enumerate(rows):
            if row.function is not None:
                curved = [float(row.function.value(x)) for x in vectors[:, row.function_columns]]
                activity[place] += curved
                size[place] += np.abs(curved)
        return relative_violation(activity, size, matrix.lower[:, None], matrix.upper[:, None])
