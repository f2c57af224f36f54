"""Heuristics for the p-median quadratic problem."""
