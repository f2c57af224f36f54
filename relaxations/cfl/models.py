"""The LP and NLP models: those of `ufl`, with rows for the capacities."""

import dataclasses

from bnb.algebra.rows import Row, rows_of
from bnb.node import Outcome, Subproblem
from bnb.problems.cfl import CFL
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
        self._own = self._rows = tuple(own)
        self._asked: tuple[Row, ...] = ()

    def solve(self, node: Subproblem) -> Outcome:
        problem = self._problem
        if not self._free_flows and not (node.lower < node.upper).any():
            return settle(problem, node, self._columns)
        if node.rows is not self._asked:
            self._asked, self._rows = node.rows, self._own + node.rows
        outcome = self._model.solve(dataclasses.replace(node, rows=self._rows))
        if self._free_flows and outcome.x is not None:
            outcome.solutions = problem.solutions_with_flows(outcome.x)
        return outcome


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
