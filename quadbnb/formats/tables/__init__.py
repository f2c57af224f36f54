"""CSV files and workbooks as people save them, read as a header with rows below it."""

from quadbnb.formats.tables.layout import Columns, Source, plain
from quadbnb.formats.tables.table import Table
from quadbnb.formats.tables.units import unit_of, without_unit

__all__ = ["Columns", "Source", "Table", "plain", "unit_of", "without_unit"]
