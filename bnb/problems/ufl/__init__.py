"""Uncapacitated facility location with convex service costs (Günlük, Lee, Weismantel 2007)."""

from bnb.problems.ufl.convex import CostFunction
from bnb.problems.ufl.problem import UFL

__all__ = ["UFL", "CostFunction"]
