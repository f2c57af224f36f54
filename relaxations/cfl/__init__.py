"""Bounds for capacitated facility location."""
