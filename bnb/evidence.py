"""The multipliers behind a bound, as a relaxation hands them over when a proof is recorded.

A relaxation that can be proven has an attribute `witness`, which is None in other runs. While it
is set, every bound and fixing must follow from what the witness was shown, by the formulas of
docs/proofs.md, and whatever else would remove solutions stays off.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints
from bnb.node import Subproblem


class Priced(NamedTuple):
    """The multipliers of a bound that leaves one subproblem for each site."""

    prices: Floats
    """What each customer pays for service."""
    rows: Sequence[Row] = ()
    pulls: Floats | tuple[()] = ()
    """For each row in its own scale: positive on its upper side, negative on its lower."""
    rents: Floats | None = None
    """Of a unit of each site's capacity."""


class Lifted(NamedTuple):
    """The multipliers of a semidefinite bound on the `free` variables, with the rest at `lower`."""

    lower: Floats
    free: Ints
    levels: Floats
    curved: Floats
    pool: Any
    """The inequalities, with their multipliers."""
    bound: float
    conditional: Floats
    """The bound with each free variable at zero (row 0) and at one (row 1)."""


Witness = Callable[[Subproblem, Priced | Lifted], None]
"""It may keep the arrays, so they must not change afterwards."""
