"""Whole assignment: a solution's own, and what the decisions of a node leave open.

A decision fixes one column of the block `flow`. Choices are masks [site][customer], with one more
line for staying unserved.
"""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from bnb.common import Bools, Floats, Ints, InvalidSolution, Solution
from bnb.node import Changes, Child, Subproblem
from bnb.problems.location.ids import label
from bnb.problems.validation import indices

TOLERANCE = 1e-9
"""A load may miss its limits by this share, so that rounding cannot refuse an exact fit."""


@runtime_checkable
class Guide(Protocol):
    """A relaxation's warm start that knows which site serves most of each customer."""

    main: Ints


def assignment_of(problem: Any, solution: Solution, sites: Ints) -> Ints:
    """Each customer's site, or −1. Raises InvalidSolution, but leaves loads and pairs unchecked."""
    given, none = solution.get("assignment"), problem.sites
    left_out = np.zeros(problem.customers, dtype=bool)
    if isinstance(given, list | tuple | np.ndarray) and np.array(given, object).ndim == 1:
        if len(given) != problem.customers:
            raise InvalidSolution(f"assignment has {len(given)} entries, expected {len(left_out)}")
        left_out = np.array([site is None or site == -1 for site in given], dtype=bool)
        solution = {"assignment": np.where(left_out, 0, np.array(given, object)).tolist()}
    serving = np.where(left_out, -1, indices(solution, "assignment", none, distinct=False))
    fine = np.isin(serving, sites) | (left_out & (problem.unserved_cost is not None))
    for customer in np.flatnonzero(~fine)[:1]:
        closed = f"closed {label('site', problem.site_names, serving[customer])}"
        site = "no site" if left_out[customer] else closed
        raise InvalidSolution(
            f"{label('customer', problem.customer_names, customer)} goes to {site}"
        )
    return serving


def choices_at(problem: Any, decisions: Changes | None, known: Bools | None = None) -> Bools:
    """Narrows the `known` choices in place, or else makes all that the problem has."""
    sites, customers = problem.sites, problem.customers
    if (choices := known) is None:
        choices = np.full((sites + 1, customers), problem.unserved_cost is not None)
        choices[:-1] = True if problem.usable is None else problem.usable
    if decisions is not None:
        site, customer = np.divmod(decisions.column - sites - customers, customers)
        taken = np.asarray(decisions.lower) > 0
        choices[site[~taken], customer[~taken]] = False
        site, customer = site[taken], customer[taken]
        possible = choices[site, customer]
        choices[:, customer] = False
        choices[site, customer] = possible
    return choices


def children_by_pair(
    problem: Any, node: Subproblem, choices: Bools, flow: Floats
) -> list[Child] | None:
    """On the main site of the customer whose split matters most.

    None if only sites are undecided. A node of one plan has no children, so offer that plan first.
    """
    choices = choices & (np.append(node.upper, 1) > 0)[:, None]
    if not (undecided := choices.sum(axis=0) > 1).any():
        return None if (node.lower < node.upper).any() else []
    flow, demand = np.where(choices[:-1], flow, -1.0), problem.demand
    main = flow.max(axis=0)
    doubt = (np.minimum(main, 1 - main) + 1e-6) * (demand + 0.1 * demand.mean() + 1e-100)
    customer = int(np.where(undecided, doubt, -np.inf).argmax())
    column = problem.sites + (int(flow[:, customer].argmax()) + 1) * problem.customers + customer
    return [Child(Changes(column, value, value)) for value in (1.0, 0.0)]
