"""Heuristics that `ufl` and `pmedian` share."""
