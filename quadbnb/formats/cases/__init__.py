"""A planner's own files: a TOML case that points to tables, and plans as tables and map layers."""

from quadbnb.formats.cases.case import table_paths
from quadbnb.formats.cases.export import check_export, write_solution
from quadbnb.formats.cases.problems import read

__all__ = ["check_export", "read", "table_paths", "write_solution"]
