"""A planner's own files: a TOML case that points to tables, and solutions as CSV or GeoJSON."""

from quadbnb.formats.cases.case import read, table_paths
from quadbnb.formats.cases.export import check_export, write_solution

__all__ = ["check_export", "read", "table_paths", "write_solution"]
