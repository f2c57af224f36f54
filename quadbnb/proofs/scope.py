"""Which runs can be proven. The others are refused before any work is done."""

from typing import Any, NoReturn

from bnb.algebra.rows import Row
from bnb.common import InputError
from bnb.files import check_writable
from bnb.search.point import Point
from cuts.families import Family, FixedRows
from quadbnb.assembly import Assembly
from quadbnb.options import Options

RELAXATIONS = {
    "ufl": ("dual", "perspective"),
    "cfl": ("lagrangian",),
    "pmedian": ("dual", "sdp"),
    "balanced": ("lagrangian",),
}
"""Those that show a witness their multipliers; see `bnb.evidence`."""


def refuse(reason: str) -> NoReturn:
    raise InputError(f"no proof is possible: {reason}")


def check_problem(problem: Any) -> None:
    if problem.kind not in RELAXATIONS:
        refuse(f"proofs cover {', '.join(RELAXATIONS)}, and not {problem.kind}")
    for field in ("service_matrices", "cost_function"):
        if getattr(problem, field, None) is not None:
            refuse(f"proofs cover service_cost with an exponent, and not {field}")
    if (exponent := getattr(problem, "exponent", 1)) not in (1, 2):
        refuse(f"proofs cover the exponents 1 and 2, and not {exponent:g}")


def check_request(problem: Any, options: Options) -> None:
    check_problem(problem)
    if options.workers > 1 or options.scheduler is not None:
        refuse("it takes a search in one process, without workers or a scheduler")
    if options.resume is not None:
        refuse("a checkpoint lacks the tree that was searched before it, so leave out resume")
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
    entry = parts.recipe.relaxations.get(name)
    if (
        name not in RELAXATIONS[kind]
        or entry is None
        or entry.build != parts.setup.build_relaxation
    ):
        choices = " or ".join(map(repr, RELAXATIONS[kind]))
        refuse(f"the run would use the relaxation {name!r}, and proofs of {kind} take {choices}")
    for family in parts.cuts:
        refuse(f"the checker cannot confirm the cuts of {family}")


def _check_rows(family: Family, rows: list[Row]) -> None:
    """A plugin's rows are known only once it gives them."""
    if any(row.function is not None for row in rows):
        refuse(f"{family} is not linear")
    if any(row.local for row in rows):
        refuse(f"{family} gave a row that holds only in a subtree")
