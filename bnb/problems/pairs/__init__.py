"""Distances between places, and costs of pairs that are too many for a matrix."""
