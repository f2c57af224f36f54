"""Spatial branch and bound, for general models that are not convex."""
