"""The LP and NLP models: those of `ufl`, with rows for the capacities."""

import dataclasses

import numpy as np

from bnb.algebra.rows import Row, rows_of
from bnb.common import Floats
from bnb.node import Child, Outcome, Subproblem
from bnb.problems.cfl import CFL, whole
from bnb.protocols import Relaxation
from bnb.search.point import Context
from relaxations.cfl.leaves import settle
from relaxations.ufl.lp import BendersMaster, LinearModel


class WithCapacities(Relaxation):
    """Adds ``Σ s y >= Σ d`` and, if the model has flows, ``Σ_j d_j x_ij <= s_i y_i``."""

    def __init__(self, context: Context, model: Relaxation, with_flow: bool) -> None:
        problem: CFL = context.problem
        self._problem, self._model = problem, model
        self._free_flows = bool(context.constrained & problem.free_blocks)
        self._columns = problem.variables.span("flow" if with_flow else "customer_cost").stop
        y, size = problem.variables["open"], problem.network.market.capacity
        own = rows_of(y @ size >= problem.network.need) if problem.demand.any() else []
        if own and with_flow:
            own += rows_of(problem.variables["flow"] @ problem.demand <= y * size)
        if problem.min_load is not None:
            own += rows_of(problem.variables["flow"] @ problem.demand >= y * problem.min_load)
        self._own = self._rows = tuple(own)
        self._asked: tuple[Row, ...] = ()

    def solve(self, node: Subproblem) -> Outcome:
        problem = self._problem
        if problem.sites_decide and not self._free_flows and not (node.lower < node.upper).any():
            return settle(problem, node, self._columns)
        if node.rows is not self._asked:
            self._asked, self._rows = node.rows, self._own + node.rows
        outcome = self._model.solve(dataclasses.replace(node, rows=self._rows))
        if outcome.x is not None and problem.single_source:
            flow = self._flow(outcome.x)
            serving = np.where(flow.max(axis=0) > 0.5, flow.argmax(axis=0), -1)
            sites = np.flatnonzero(outcome.x[: problem.sites] > 0.5)
            outcome.solutions = [{"open": sites, "assignment": serving}]
        elif outcome.x is not None and self._free_flows:
            outcome.solutions = problem.solutions_with_flows(outcome.x)
        return outcome

    def _flow(self, x: Floats) -> Floats:
        return x[self._problem.variables.span("flow")].reshape(self._problem.sites, -1)

    def branch(self, node: Subproblem, outcome: Outcome) -> list[Child] | None:
        """On a pair, once the sites are whole."""
        problem = self._problem
        if not problem.single_source or outcome.x is None:
            return None
        choices = whole.choices_at(problem, node.decisions)
        return whole.children_by_pair(problem, node, choices, self._flow(outcome.x))


def benders(context: Context) -> Relaxation:
    return WithCapacities(context, BendersMaster(context.problem), with_flow=False)


def linear(context: Context) -> Relaxation:
    """The rows that `ufl` has for squared flows do not hold with capacities; cuts stand in."""
    problem = context.problem
    model = LinearModel(problem) if problem.exponent == 1 else BendersMaster(problem, True)
    return WithCapacities(context, model, with_flow=True)


def nlp(context: Context) -> Relaxation:
    from relaxations.ufl.nlp import PaperModel

    return WithCapacities(context, PaperModel(context.problem, free_flows=False), with_flow=True)
