"""Runs with checkpoints, workers or a cluster."""

from quadbnb.longrun.run import LongRun

__all__ = ["LongRun"]
