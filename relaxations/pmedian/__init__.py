"""Bounds for the p-median quadratic problem."""
