"""What the Lagrangian bounds of all location problems share: side rows and their multipliers."""

from bnb.algebra.rows import Row
from bnb.certificates import CertificateCallback, LagrangianCertificate
from bnb.common import Floats
from bnb.node import Subproblem
from bnb.problems.location.rows import SiteRows
from bnb.protocols import Relaxation


class LagrangianRelaxation(Relaxation):
    """Its multipliers are a price for each customer, and then one for each line of `_rows`."""

    certify: CertificateCallback | None = None
    _rows: SiteRows
    _held: tuple[Row, ...] | None = None

    def _hold(self, rows: tuple[Row, ...]) -> None:
        if rows is not self._held:
            self._held = rows
            self._load(rows)

    def _load(self, rows: tuple[Row, ...]) -> None:
        """Set `_rows`, and whatever else follows from a node's rows."""
        raise NotImplementedError

    def _show(
        self, node: Subproblem, multipliers: Floats, of_capacity: Floats | None = None
    ) -> None:
        """Hand the multipliers behind a bound to the proof, if one is recorded."""
        if self.certify is not None:
            customers = len(multipliers) - len(self._rows)
            rows = self._rows.by_row(multipliers[customers:], unscaled=True)
            self.certify(
                node, LagrangianCertificate(multipliers[:customers].copy(), rows, of_capacity)
            )
