"""Pictures, pages and exports of a run. matplotlib and networkx load on first use."""

from quadbnb.reports.exports import search_tree, write_cuts, write_tree
from quadbnb.reports.solve_page import plot, write_report

__all__ = ["plot", "search_tree", "write_cuts", "write_report", "write_tree"]
