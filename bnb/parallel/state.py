"""A search's tree in the user's variables and units, for a checkpoint or a restart.

So stored, it does not depend on how the model was presolved, scaled or permuted.
"""

from typing import Any

import numpy as np

from bnb.algebra.column_map import ColumnMap
from bnb.common import Floats
from bnb.driver import Search
from bnb.node import Sum
from bnb.parallel.packing import (
    Arrays,
    pack_rows,
    pack_sums,
    unpack_nodes,
    unpack_rows,
    unpack_sums,
)
from bnb.parallel.snapshot import Snapshot, absorb, take_snapshot
from bnb.protocols import Objective
from bnb.search.plugins import PluginStatistics

Header = dict[str, Any]


def export_state(search: Search) -> tuple[Header, Arrays]:
    """The counts and the arrays. The incumbent is left to the caller."""
    snapshot, terms, traits = take_snapshot(search), search.setup.translation, search.setup.traits
    header = {
        "found_by": snapshot.found_by,
        "nodes": snapshot.nodes,
        "failures": snapshot.failures,
        "next_id": snapshot.next_id,
        "statistics": [vars(e) for e in snapshot.statistics if e not in search.extra_statistics],
    }
    arrays = snapshot.open_nodes | pack_sums(snapshot.sums, "learned")
    arrays["pseudocosts"] = snapshot.pseudocosts * [[[traits.scale]], [[1.0]]]
    bounds = np.array(
        [snapshot.least_pruned, search.processor.root_bound, search.context.objective]
    )
    for name, values in (("bounds", bounds), ("node_bound", arrays["node_bound"])):
        arrays[name] = values * traits.scale + traits.offset
    if terms.columns is not None:
        arrays = _in_columns(arrays, terms.columns.inverse)
    cuts = [*map(terms.stated_row, search.setup.separator.export())]
    return header, arrays | pack_rows(cuts)


def searched_bounds(stated: Floats, traits: Objective) -> Floats:
    """Stored bounds as the search has them. What adding the offset rounded away is given back."""
    rounding = 2 * np.spacing(
        np.abs(np.nan_to_num(stated, posinf=0, neginf=0)) + abs(traits.offset)
    )
    return (stated - traits.offset + rounding * bool(traits.offset)) / traits.scale


def import_state(search: Search, header: Header, arrays: Arrays, with_cuts: bool = True) -> None:
    """Put a stored tree in the place of the root."""
    terms, traits = search.setup.translation, search.setup.traits
    least_pruned, search.processor.root_bound, _ = searched_bounds(
        arrays["bounds"], traits
    ).tolist()
    arrays = {**arrays, "node_bound": searched_bounds(arrays["node_bound"], traits)}
    if terms.columns is not None:
        arrays = _in_columns(arrays, terms.columns)
        lower, upper, _ = search.context.problem.domain()
        column = arrays["change_column"]
        own = np.flatnonzero((column >= 0) & (column < len(lower)))
        arrays["change_lower"][own] = np.maximum(arrays["change_lower"][own], lower[column[own]])
        arrays["change_upper"][own] = np.minimum(arrays["change_upper"][own], upper[column[own]])
    search.may_restart = False
    root = search.take()  # in flight until all is loaded, so an interrupt leaves a true bound
    for node in unpack_nodes(arrays):
        search.queue.push(node)
    search.processor.next_id = header["next_id"]
    snapshot = Snapshot(
        open_nodes=arrays,
        incumbent=None,
        least_pruned=least_pruned,
        pseudocosts=arrays["pseudocosts"] / [[[traits.scale]], [[1.0]]],
        sums=unpack_sums(arrays, "learned"),
        statistics=[PluginStatistics(**entry) for entry in header["statistics"]],
        **{name: header[name] for name in ("nodes", "failures", "next_id", "found_by")},
    )
    absorb(search, snapshot)
    del search.in_flight[root.id]
    if with_cuts:
        search.setup.separator.adopt(map(terms.searched_row, unpack_rows(arrays)))


def _in_columns(arrays: Arrays, columns: ColumnMap) -> Arrays:
    """The nodes' changes, the sums and the pseudocosts after a change of columns."""
    new, shifts = dict(arrays), {}
    for name in ("sum", "learned"):
        terms = [columns.terms(total.index, total.value) for total in unpack_sums(arrays, name)]
        new |= pack_sums([Sum(index, value) for index, value, _ in terms], name)
        shifts[name] = np.array([shift for _, _, shift in terms])
    names = ("change_column", "change_lower", "change_upper")
    column, lower, upper = (arrays[name].copy() for name in names)
    plain = column >= 0
    for side in (lower, upper):
        side[~plain] -= shifts["sum"][~column[~plain]]
    changed = columns.bounds(column[plain], lower[plain], upper[plain])
    column[plain], lower[plain], upper[plain] = changed
    table = new["pseudocosts"] = arrays["pseudocosts"].copy()
    size = table.shape[2] - len(shifts["learned"])
    table[:, :, columns.place[:size]] = arrays["pseudocosts"][:, :, :size]
    return new | dict(zip(names, (column, lower, upper), strict=True))
