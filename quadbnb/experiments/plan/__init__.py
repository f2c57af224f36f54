"""What an experiment is to run, read from TOML or a dict."""

from quadbnb.experiments.plan.instances import Source
from quadbnb.experiments.plan.reading import Plan, check_names, read_plan

__all__ = ["Plan", "Source", "check_names", "read_plan"]
