"""Heuristics for balanced facility location."""
