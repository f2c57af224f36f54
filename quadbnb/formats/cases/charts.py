"""Mileage charts: tables of distances whose customers and sites are the same places."""

from collections.abc import Mapping

import numpy as np

from bnb.common import Floats
from quadbnb.formats.tables import Table


def complete(
    table: Table,
    values: Floats,
    down: Mapping[str, int],
    across: Mapping[str, int],
    ways_back: Mapping[str, Floats],
) -> str:
    """Fill the blanks (NaN) on the diagonal and in the other half, and say what was filled.

    `values` is ``[down][across]``. `ways_back` gives, for places that are only `down`, the
    distances to them from those `across`.
    """
    shared = [name for name in across if name in down]
    rows, columns = ([ids[name] for name in shared] for ids in (down, across))
    diagonal = values[rows, columns]
    numbered = _merely_count(shared, len(down) + len(across))
    if not shared or (numbered and (diagonal > 0).any()):
        return ""
    block = values[np.ix_(rows, columns)]
    np.fill_diagonal(block, np.nan)
    given = block > 0
    is_full = len(shared) > 2 and (given | given.T).sum() == given.size - len(shared)
    if numbered and np.isnan(diagonal).all() and not is_full:
        raise table.error(
            f"are the customer and the site {shared[0]!r} one place? If so, give that pair the "
            "distance 0; if not, give it inf"
        )
    values[rows, columns] = np.nan_to_num(diagonal, posinf=np.inf)
    said = ", a place 0 from itself" * bool(np.isnan(diagonal).any())
    at = np.array([*rows, *(down[name] for name in ways_back)])[:, None], columns
    back = np.vstack([block.T, *(way[columns] for way in ways_back.values())])
    if ((values[at] > 0) & (back > 0)).any() or not (back > 0).any():
        return said
    values[at] = np.where(back > 0, back, values[at])
    return f"{said}, the same both ways"


def _merely_count(ids: list[str], rows: int) -> bool:
    """Whether the ids run as 1, 2, 3 or A, B, C do, and so may match by chance."""
    return all(len(name) == 1 or (name.isdecimal() and len(name) <= len(str(rows))) for name in ids)
