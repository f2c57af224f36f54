"""Small random models, and their optimum at any right-hand side by enumeration."""

import itertools

import numpy as np

import quadbnb as qb


def knapsack(maximise=True):
    """Its optima at capacity 0 to 10 are KNAPSACK_OPTIMA."""
    model = qb.Model()
    x = model.binary("x", 4)
    profit = np.array([10, 7, 4, 3]) @ x + 2 * x[1] * x[2]
    model.maximise(profit) if maximise else model.minimise(-profit)
    model.add(np.array([4, 3, 2, 1]) @ x <= 5, "capacity")
    model.add(x.sum() >= 0, "items")
    return model


KNAPSACK_OPTIMA = np.array([0, 3, 4, 7, 10, 13, 16, 17, 20, 23, 26])


class RandomModel:
    """Binaries, a general integer and maybe a continuous variable, under rows of every sense.

    By turns the data are whole with ties and zeros, or fractional. The objective is not convex.
    Sometimes only a varying row bounds the continuous variable.
    """

    def __init__(self, seed, scale=1.0):
        rng = np.random.default_rng(seed)
        size, rows, whole = int(rng.integers(3, 6)), 3, seed % 2 == 0

        def draw(*shape):
            values = rng.integers(-3, 4, shape) if whole else rng.uniform(-3, 3, shape)
            return 1.0 * values * (rng.random(shape) < 0.8)

        lower, upper = np.zeros(size), np.ones(size)
        lower[0], upper[0] = -1, rng.integers(-1, 3)
        integer = np.arange(size) < size - (seed % 3 > 0)
        matrix, hessian = draw(rows, size), draw(size, size) * (seed % 5 > 0)
        inside = matrix @ rng.integers(lower, upper + 1)
        senses = rng.choice(["<", ">", "=", "<>"], rows, p=[0.4, 0.25, 0.15, 0.2])
        if not integer[-1]:
            lower[-1], upper[-1] = -0.5, 2.5
            if seed % 4 == 1:
                upper[-1], matrix[0, -1], senses[0] = np.inf, 1.5, "<"
        slack = np.where(senses == "=", 0, rng.integers(1, 3, rows))
        self.model = qb.Model.from_matrices(
            scale * draw(size),
            hessian=scale * (hessian + hessian.T),
            constant=scale * draw(1)[0],
            maximise=seed % 7 < 3,
            matrix=matrix,
            row_lower=np.where(senses == "<", -np.inf, inside - slack),
            row_upper=np.where(senses == ">", np.inf, inside + slack),
            row_names=["a", "b", "c"],
            lower=lower,
            upper=upper,
            integer=integer,
        )
        self.senses = senses[: 1 + (seed % 3 == 1)]
        self.vary = {}
        for name, sense, middle in zip("ab", self.senses, inside, strict=False):
            low = middle + rng.integers(-5, 2)
            self.vary[name + ".upper" * (sense == "<>")] = (low, low + rng.integers(0, 6))

    def least(self, point):
        """The least value of the objective, negated if it is maximised; inf if infeasible."""
        program = self.model.program
        low, high = program.row_lower.copy(), program.row_upper.copy()
        for row, (sense, value) in enumerate(zip(self.senses, point, strict=True)):
            low[row] = value if sense in (">", "=") else low[row]
            high[row] = value if sense != ">" else high[row]
        matrix, hessian = program.matrix.toarray(), program.hessian.toarray()
        ends = zip(program.lower, program.upper, program.integer, strict=True)
        axes = [np.arange(a, b + 1) if whole else [0.0] for a, b, whole in ends]
        candidates = x = np.array(list(itertools.product(*axes)))
        if not program.integer[-1]:
            # The best value of the last variable is at a bound, on a row, or stationary.
            with np.errstate(all="ignore"):
                places = [
                    np.broadcast_to([program.lower[-1], program.upper[-1]], (len(x), 2)),
                    (low - x @ matrix.T) / matrix[:, -1],
                    (high - x @ matrix.T) / matrix[:, -1],
                    -(program.cost[-1] + x @ hessian[:, -1:]) / hessian[-1, -1],
                ]
            places = np.nan_to_num(np.hstack(places), posinf=0.0, neginf=0.0)
            candidates = x.repeat(places.shape[1], axis=0)
            candidates[:, -1] = places.ravel().clip(program.lower[-1], program.upper[-1])
        activity = candidates @ matrix.T
        x = candidates[((activity >= low - 1e-14) & (activity <= high + 1e-14)).all(axis=1)]
        values = program.offset + x @ program.cost + 0.5 * ((x @ hessian) * x).sum(axis=1)
        return (program.sign * values).min(initial=np.inf)
