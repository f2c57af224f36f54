"""Bounds for the quadratic assignment problem."""
