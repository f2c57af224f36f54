"""Seeded models with a convex quadratic objective, written as their users write them."""

import numpy as np

import quadbnb as qb


def integer_least_squares(size: int, seed: int, extra: int = 5, error: float = 1.0) -> qb.Model:
    """The whole point nearest to a noisy measurement; the integers have no bounds."""
    rng, model = np.random.default_rng(seed), qb.Model()
    design = rng.normal(size=(size + extra, size))
    target = design @ rng.uniform(-10, 10, size) + error * rng.normal(size=len(design))
    x = model.integer("x", size, None, None)
    model.minimise(x @ (design.T @ design) @ x - 2 * (target @ design) @ x + target @ target)
    return model


def subset_regression(
    size: int, most: int, seed: int, signal: float = 1.0, residuals: bool = False, count: int = 100
) -> qb.Model:
    """Neighbouring features correlate at 0.6; `signal` is the signal-to-noise ratio."""
    rng, model = np.random.default_rng(seed), qb.Model()
    correlation = 0.6 ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    design = rng.normal(size=(count, size)) @ np.linalg.cholesky(correlation).T
    truth = np.zeros(size)
    truth[rng.choice(size, most, replace=False)] = rng.choice([-1, 1], most)
    target = design @ truth + rng.normal(size=count) * np.std(design @ truth) / signal**0.5
    weights, used = model.continuous("weight", size, None, None), model.binary("used", size)
    model.add(weights <= 10 * used)
    model.add(weights >= -10 * used)
    model.add(used.sum() <= most)
    if residuals:
        residual = model.continuous("residual", count, None, None)
        model.add(residual == target - design @ weights)
        model.minimise((residual**2).sum())
    else:
        gram, pull = design.T @ design, target @ design
        model.minimise(weights @ gram @ weights - 2 * pull @ weights + target @ target)
    return model


def portfolio(size: int, most: int, seed: int, own_risk: float = 0.3) -> qb.Model:
    """Least variance under five factors; `own_risk` is the share that no factor explains."""
    rng, model = np.random.default_rng(seed), qb.Model()
    loadings = rng.normal(size=(size, 5)) * 0.5 + [1, 0, 0, 0, 0]
    common = loadings @ loadings.T
    own = rng.uniform(0.5, 1.5, size) * common.diagonal().mean() * own_risk / (1 - own_risk)
    gain = rng.uniform(0.02, 0.12, size)
    shares, held = model.continuous("share", size), model.binary("held", size)
    model.add(shares <= 0.5 * held)
    model.add(shares >= 0.02 * held)
    model.add(shares.sum() == 1)
    model.add(gain @ shares >= 0.08)
    model.add(held.sum() <= most)
    model.minimise(shares @ (0.02 * (common + np.diag(own))) @ shares)
    return model


def lot_sizing(periods: int, seed: int) -> qb.Model:
    """Set-up costs, stock, and production costs with a little curvature."""
    demand, model = np.random.default_rng(seed).uniform(10, 50, periods), qb.Model()
    made, stock = model.continuous("made", periods), model.continuous("stock", periods)
    running = model.binary("running", periods)
    model.add(made <= demand.sum() * running)
    model.add(stock[0] == made[0] - demand[0])
    model.add(stock[1:] == stock[:-1] + made[1:] - demand[1:])
    model.minimise(100 * running.sum() + stock.sum() + 0.002 * (made**2).sum())
    return model
