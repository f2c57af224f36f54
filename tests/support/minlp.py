"""Small random general models, with optima found by enumeration and by SciPy."""

import itertools

import numpy as np
from scipy.optimize import minimize

import quadbnb as qb

fn = qb.functions


def integer_model(seed, scale=1.0):
    """Binaries and small integers; indefinite in the binaries; linear and convex rows."""
    rng = np.random.default_rng(seed)
    model = qb.Model()
    b, z = model.binary("b", 5), model.integer("z", 2, -1, 2)
    mixed = rng.integers(-3, 4, (5, 2)) * (rng.random((5, 2)) < 0.3)
    objective = b @ (rng.integers(-4, 5, (5, 5)) @ b) + b @ (mixed @ z) + rng.integers(-5, 6, 2) @ z
    objective += (rng.integers(0, 3, 2) @ z - rng.random() * (seed % 2)) ** 2
    model.add(
        rng.integers(0, 7, (2, 5)) @ b + rng.integers(-2, 3, (2, 2)) @ z <= rng.integers(3, 12, 2)
    )
    rows = [
        fn.exp(z[0] - b[1]) + fn.power(z[1] + 2, -1) <= 2.5,
        fn.norm([z[0] - 0.3, z[1], b[0] + b[2]]) <= 1.7 + b[4],
        fn.absolute(z[0] - z[1]) + fn.maximum(b[0], z[1]) <= 2,
        b[0] * b[1] + b[2] * b[3] == 1,
        fn.sqrt(z[0] + 1) * fn.sqrt(z[1] + 1) >= 1.2 + b[3],
    ]
    model.add(rows[seed % 5])
    if seed % 3:
        model.minimise(scale * objective)
    else:
        model.maximise(-scale * objective)
    return model


def solutions(model):
    """Every solution of an all-integer model."""
    lower, upper, _ = model.domain()
    grid = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
    program = model.program
    keep = np.ones(len(grid), bool)
    for row in program.rows():
        with np.errstate(all="ignore"):
            value = row.body.evaluate(grid.T)
        keep &= (value >= row.lower - 1e-9) & (value <= row.upper + 1e-9)
    return grid[keep]


def enumerated(model):
    """The optimum of an all-integer model in the user's sense, or None."""
    program = model.program
    values = program.objective_formula().evaluate(solutions(model).T) * program.sign
    return program.sign * values.min() if values.size else None


def production_model(seed, scale=1.0):
    """Units that are off or run within limits, at convex costs. Returns model and optimum."""
    rng = np.random.default_rng(seed)
    fixed, rate = rng.integers(0, 6, 4), rng.integers(1, 4, 4) / 2
    least, most, demand = rng.integers(0, 2, 4) / 2, rng.integers(2, 5, 4), rng.uniform(2, 6)
    curves = [
        lambda f, x: f.power(x, 2),
        lambda f, x: f.exp(x / 2) - 1,
        lambda f, x: x - f.log(1 + x),
        lambda f, x: f.power(x, 1.5),
        lambda f, x: x - x * f.power(1 + x, -1),
    ]
    curve = curves[seed % 5]
    model = qb.Model()
    on, x = model.binary("on", 4), model.continuous("x", 4, upper=most)
    model.add(x <= 50 * on)
    model.add(x >= least * on)
    model.add(x.sum() == demand)
    if seed % 2:
        cost = model.continuous("cost", 4)
        model.add(curve(fn, x) <= cost)
    else:
        cost = curve(fn, x)
    model.minimise(scale * (fixed @ on + rate @ cost))
    best = np.inf
    for chosen in map(np.array, itertools.product((0, 1), repeat=4)):
        if least @ chosen <= demand <= most @ chosen:
            answer = minimize(
                lambda x: rate @ curve(np, np.abs(x)),
                most * chosen * demand / (most @ chosen),
                bounds=list(zip(least * chosen, most * chosen, strict=True)),
                constraints={"type": "eq", "fun": lambda x: x.sum() - demand},
                tol=1e-12,
            )
            best = min(best, fixed @ chosen + answer.fun)
    return model, scale * best


def binary_quadratic(seed, size=9, scale=1.0):
    rng = np.random.default_rng(seed)
    return qb.Model.from_matrices(
        scale * rng.integers(-5, 6, size),
        hessian=scale * 2 * rng.integers(-6, 7, (size, size)),
        constant=3 * scale,
        matrix=rng.integers(0, 5, (1, size)),
        row_lower=[2, -np.inf, 7][seed % 3],
        row_upper=[np.inf, 9, 7][seed % 3],
        binary=True,
        maximise=seed % 2,
    )


def regression(seed, unit=1.0, big=10.0, residuals=False):
    """The best 2 of 5 features for observations in this unit. Returns model and optimum."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(12, 5))
    observed = unit * (features @ rng.normal(size=5) + rng.normal(size=12) / 3)
    model = qb.Model()
    used, beta = model.binary("used", 5), model.continuous("beta", 5, lower=None)
    model.add(beta <= big * unit * used)
    model.add(beta >= -big * unit * used)
    model.add(used.sum() <= 2)
    errors = observed - features @ beta
    if residuals:
        named = model.continuous("residual", 12, lower=None)
        model.add(named == errors)
        errors = named
    model.minimise((errors**2).sum())
    pairs = map(list, itertools.combinations(range(5), 2))
    return model, min(np.linalg.lstsq(features[:, pair], observed)[1][0] for pair in pairs)
