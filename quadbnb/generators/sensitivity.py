"""The five classes of Cifuentes, Dey and Xu (2024). The sizes and ranges of the data are ours.

The rows to vary are `cardinality` in comb and kbqp, and `row0`, `row1`, ... in the others.
"""

import numpy as np

from bnb.algebra.expressions import Expression
from bnb.common import Floats, InputError
from bnb.problems.model.model import Model
from bnb.problems.validation import real_number, whole_number

LARGEST = 2000
PACK_NODES = 20_000


def _count(name: str, value: int) -> int:
    if whole_number(name, value, 1) > LARGEST:
        raise InputError(f"{name} is {value}: it must be {LARGEST} at most")
    return int(value)


def _present(rng: np.random.Generator, shape: tuple[int, int], density: float) -> Floats:
    if real_number("density", density, 0) > 1:
        raise InputError(f"density is {density}: it must be 1 at most")
    return (rng.random(shape) < density).astype(float)


def _knapsacks(rng: np.random.Generator, rows: int, size: int, density: float) -> Floats:
    shape = (_count("rows", rows), _count("size", size))
    return rng.integers(1, 11, shape) * _present(rng, shape, density)


def _add_rows(model: Model, x: Expression, weights: Floats, sides: Floats) -> None:
    for index, (row, side) in enumerate(zip(weights, sides, strict=True)):
        model.add(row @ x <= side, f"row{index}")


def comb(*, size: int = 20, density: float = 0.3, cardinality: int = 3, seed: int = 0) -> Model:
    """A stable set of few vertices and most weight, 1 to 10 each, in a random bipartite graph."""
    rng, model = np.random.default_rng(whole_number("seed", seed)), Model()
    x, left = model.binary("x", _count("size", size)), size // 2
    model.minimise(-rng.integers(1, 11, size) @ x)
    model.add(x.sum() <= whole_number("cardinality", cardinality), "cardinality")
    for i, j in np.argwhere(_present(rng, (left, size - left), density)).tolist():
        model.add(x[i] + x[left + j] <= 1, f"edge_{i}_{left + j}")
    return model


def kbqp(*, size: int = 30, density: float = 0.3, cardinality: int = 5, seed: int = 0) -> Model:
    """A binary quadratic, with coefficients from -100 to 100, and a limit on the ones."""
    rng, size = np.random.default_rng(whole_number("seed", seed)), _count("size", size)
    upper = np.triu(rng.integers(-100, 101, (size, size)) * _present(rng, (size, size), density), 1)
    return Model.from_matrices(
        rng.integers(-100, 101, size),
        hessian=2 * (upper + upper.T),
        binary=True,
        matrix=np.ones((1, size)),
        row_upper=whole_number("cardinality", cardinality),
        row_names=["cardinality"],
    )


def _switched(size: int, rows: int, density: float, seed: int, rank: int) -> Model:
    rng, model = np.random.default_rng(whole_number("seed", seed)), Model()
    weights = _knapsacks(rng, rows, size, density)
    x, on = model.continuous("x", size, upper=1), model.binary("on", size)
    objective = -2.0 * rng.integers(1, 11, size) @ x + 6 * on.sum()
    if rank:
        factor = rng.integers(-1, 2, (rank, size)).astype(float)
        objective = objective + x @ (factor.T @ factor @ x)
    model.minimise(objective)
    _add_rows(model, x, weights, weights.sum(axis=1) // 4)
    model.add(x <= on, "switch")
    return model


def sslp(*, size: int = 15, rows: int = 4, density: float = 0.5, seed: int = 0) -> Model:
    """Amounts that binaries switch on at a fixed cost, with linear profits and knapsack rows."""
    return _switched(size, rows, density, seed, rank=0)


def ssqp(*, size: int = 15, rows: int = 4, density: float = 0.5, seed: int = 0) -> Model:
    """As sslp, plus a convex quadratic of rank two in the amounts."""
    return _switched(size, rows, density, seed, rank=2)


def pack(*, size: int = 25, rows: int = 5, density: float = 0.5, seed: int = 0) -> Model:
    """Binary packing, with each capacity cut down to what a best packing uses."""
    from quadbnb.solving import solve

    rng = np.random.default_rng(whole_number("seed", seed))
    weights = _knapsacks(rng, rows, size, density)
    profits = rng.integers(1, 11, size).astype(float)

    def packing(capacities: Floats) -> Model:
        model = Model()
        x = model.binary("x", size)
        model.minimise(-profits @ x)
        _add_rows(model, x, weights, capacities)
        return model

    loose = packing(weights.sum(axis=1) // 2)
    best = solve(loose, gap=0, node_limit=PACK_NODES).solution
    return loose if best is None else packing(weights @ loose.array(best))
