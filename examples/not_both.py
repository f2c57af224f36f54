"""A plugin file: ``quadbnb solve plant.json --plugin examples/not_both.py``."""

from collections.abc import Iterator

import quadbnb as qb


class NotBoth:
    """Never open sites 3 and 7 together."""

    name = "not-both"
    needs = ("open",)
    constraint = True

    def separate(self, point: qb.Point) -> Iterator[qb.Cut]:
        y = point.variables["open"]
        if point.value(y[3] + y[7]) > 1 + 1e-6:
            yield qb.Cut(y[3] + y[7] <= 1)
