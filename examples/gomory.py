"""Gomory's mixed-integer cuts (Gomory, 1960), from the tableau of any LP relaxation.

quadbnb solve model.lp --plugin examples/gomory.py --cuts my-gomory
"""

import numpy as np

import quadbnb as qb


class Gomory:
    name = "my-gomory"
    needs = "*"
    needs_lp = True
    max_depth = 2

    def separate(self, point):
        integer = np.flatnonzero(point.problem.domain().integer)
        distance = np.abs(point.x[integer] % 1 - 0.5)
        for column in integer[distance < 0.49][:20]:
            row = point.tableau(column)
            if row is None:
                continue
            # x + a @ slacks == value with x whole, so a @ slacks must make up the fraction.
            fraction = row.value % 1
            a = np.where(row.whole, row.coefficients % 1, row.coefficients)
            up, down = a / fraction, (np.where(row.whole, 1, 0) - a) / (1 - fraction)
            weights = np.where(row.whole, np.minimum(up, down), np.maximum(up, down))
            # The slacks are measured from this node's bounds, and the side allows for rounding.
            yield qb.Cut(weights @ row.slacks >= 1 - 1e-7, local=point.depth > 0)
