"""Bounds for balanced facility location."""
