"""General models to compile the kernels on."""

import numpy as np

import quadbnb.functions as functions
from bnb.problems.model.model import Model

SHAPES = ("convex", "quadratic", "binary", "small binary", "non-convex", "indefinite")


def small_model(shape: str) -> Model:
    """A small general model that takes one of the routes through the solver."""
    rng, model = np.random.default_rng(0), Model()
    on = model.binary("on", 40 if shape == "binary" else 12)
    model.add(rng.integers(20, 60, (2, on.size)) @ on <= 17 * on.size)
    if shape.endswith("binary"):
        model.minimise(on @ rng.integers(-9, 10, (on.size, on.size)) @ on)
        return model
    x = model.continuous("x", on.size, upper=4)
    model.add(x <= 4 * on)
    model.add(x.sum() >= 9)
    if shape == "indefinite":
        model.minimise(x @ rng.integers(-9, 10, (x.size, x.size)) @ x)
        return model
    cost = rng.random(on.size) @ on + ((rng.normal(size=(14, on.size)) @ x - 1) ** 2).sum()
    curved = {"quadratic": 0, "convex": functions.exp(x / 2).sum(), "non-convex": x[1:] @ x[:-1]}
    model.minimise(cost + 10 * curved[shape])
    return model


def long_model() -> Model:
    """A linear model whose search lasts long enough to reach the methods for long ones."""
    rng, model = np.random.default_rng(0), Model()
    on, weights = model.binary("on", 120), rng.integers(20, 99, (12, 120))
    model.add(weights @ on <= weights.sum(axis=1) // 3)
    model.add(on[1:] + on[:-1] <= 1)
    model.maximise((weights.sum(axis=0) + rng.integers(0, 99, on.size)) @ on)
    return model
