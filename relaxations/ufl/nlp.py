"""The model of Günlük, Lee and Weismantel (2007) in Ipopt."""

import dataclasses

import numpy as np

from bnb.common import Floats
from bnb.node import Outcome, Subproblem, Verdict
from bnb.problems.location.costs import PowerCosts
from bnb.problems.ufl.split import SplitDemand
from bnb.protocols import Relaxation
from relaxations.engines.ipopt import WARM, Iterate, NonlinearProgram
from relaxations.engines.smooth import SmoothModel
from relaxations.ufl.columns import Columns, miscounted
from relaxations.ufl.nlp_models import FlowModel, SlackModel


class PaperModel(Relaxation):
    """With `free_flows`, a user's constraint may forbid the cheapest flows: solutions list them."""

    def __init__(self, problem: SplitDemand, free_flows: bool) -> None:
        self._problem = problem
        self._free_flows = free_flows
        self._columns = Columns(problem, with_flow=True)
        self._first_flow = problem.sites + problem.customers
        squared = isinstance(problem.costs, PowerCosts) and problem.exponent == 2
        # Until a row on the flows arrives, the quicker form will do. It cannot hold a flow at 0.
        plain = not free_flows and problem.usable is None
        self._use(SlackModel if squared and plain else FlowModel)

    def _use(self, form: type[FlowModel | SlackModel]) -> None:
        columns, sites = self._columns, self._problem.sites
        self._model = form(self._problem, columns)
        model: SmoothModel = self._model
        sizes = columns.cost * columns.scale
        unit = max(float(np.median(sizes[sizes > 0])), sizes.max() * 1e-6)
        self._program = NonlinearProgram(model, columns.scale, unit)
        # Our starts are feasible, so they need only a small push off their bounds.
        self._program.options = {name: 1e-4 for name in WARM if name.endswith("push")}
        self._program.options["fast_step_computation"] = "yes"  # bounds are checked anyway
        self._program.will_branch = lambda x: bool((np.abs(x[:sites] - 0.5) < 0.45).any())

    def solve(self, node: Subproblem) -> Outcome:
        if miscounted(self._problem, node) or not self._arcs(node).any(axis=0).all():
            return Outcome(Verdict.INFEASIBLE)
        if isinstance(self._model, SlackModel) and self._touches_flows(node):
            self._use(FlowModel)
        warm, rows = node.warm_start, len(self._model.row_lower)
        usable = isinstance(warm, Iterate) and len(warm.multipliers) == rows + len(warm.rows)
        start = self._start(node, warm.x if usable else None)
        node = dataclasses.replace(
            node, warm_start=dataclasses.replace(warm, x=start) if usable else None
        )
        if isinstance(self._model, FlowModel):
            open_arcs = np.repeat(node.lower == 1, self._problem.customers)  # there, x <= 1 will do
            self._program.implied_rows = np.pad(open_arcs, (rows - len(open_arcs), 0))
        outcome = self._program.solve(*self._columns.box(node), node, start)
        if outcome.x is not None:
            flow = np.maximum(self._model.flow(outcome.x), 0)
            outcome.x = np.concatenate((outcome.x[: self._first_flow], flow.reshape(-1)))
            if self._free_flows:
                outcome.solutions = self._problem.solutions_with_flows(outcome.x)
        return outcome

    def _arcs(self, node: Subproblem) -> Floats:
        """The most that each pair can carry at a node."""
        usable = self._problem.usable
        return node.upper[:, None] if usable is None else node.upper[:, None] * usable

    def _start(self, node: Subproblem, parent: Floats | None) -> Floats:
        """A feasible point: the parent's, with the flows of closed sites shared among the rest."""
        sites, customers = self._problem.sites, self._problem.customers
        opened, charged = (node.lower + node.upper) / 2, np.full(customers, -np.inf)
        flow = np.ones((sites, customers))
        if parent is not None:
            opened, charged = parent[:sites], parent[sites : self._first_flow]
            flow = np.maximum(self._model.flow(parent), 0) + 1e-6
        flow *= self._arcs(node)
        flow /= flow.sum(axis=0)
        opened = np.clip(np.maximum(opened, flow.max(axis=1)), node.lower, node.upper)
        charged = np.maximum(charged, self._problem.costs.value(flow))
        last = opened[:, None] - flow if isinstance(self._model, SlackModel) else flow
        return np.concatenate((opened, charged, last.reshape(-1)))

    def _touches_flows(self, node: Subproblem) -> bool:
        return any(row.columns.max(initial=0) >= self._first_flow for row in node.rows)
