"""Testing a cut family against all the solutions of small instances."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bnb.algebra.rows import Row, SparseRows, relative_violation
from bnb.common import FEASIBILITY, Floats, InputError, InvalidSolution, PluginError, Solution
from bnb.problems.model.model import Model
from bnb.protocols import Problem
from bnb.search.debug import FoundCut, within
from bnb.search.linear import NoLinearProgram
from bnb.search.plugins import name_of
from bnb.search.point import Context, Point
from bnb.search.translation import Translation
from cuts.families import Family
from cuts.pool import key_of
from quadbnb.arguments import check_problem
from quadbnb.assembly import prepare
from quadbnb.options import Options
from quadbnb.plugins import instance_of
from quadbnb.recipes import KINDS, recipe_for
from quadbnb.solving import solve
from quadbnb.subsolves.counterexamples import some_solutions, violating_solution
from quadbnb.subsolves.survivors import optimum_survives

MOST_POINTS = 2**16
POINTS_PER_INSTANCE = 25
MOST_SEARCHES = 150
"""Of a model that cannot be enumerated, so many different cuts get a search of their own."""


def verify_cuts(
    family: Any,
    problems: str | Problem | Iterable[Problem] = "ufl",
    *,
    count: int = 20,
    seed: int = 0,
    relaxation: str | None = None,
) -> bool:
    """Try a cut family on small instances; print a counterexample and return False if it errs.

    `problems` names a kind, for `count` random instances, or lists your own. The family is asked
    at a real search's points and at random ones. Each cut is held against every solution that
    it claims to keep: those within the node's bounds if `local`. Its `optimality` cuts together
    must keep an optimum.
    """
    if isinstance(problems, str):
        if problems not in KINDS or (tiny := recipe_for(problems).tiny) is None:
            choices = ", ".join(kind for kind in KINDS if recipe_for(kind).tiny)
            raise InputError(f"no random {problems!r} instances; choose from: {choices}")
        problems = (tiny(seed=seed + i) for i in range(count))
    rng, checked = np.random.default_rng(seed), 0
    for number, problem in enumerate([problems] if isinstance(problems, Problem) else problems):
        check_problem(problem)
        built_in = recipe_for(problem.kind).cuts
        if isinstance(family, str) and family not in built_in:
            raise InputError(f"unknown cut family {family!r} for {problem.kind}")
        made = built_in[family].build(problem) if isinstance(family, str) else instance_of(family)
        trial = _Trial(problem, made, rng)
        batches = list(trial.batches(relaxation))
        checked += sum(map(len, batches))
        if (fault := trial.counterexample(batches)) is not None:
            print(f"{name_of(made)} is wrong on instance {number}, {problem!r}:\n{fault}")
            return False
    if not checked:
        print(f"{name_of(family)} gave no cut at any point, so nothing was tested")
    return checked > 0


class _Collector:
    """Stands in for a family during a search, and collects its cuts."""

    def __init__(self, family: Family, passing_on: bool) -> None:
        self.name, self.needs = family.name, family.needs
        self.needs_lp = getattr(family.target, "needs_lp", False)
        self._family, self._passing_on = family, passing_on
        self.batches: list[list[FoundCut]] = []

    def separate(self, point: Point) -> list[Any]:
        cuts = list(self._family.stream("separate", point))
        rows = self._family.rows(point, cuts)
        self.batches.append([FoundCut.at(row, point.lower, point.upper) for row in rows])
        return cuts if self._passing_on else []


class _Trial:
    def __init__(self, problem: Problem, family: Any, rng: np.random.Generator) -> None:
        self._stated, self._rng = problem, rng
        searched, terms = problem, Translation(problem)
        if isinstance(problem, Model):
            prepared = prepare(problem, Options(cuts=[family]))
            searched, terms = prepared.problem, prepared.translation(prepared.problem)
        self._problem, self._context = terms.problem, terms.stated_context(Context(searched))
        """As the family sees it; a model then has columns for its nonlinear terms."""
        self._family = Family(family, "cut family", terms)
        self._domain = lower, upper, integer = problem.domain()
        few = integer.all() and np.log((upper - lower).clip(0) + 1).sum() <= np.log(MOST_POINTS + 1)
        self._model = problem if isinstance(problem, Model) and not few else None
        """The problem, if it is to be searched and not enumerated."""
        self._keep(some_solutions(self._model, rng, solve) if self._model else self._enumerate())

    def _keep(self, solutions: Iterable[Solution]) -> None:
        self._solutions = list(solutions)
        size = max(self._family.columns, len(self._domain.lower))
        self._vectors = np.array([self._problem.vector(s, size) for s in self._solutions])
        self._values = np.array([self._problem.evaluate(s) for s in self._solutions])

    def _continuous(self, columns: int) -> np.ndarray:
        return ~np.pad(self._domain.integer, (0, columns - len(self._domain.integer)))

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

    def batches(self, relaxation: str | None) -> Iterator[list[FoundCut]]:
        """The cuts of each point: of a search without them, of one with them, and random ones."""
        if not self._solutions:
            return
        for passing_on in (False, True):
            collector = _Collector(self._family, passing_on)
            options = {"relaxation": relaxation, "node_limit": 10, "cut_rounds": 3}
            solve(self._stated, cuts=[collector], heuristics="none", **options)
            yield from collector.batches
        for _ in range(POINTS_PER_INSTANCE):
            point = self._random_point(self._context)
            try:
                rows = self._family.rows(point)
            except PluginError as error:
                if isinstance(error.__cause__, NoLinearProgram):
                    return
                raise
            yield [FoundCut.at(row, point.lower, point.upper) for row in rows]

    def _random_point(self, context: Context) -> Point:
        """A blend of solutions, under some of the fixings that they agree on, then disturbed."""
        rng = self._rng
        mix = self._vectors[rng.integers(len(self._vectors), size=rng.integers(1, 5))]
        x = rng.dirichlet(np.ones(len(mix))) @ mix
        lower, upper, integer = self._domain
        lower, upper = lower.copy(), upper.copy()
        own = mix[:, : len(lower)]
        fixed = (own == own[0]).all(axis=0) & (rng.random(len(lower)) < rng.random() ** 2) & integer
        lower[fixed] = upper[fixed] = own[0, fixed]
        loose = self._continuous(len(x))
        x[loose] *= rng.uniform(0.2, 1.0, loose.sum())
        x[: len(lower)] = np.clip(x[: len(lower)], lower, upper)
        return Point(context, x, lower, upper, int(fixed.sum()))

    def counterexample(self, batches: list[list[FoundCut]]) -> str | None:
        if not self._solutions:
            return None
        least = self._values.min()
        alive = self._values <= least + 1e-12 * abs(least)
        lost = None
        for batch in batches:
            for cut, removed in zip(batch, self._removed(batch), strict=True):
                if not cut.row.optimality and removed.any():
                    return self._account(cut.row, removed)
                if lost is None and not (alive & ~removed).any():
                    lost = self._account(cut.row, alive) + ",\n  and no other optimum is left"
                alive &= ~removed
        cuts = [cut for batch in batches for cut in batch]
        if self._model is None:
            return lost
        optimality = [cut for cut in cuts if cut.row.optimality]
        if lost is not None and not optimum_survives(self._model, least, optimality, solve):
            return lost
        return self._search(self._model, [cut for cut in cuts if not cut.row.optimality])

    def _search(self, model: Model, cuts: list[FoundCut]) -> str | None:
        """For each cut, look for a solution on its wrong side."""
        cuts = [cut for cut in cuts if cut.row.columns.max(initial=0) < len(self._domain.lower)]
        distinct = [
            *{(key_of(c.row), c.box and np.array(c.box).tobytes()): c for c in cuts}.values()
        ]
        for place in self._rng.permutation(len(distinct))[:MOST_SEARCHES]:
            cut = distinct[place]
            if (solution := violating_solution(model, cut, self._vectors, solve)) is not None:
                self._keep([*self._solutions, solution])
                if (removed := self._removed([cut])[0]).any():
                    return self._account(cut.row, removed)
        return None

    def _account(self, row: Row, removed: np.ndarray) -> str:
        place = np.flatnonzero(removed)[self._values[removed].argmin()]
        least = self._values.min()
        return (
            f"  the cut   {row.text(self._problem.variables)}\n"
            f"  removes   {self._problem.describe(self._solutions[place])}"
            f"{', which is optimal' * bool(self._values[place] <= least + 1e-12 * abs(least))}\n"
            f"  where its left side is {row.activity(self._vectors[place])[0]:.10g}"
        )

    def _removed(self, cuts: list[FoundCut]) -> np.ndarray:
        """[cut][solution]."""
        removed = self._violations([cut.row for cut in cuts]) > FEASIBILITY
        for line, cut in zip(removed, cuts, strict=True):
            if cut.box is not None:
                line[line] = [within(x, *cut.box) for x in self._vectors[line]]
        return removed

    def _violations(self, rows: list[Row]) -> Floats:
        vectors, matrix = self._vectors, SparseRows.of(rows)
        dense = matrix.dense(vectors.shape[1])
        sizes = np.abs(vectors)
        if self._model is not None:  # a solver's solutions are exact only against their range
            sizes = sizes + 10 * sizes.max(axis=0) * self._continuous(len(sizes.T))
        activity, size = dense @ vectors.T, np.abs(dense) @ sizes.T
        for place, row in enumerate(rows):
            if row.function is not None:
                curved = [float(row.function.value(x)) for x in vectors[:, row.function_columns]]
                activity[place] += curved
                size[place] += np.abs(curved)
        return relative_violation(activity, size, matrix.lower[:, None], matrix.upper[:, None])
