"""Which runs can be proven. The others are refused before any work is done."""

from typing import Any, NoReturn

from bnb.algebra.rows import Row
from bnb.common import InputError
from bnb.files import check_writable
from bnb.search.point import Point
from cuts.families import Family, FixedRows
from quadbnb.assembly import Assembly
from quadbnb.options import Options
from quadbnb.recipes import location_entries, recipe_for


def refuse(reason: str) -> NoReturn:
    raise InputError(f"no proof is possible: {reason}")


def support_for(problem: Any) -> Any:
    """The problem's part of `support`, if it can be proven."""
    entry = recipe_for(problem.kind).location
    if entry is None or entry.proofs is None:
        covered = (kind for kind, other in location_entries().items() if other.proofs)
        refuse(f"proofs cover {', '.join(covered)}, and not {problem.kind}")
    if (reason := (support := entry.proofs(problem)).objection()) is not None:
        refuse(reason)
    return support


def check_request(problem: Any, options: Options) -> None:
    support_for(problem)
    if options.workers > 1 or options.scheduler is not None:
        refuse("it takes a search in one process, without workers or a scheduler")
    if options.resume is not None:
        refuse("a checkpoint lacks the tree that was searched before it, so leave out resume")
    if options.cutoff is not None:
        refuse("it would rest on the cutoff, so leave that out, or give a start")
    if options.alternatives:
        refuse("it would say nothing of the alternatives, so ask for them in another run")
    assert options.proof is not None
    check_writable(options.proof)


def check_parts(parts: Assembly) -> None:
    for family in parts.constraints:
        if others := [block for block in family.needs if block != "open"]:
            refuse(f"{family} uses {others[0]!r}, and proofs cover constraints on 'open' only")
        family.audit = _check_rows
        if isinstance(family.target, FixedRows):
            lower, upper, _ = parts.setup.context.problem.domain()
            family.rows(Point(parts.setup.context, lower, lower, upper))
    name, kind = parts.setup.relaxation_name, parts.setup.context.problem.kind
    able = {key: entry.build for key, entry in parts.recipe.relaxations.items() if entry.certifies}
    if able.get(name) != parts.setup.build_relaxation:
        choices = " or ".join(map(repr, sorted(able)))
        refuse(f"the run would use the relaxation {name!r}, and proofs of {kind} take {choices}")
    for family in parts.cuts:
        refuse(f"the checker cannot confirm the cuts of {family}")


def _check_rows(family: Family, rows: list[Row]) -> None:
    """A plugin's rows are known only once it gives them."""
    if any(row.function is not None for row in rows):
        refuse(f"{family} is not linear")
    if any(row.local for row in rows):
        refuse(f"{family} gave a row that holds only in a subtree")
