"""Small quadratic programs of any curvature, with their exact optimum on any box."""

from typing import NamedTuple

import numpy as np

import quadbnb as qb
from bench.soundness_models.indefinite import least_value


class Instance(NamedTuple):
    model: qb.Model
    quadratic: np.ndarray
    linear: np.ndarray
    rows: tuple
    scale: float

    def least(self, lower, upper):
        integer = self.model.domain().integer
        return self.scale * least_value(
            self.quadratic, self.linear, self.rows, lower, upper, integer
        )


def random_instance(seed):
    """Up to three continuous and three integer variables and two rows; ties; scaled costs."""
    rng, model = np.random.default_rng(seed), qb.Model()
    continuous, integers = ((3, 0), (2, 2), (0, 4), (1, 3), (3, 1))[seed % 5]
    size, count, scale = continuous + integers, seed % 3, (1.0, 1e-6, 1e9)[seed // 3 % 3]
    lower = rng.choice([-2.0, 0.0, 0.0, 5.0], size)
    upper = lower + rng.choice([1.0, 2.0, 3.0], size)
    x = [
        (model.continuous if j < continuous else model.integer)(f"x{j}", (), lower[j], upper[j])
        for j in range(size)
    ]
    quadratic, linear = rng.normal(size=(size, size)), rng.normal(size=size)
    quadratic += quadratic.T + np.diag(3 * rng.random(size))
    linear -= quadratic @ (lower + upper)
    if seed % 4 == 0:
        quadratic, linear = np.rint(quadratic), np.rint(linear)
    matrix = rng.integers(-2, 4, (count, size)).astype(float)
    matrix[:, 0] = 1.0
    inside = np.where(np.arange(size) < continuous, rng.uniform(lower, upper), upper - 1)
    high = matrix @ inside
    low = high - rng.choice([0.0, 1.0, np.inf], count)
    for row, least, most in zip(matrix, low, high, strict=True):
        body = sum(a * v for a, v in zip(row, x, strict=True))
        model.add(body == most if least == most else body <= most)
        if -np.inf < least < most:
            model.add(body >= least)
    pairs = (scale * quadratic[i, j] * x[i] * x[j] for i in range(size) for j in range(size))
    model.minimise(sum(pairs) + sum(scale * c * v for c, v in zip(linear, x, strict=True)))
    return Instance(model, quadratic, linear, (matrix, low, high), scale)


def dense_model(size, seed=0, kind="continuous", rows=0):
    """A dense indefinite objective on a box, as Burer's instances have."""
    rng, model = np.random.default_rng(seed), qb.Model()
    x = model.integer("x", size, -1, 1) if kind == "integer" else model.continuous("x", size, 0, 1)
    if rows:
        matrix = rng.integers(1, 9, (rows, size))
        model.add(matrix @ x == matrix @ rng.integers(0, 2, size))
    model.minimise(x @ rng.integers(-50, 51, (size, size)) @ x + rng.integers(-50, 51, size) @ x)
    return model
