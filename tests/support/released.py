"""The runs whose checkpoints, proofs and experiments each release stored in tests/samples."""

from pathlib import Path

import numpy as np

import quadbnb as qb

SAMPLES = Path(__file__).parents[1] / "samples"


def knapsacks():
    """Maximised, with a constant, a fixed column and rows that give cuts."""
    rng, model = np.random.default_rng(3), qb.Model()
    model.integer("spare", 1, 2, 2)
    x = model.integer("x", 14, 0, 1)
    model.add(rng.integers(20, 90, (5, 14)) @ x <= 361)
    model.maximise(rng.integers(400, 600, 14) @ x + 1000)
    return model


def convex():
    rng, model = np.random.default_rng(1), qb.Model()
    on, x = model.binary("on", 8), model.continuous("x", 8, upper=400)
    model.add(x <= 400 * on)
    model.add(x.sum() >= 900)
    model.add(rng.integers(20, 60, (2, 8)) @ on <= 150)
    misfit = ((rng.normal(size=(10, 8)) @ x / 100 - 1) ** 2).sum()
    model.minimise(20 * rng.random(8) @ on + misfit + qb.functions.exp(x / 200).sum())
    return model


def bilinear():
    """It needs spatial branching."""
    rng, model = np.random.default_rng(2), qb.Model()
    x, n = model.continuous("x", 7, -30, 50), model.integer("n", 2, 0, 3)
    model.add(rng.uniform(0.5, 2, 7) @ x + 7 * n.sum() == 60)
    model.add(x[0] * x[1] + x[2] * x[3] >= 100)
    model.minimise(x @ rng.normal(size=(7, 7)) @ x + 90 * n[0] * x[4] - 300 * n[1])
    return model


class ThreeOpen:
    def separate(self, point):
        yield qb.Cut(2 * point.variables["open"].sum() >= 5)


def stored(name):
    return lambda: qb.read(SAMPLES / f"{name}.json")


CHECKPOINTS = {
    "knapsacks": (knapsacks, {"relaxation": "outer"}),
    "convex": (convex, {"relaxation": "outer"}),
    "bilinear": (bilinear, {}),
    "lazy": (stored("instance"), {"relaxation": "linear", "constraints": [ThreeOpen()]}),
    **{name: (stored(name), {}) for name in ("balanced", "qap", "qmst", "cfl")},
}
PROOFS = ("instance", "balanced", "cfl", "pmedian")
PLAN = {
    "instances": [str(SAMPLES / "instance.json"), str(SAMPLES / "model-plain.lp")],
    "seeds": [0, 1],
    "options": {"heuristics": "none"},
    "configurations": {"plain": {}, "mine": {"plugins": [str(SAMPLES / "first_candidate.py")]}},
}
