"""What the location problems share: places, a planner's rules, and a plan's figures."""

from bnb.problems.location.problem import RULE_SETTINGS, BrokenRule, LocationProblem, Service
from bnb.problems.location.service import COST_SETTINGS, ServiceProblem

__all__ = [
    "COST_SETTINGS",
    "RULE_SETTINGS",
    "BrokenRule",
    "LocationProblem",
    "Service",
    "ServiceProblem",
]
