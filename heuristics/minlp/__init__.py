"""Heuristics for general models."""
