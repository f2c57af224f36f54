"""Heuristics for capacitated facility location."""
