"""Nodes and rows as a few flat arrays, for a file or another process."""

from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from bnb.algebra.rows import Row, SparseRows
from bnb.node import Node, Sum

Arrays = dict[str, Any]
ONE_COLUMN, ONE_SUM = -1, -2
"""In place of a link's length. Such links' changes go first; sum k has the column ~k."""


def _links_of(nodes: Sequence[Node]) -> tuple[list[Any], list[int], list[int]]:
    """Every link once, after the one before it; that one's place; and each node's last link."""
    places: dict[int, int] = {id(None): -1}
    links: list[Any] = []
    unseen: list[Any] = []
    before, ends = [], []
    for node in nodes:
        link: Any = node.path
        while (place := places.get(id(link))) is None:
            unseen.append(link)
            link = link[0]
        while unseen:
            link = unseen.pop()
            before.append(place)
            places[id(link)] = place = len(links)
            links.append(link)
        ends.append(place)
    return links, before, ends


def pack_nodes(nodes: Sequence[Node]) -> Arrays:
    """Local cuts and warm starts are left out."""
    links, before, ends = _links_of(nodes)
    kinds = {int: ONE_COLUMN, Sum: ONE_SUM}
    lengths = [kinds.get(type(link[1])) or np.size(link[1]) for link in links]
    sums: dict[Sum, int] = {}
    plain = [
        link if length == ONE_COLUMN else (None, ~sums.setdefault(link[1], len(sums)), *link[2:])
        for link, length in zip(links, lengths, strict=True)
        if length < 0
    ]
    wide = [(link, length) for link, length in zip(links, lengths, strict=True) if length >= 0]
    arrays = {
        "link_before": np.array(before, dtype=np.int64),
        "link_length": np.array(lengths, dtype=np.int64),
        "node_link": np.array(ends, dtype=np.int64),
        "node_bound": np.array([node.bound for node in nodes], dtype=float),
    }
    for part, name, kind in ((1, "column", np.int64), (2, "lower", float), (3, "upper", float)):
        single = np.array([link[part] for link in plain], dtype=kind)
        several = (
            link[part] if getattr(link[part], "shape", ()) else np.full(length, link[part])
            for link, length in wide
        )
        arrays[f"change_{name}"] = np.concatenate([single, *several]).astype(kind, copy=False)
    for name in ("id", "depth", "parent"):
        arrays[f"node_{name}"] = np.fromiter(map(attrgetter(name), nodes), np.int64, len(nodes))
    return arrays | pack_sums(list(sums), "sum")


def unpack_nodes(arrays: Arrays) -> list[Node]:
    changes = [arrays[f"change_{name}"] for name in ("column", "lower", "upper")]
    at = int((arrays["link_length"] < 0).sum())
    single = zip(*(part[:at].tolist() for part in changes), strict=True)
    sums = unpack_sums(arrays, "sum")
    links: list[Any] = []
    for before, length in zip(
        *(arrays[k].tolist() for k in ("link_before", "link_length")), strict=True
    ):
        earlier = links[before] if before >= 0 else None
        if length == ONE_COLUMN:
            links.append((earlier, *next(single)))
        elif length == ONE_SUM:
            number, low, high = next(single)
            links.append((earlier, sums[~number], low, high))
        else:
            column, lower, upper = (part[at : at + length].copy() for part in changes)
            links.append((earlier, column, lower, upper))
            at += length
    links.append(None)  # what -1 picks
    names = ("id", "bound", "depth", "parent", "link")
    fields = zip(*(arrays[f"node_{name}"].tolist() for name in names), strict=True)
    return [Node(id_, bound, depth, parent, links[k]) for id_, bound, depth, parent, k in fields]


def pack_sums(sums: Sequence[Sum], name: str) -> Arrays:
    return {
        f"{name}_start": np.cumsum([0, *(len(total.index) for total in sums)]),
        f"{name}_index": np.concatenate([np.zeros(0, np.int64), *(total.index for total in sums)]),
        f"{name}_value": np.concatenate([np.zeros(0), *(total.value for total in sums)]),
    }


def unpack_sums(arrays: Arrays, name: str) -> list[Sum]:
    """Arrays from before there were sums hold none."""
    if f"{name}_start" not in arrays:
        return []
    start, index, value = (arrays[f"{name}_{part}"] for part in ("start", "index", "value"))
    return [Sum(index[a:b].copy(), value[a:b].copy()) for a, b in pairwise(start.tolist())]


def pack_rows(rows: Sequence[Row]) -> Arrays:
    names = ("start", "index", "value", "lower", "upper")
    arrays: Arrays = dict(zip(names, SparseRows.of(rows), strict=True))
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
