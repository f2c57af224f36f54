"""The search tree and the cuts, for other programs."""

import os
from typing import Any

from bnb.common import InputError
from bnb.files import write_text
from bnb.result import CutRecord, Result
from quadbnb.arguments import check_result
from quadbnb.reports.charts import cut_families
from quadbnb.reports.tables import csv_text, printable
from quadbnb.reports.tree import FATE_COLOURS, recorded_nodes


def search_tree(result: Result) -> Any:
    """A networkx.DiGraph. Nodes have `depth`, `fate` and, if known, `bound`; edges, `branch`."""
    import networkx

    graph = networkx.DiGraph()
    for node in recorded_nodes(result):
        known = {} if node.bound is None else {"bound": node.bound}
        graph.add_node(node.id, depth=node.depth, fate=node.fate, **known)
        if node.parent in graph:
            graph.add_edge(node.parent, node.id, branch=node.branch)
    return graph


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def write_tree(path: str | os.PathLike[str], result: Result) -> None:
    """Write the search tree in Graphviz's DOT language."""
    nodes = recorded_nodes(result)
    present = {node.id for node in nodes}
    lines = ["digraph search {", "  format_version=1;", "  node [shape=box, penwidth=2];"]
    for node in nodes:
        text = node.fate if node.bound is None else f"{node.fate}\\n{node.bound:.8g}"
        look = f'label="{text}", color="{FATE_COLOURS[node.fate]}"'
        lines.append(f"  {node.id} [{look}, fate={node.fate}];")
        if node.parent in present:
            lines.append(f"  {node.parent} -> {node.id} [label={_quoted(node.branch)}];")
    write_text(path, "\n".join([*lines, "}", ""]))


def write_cuts(path: str | os.PathLike[str], result: Result) -> None:
    """Write a CSV row for each cut that entered the relaxation, in the problem's own names."""
    check_result(result)
    added = any(entry.used for entry in cut_families(result) if entry.kind == "cut family")
    if added and not result.cuts and not result.tree:
        raise InputError("the result holds no cuts: solve with record=True, or --record")
    rows = (
        (cut.family, cut.depth, int(cut.local), cut.inequality.removeprefix("+"), 1)
        for cut in result.cuts
    )
    write_text(path, csv_text((*CutRecord._fields, "format_version"), rows))
