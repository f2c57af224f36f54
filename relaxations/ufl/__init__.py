"""Bounds for uncapacitated facility location."""
