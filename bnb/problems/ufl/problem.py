"""The instance, and the exact value of a set of open sites."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from bnb.common import Floats, InputError
from bnb.problems.location import COST_SETTINGS, RULE_SETTINGS, LocationProblem
from bnb.problems.location.costs import ServiceCosts
from bnb.problems.pairs.pairs import Pairs
from bnb.problems.ufl.convex import CostFunction, FunctionCosts
from bnb.problems.ufl.matrices import MatrixCosts
from bnb.problems.ufl.split import SplitDemand
from bnb.problems.validation import number_array, real_number


@dataclass(frozen=True, eq=False, repr=False)
class UFL(SplitDemand):
    """Open sites and split each customer's demand among them, at least total cost.

    Serving customer j costs ``Σ_i service_cost[i][j] · flow[i][j] ** exponent``; or, with
    `cost_function` ζ, ``Σ_i service_cost[i][j] · ζ(flow[i][j])``; or ``xᵀ service_matrices[j] x``
    for the customer's flows x. An infinite service cost marks a pair that cannot be used. The
    service costs include any `demand`, which otherwise only weighs a plan's figures.

    A unit of demand may go unserved at the price `unserved_cost`, and the open sites may cost at
    most `max_opening_cost` together.
    """

    kind: ClassVar[str] = "ufl"
    settings: ClassVar[tuple[str, ...]] = (
        *("exponent", "min_open", "max_open"),
        *COST_SETTINGS,
        *RULE_SETTINGS,
    )
    descriptive: ClassVar[tuple[str, ...]] = (*LocationProblem.descriptive, "demand")
    free_blocks: ClassVar[frozenset[str]] = frozenset({"flow"})

    opening_cost: Floats
    service_cost: Floats | Pairs | None = None
    _: KW_ONLY
    exponent: float = 2.0
    min_open: int | None = None
    max_open: int | None = None
    service_matrices: Floats | None = None
    cost_function: CostFunction | None = None
    demand: Floats | None = None
    unserved_cost: float | None = None
    max_opening_cost: float | None = None
    costs: ServiceCosts = field(init=False)

    def __post_init__(self) -> None:
        self._match_labels()
        self._store(
            opening_cost=number_array("opening_cost", self.opening_cost, (None,), least=0),
            exponent=real_number("exponent", self.exponent),
        )
        if not 0 < self.exponent <= 100:
            raise InputError(f"exponent is {self.exponent:g}: it must be above 0, and 100 at most")
        special = self._special_costs()
        self._check_shared(*(self._check_service(0) if special is None else special.weights).shape)
        if special is not None and self.restricted:
            raise InputError("pairs that cannot be used need service_cost with an exponent")
        if self.unserved_cost is not None and (special is not None or self.exponent > 1):
            raise InputError("in ufl, unserved_cost needs linear service costs: give exponent = 1")
        self._store(costs=special or self._power_costs(self.exponent))

    def _special_costs(self) -> ServiceCosts | None:
        """None for a power of the flow."""
        sites = len(self.opening_cost)
        if (self.service_cost is None) == (self.service_matrices is None):
            raise InputError("give either service_cost or service_matrices")
        special = (self.service_matrices is not None, self.cost_function is not None)
        if sum(special) + (self.exponent != 2) > 1:
            raise InputError("exponent, cost_function and service_matrices exclude one another")
        if self.service_matrices is not None:
            matrices = number_array("service_matrices", self.service_matrices, (None, sites, sites))
            self._store(service_matrices=matrices)
            return MatrixCosts(matrices)
        if self.cost_function is None:
            return None
        self._store(service_cost=np.asarray(self._check_service(0, unusable=False)))
        if not isinstance(self.cost_function, CostFunction):
            raise InputError("cost_function must be a quadbnb.CostFunction")
        return FunctionCosts(np.asarray(self.service_cost), self.cost_function)

    def _identity(self) -> dict[str, Any]:
        data = super()._identity()
        if isinstance(self.costs, FunctionCosts):
            data["cost_function"] = self.costs.samples
        return data
