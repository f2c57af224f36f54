"""Nodes and rows as a few flat arrays, for a file or another process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnb.algebra.rows import Row, RowMatrix
from bnb.node import Node

Arrays = dict[str, Any]


def pack_nodes(nodes: Sequence[Node]) -> Arrays:
    """Each link of a path is stored once, after the link before it. Local cuts are left out."""
    places: dict[int, int] = {id(None): -1}
    links: list[Any] = []
    for node in nodes:
        start, link = len(links), node.path
        while id(link) not in places:
            assert link is not None
            links.append(link)
            link = link[0]
        links[start:] = reversed(links[start:])
        for place in range(start, len(links)):
            places[id(links[place])] = place
    plain = [link for link in links if type(link[1]) is int]
    wide = [
        np.broadcast_arrays(np.atleast_1d(k[1]), *k[2:]) for k in links if type(k[1]) is not int
    ]
    lengths = np.array([-1 if type(link[1]) is int else 0 for link in links], dtype=np.int64)
    lengths[lengths == 0] = [len(parts[0]) for parts in wide]
    arrays = {
        "link_before": np.array([places[id(link[0])] for link in links], dtype=np.int64),
        "link_length": lengths,  # -1 for a single change; those come first in the next three
        "node_link": np.array([places[id(node.path)] for node in nodes], dtype=np.int64),
        "node_bound": np.array([node.bound for node in nodes], dtype=float),
    }
    for part, (name, kind) in enumerate((("column", np.int64), ("lower", float), ("upper", float))):
        single = np.array([link[part + 1] for link in plain], dtype=kind)
        arrays[f"change_{name}"] = np.concatenate([single, *(w[part] for w in wide)]).astype(kind)
    for name in ("id", "depth", "parent"):
        arrays[f"node_{name}"] = np.array([getattr(node, name) for node in nodes], dtype=np.int64)
    return arrays


def unpack_nodes(arrays: Arrays) -> list[Node]:
    changes = [arrays[f"change_{name}"] for name in ("column", "lower", "upper")]
    at = int((arrays["link_length"] < 0).sum())
    single = zip(*(part[:at].tolist() for part in changes), strict=True)
    links: list[Any] = []
    for before, length in zip(
        *(arrays[k].tolist() for k in ("link_before", "link_length")), strict=True
    ):
        earlier = links[before] if before >= 0 else None
        if length < 0:
            links.append((earlier, *next(single)))
        else:
            column, lower, upper = (part[at : at + length].copy() for part in changes)
            links.append((earlier, column, lower, upper))
            at += length
    links.append(None)  # what -1 picks
    names = ("id", "bound", "depth", "parent", "link")
    fields = zip(*(arrays[f"node_{name}"].tolist() for name in names), strict=True)
    return [Node(id_, bound, depth, parent, links[k]) for id_, bound, depth, parent, k in fields]


def pack_rows(rows: Sequence[Row]) -> Arrays:
    matrix = RowMatrix(rows)
    arrays = {name: getattr(matrix, name) for name in ("start", "index", "value", "lower", "upper")}
    arrays["family"] = np.array([row.family for row in rows] + [""])
    return {f"cut_{name}": array for name, array in arrays.items()}


def unpack_rows(arrays: Arrays) -> list[Row]:
    start, index, value = (arrays[f"cut_{name}"] for name in ("start", "index", "value"))
    rest = zip(
        start, start[1:], *(arrays[f"cut_{k}"] for k in ("lower", "upper", "family")), strict=False
    )
    return [
        Row(index[a:b], value[a:b], float(lower), float(upper), None, str(family))
        for a, b, lower, upper, family in rest
    ]
