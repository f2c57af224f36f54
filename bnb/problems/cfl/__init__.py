"""Capacitated facility location with linear or quadratic service costs, and split demand."""

from bnb.problems.cfl.problem import CFL

__all__ = ["CFL"]
