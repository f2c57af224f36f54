"""The multipliers behind a bound, as a relaxation hands them over when a proof is recorded.

A relaxation that can be proven has a callback `certify`, which is None in other runs. While it is
set, every bound and fixing must follow from the certificates that it was given, by the formulas of
docs/proofs.md, and whatever else would remove solutions stays off.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bnb.algebra.rows import Row
from bnb.common import Floats, Ints
from bnb.node import Subproblem


class LagrangianCertificate(NamedTuple):
    """The multipliers of a bound that leaves one subproblem for each site."""

    prices: Floats
    """What each customer pays for service."""
    rows: Mapping[Row, float] = {}
    """Each row's multiplier in its own scale: positive on its upper side, negative on its lower."""
    capacity_prices: Floats | None = None
    """Of a unit of each site's capacity."""


class SdpCertificate(NamedTuple):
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


CertificateCallback = Callable[[Subproblem, LagrangianCertificate | SdpCertificate], None]
"""It may keep the arrays, so they must not change afterwards."""
