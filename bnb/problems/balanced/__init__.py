"""Balanced facility location (Schmitt and Singh 2024)."""

from bnb.problems.balanced.problem import Balanced

__all__ = ["Balanced"]
