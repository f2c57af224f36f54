"""Heuristics for uncapacitated facility location."""
