"""Taking a search up again from a checkpoint."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bnb.algebra.rows import rows_of
from bnb.common import InputError
from bnb.driver import Search
from bnb.gap import cutoff_for
from bnb.parallel.packing import Arrays, unpack_sums
from bnb.parallel.state import Header, import_state, searched_bounds
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from cuts.families import Family, FixedRows
from quadbnb.digests import attached_to, digest
from quadbnb.formats.checkpoint import read_checkpoint
from quadbnb.formats.text import naming
from quadbnb.options import FilePath


def constraints_identity(constraints: Sequence[Family], problem: Problem) -> Header:
    """Digests of the plain linear constraints and of the others, whatever their order."""
    linear, others = [], []
    for target in (family.target for family in constraints):
        rows = rows_of(target.cut.inequality) if isinstance(target, FixedRows) else None
        if rows is None or any(row.function is not None for row in rows):
            others.append(digest([target if rows is None else target.cut, attached_to(problem)]))
            continue
        words = []  # the layout of every release, so that stored digests still compare
        for row in rows:
            words += [repr(part.shape).encode() + part.tobytes() for part in (row.index, row.value)]
            words += [repr(row.lower + 0.0).encode(), repr(row.upper + 0.0).encode(), b";"]
        linear.append(hashlib.sha256(b",".join([*words, b";"])).hexdigest())
    joined = hashlib.sha256("".join(sorted(linear)).encode()).hexdigest()
    return {"constraints": joined, "lazy_constraints": sorted(others)}


def resume(search: Search, identity: Header, path: FilePath) -> None:
    """Replace the search's open nodes by a checkpoint's, or refuse it with the reason.

    Where the tree of an earlier release cannot be relied on, the search keeps the incumbent and
    the counts, and starts again from the root.
    """
    with naming(path):
        header, arrays = read_checkpoint(path)
        same = header["instance"] == identity["instance"]
        if not same and not _may_differ_by_rounding(search, header):
            raise InputError("the checkpoint belongs to another instance, or to other --set values")
        comparable = _compare_constraints(identity, header)
        _refuse_smaller_gap(search, header, arrays)
        doubt = _other_method(search, identity, header, arrays)
        doubt = doubt if same else "it may be of this model, rounded differently, or of another"
        if doubt is not None and same and header["format_version"] > 1:
            raise InputError(doubt)
        if not comparable:
            doubt = (
                doubt or "its release recorded lazy constraints in a way that cannot be compared"
            )
        if not _take_incumbent(search, header):
            doubt = doubt or "its solution is infeasible"
        doubt = doubt or _unsafe_pruning(search, identity, header, arrays)
    if doubt is None:
        import_state(search, header, arrays, with_cuts=header.get("form") == identity["form"])
    else:
        search.context.nodes += header["nodes"]
        search.monitor.note(f"the checkpoint's tree is searched again from its root: {doubt}")
    if search.setup.node_limit is not None:
        search.setup.node_limit += header["nodes"]
    search.monitor.note(f"resumed after {header['nodes']} nodes, with {len(search.queue)} open")


def _compare_constraints(identity: Header, header: Header) -> bool:
    """Refuse other constraints. False if an earlier release's single digest cannot tell."""
    if identity["lazy_constraints"] and "lazy_constraints" not in header:
        if header["constraints"] != identity["constraints"]:
            return False
    elif all(header.get(key, []) == identity[key] for key in ("constraints", "lazy_constraints")):
        return True
    raise InputError("the checkpoint was made under other constraints")


def _may_differ_by_rounding(search: Search, header: Header) -> bool:
    """Up to version 2, products written in Python were multiplied out before their digest.

    So were the weights and distances of a case, which may be `Pairs`.
    """
    problem: Any = search.setup.translation.problem
    if header["format_version"] <= 2 and isinstance(problem, LocationProblem):
        return header["searched"] == problem.kind and problem.pairs is not None
    if header["format_version"] > 2 or not header["searched"] == problem.kind == "minlp":
        return False
    program, atoms = problem.program, dict[Any, None]()
    for formula in (program.written.rest, *program.nonlinear_rows.values()):
        formula.bottom_up(atoms, lambda _: None)
    return program.written.has_factors or any(a.is_quadratic and not a.monomial for a in atoms)


def _refuse_smaller_gap(search: Search, header: Header, arrays: Arrays) -> None:
    traits, gap = search.setup.traits, search.context.gap
    least_pruned, _, objective = searched_bounds(arrays["bounds"], traits).tolist()
    if objective == math.inf or least_pruned >= cutoff_for(objective, gap, traits):
        return
    for name, then, now in (
        ("a gap", header["gap"], gap),
        ("an absolute gap", header.get("absolute_gap", 0.0), traits.absolute_gap),
    ):
        if now < then:
            raise InputError(
                f"the checkpoint's run pruned to {name} of {then:g}, so it cannot prove {now:g}"
            )


def _other_method(search: Search, identity: Header, header: Header, arrays: Arrays) -> str | None:
    """Why this run could not read the nodes."""
    columns = search.processor.splitter.pseudocosts.columns
    stored = arrays["pseudocosts"].shape[-1] - len(unpack_sums(arrays, "learned"))
    if header["searched"] != identity["searched"] or stored != columns:
        return "the checkpoint's run searched another form of this model; use its options"
    own_decisions = arrays["change_column"].max(initial=0) >= columns
    if own_decisions and header["relaxation"] != search.setup.relaxation_name:
        return f"the checkpoint's nodes need the relaxation {header['relaxation']!r}"
    return None


def _take_incumbent(search: Search, header: Header) -> bool:
    """False if there was one, and today's tolerances do not accept it."""
    solution, problem = header["incumbent"], search.context.problem
    if solution is None:
        return True
    if header["searched"] != problem.kind:
        return False
    source = header["found_by"] or "start"
    solution = search.setup.translation.searched_solution(solution)
    if header["format_version"] > 2 or problem.kind != "minlp":
        search.incumbent.adopt(solution, source)
        return True
    # It may lean on a tolerance, or lack the variables that the objective alone defines.
    settled = problem.solution_at(problem.array(solution))
    return search.incumbent.consider(solution, source) | search.incumbent.consider(settled, source)


def _unsafe_pruning(search: Search, identity: Header, header: Header, arrays: Arrays) -> str | None:
    """Why the stored tree may have lost solutions that this run has to find."""
    context, columns = search.context, search.processor.splitter.pseudocosts.columns
    earlier_model = header["format_version"] < 3 and context.problem.kind == "minlp"
    least_pruned = searched_bounds(arrays["bounds"], search.setup.traits)[0]
    if (earlier_model or header.get("cutoff")) and least_pruned < context.cutoff:
        return "it was pruned to a wider gap or a tighter cutoff than is asked for now"
    decisions = arrays["change_column"].max(initial=0) >= columns
    if decisions and header.get("form") != identity["form"]:
        return "its nodes are on the extra columns of another form of this model"
    if earlier_model and not _has_plain_numbers(search.setup.translation.problem):
        return "its release could misjudge nonlinear terms, endless ranges and mixed magnitudes"
    return None


def _has_plain_numbers(model: Any) -> bool:
    """Linear rows, a quadratic objective, finite ranges, and numbers within six digits."""
    from bnb.reformulation.lifted.propagation import implied_bounds

    program = model.program
    box = np.concatenate(implied_bounds(program))
    sides = np.r_[program.row_lower, program.row_upper]
    numbers = (box, sides[np.isfinite(sides)], program.matrix.data, program.cost, [1.0])
    sizes = np.abs(np.concatenate([*numbers, program.hessian.diagonal()]))
    return bool(program.is_quadratic and sizes.max() <= 1e6 * sizes[sizes > 0].min())
