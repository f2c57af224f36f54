"""Seeded models with on/off variables, written as their users write them."""

import itertools
from typing import Any

import numpy as np

import quadbnb as qb

RIDGE = 0.1


def regression_data(
    features: int, seed: int, rows: int = 1000, kept: int = 10, signal: float = 5.0
) -> tuple[np.ndarray, np.ndarray]:
    """All features correlate at 0.1, as in Hazimeh, Mazumder and Saab (2022). Unit columns."""
    rng = np.random.default_rng(seed)
    design = 0.9**0.5 * rng.normal(size=(rows, features)) + 0.1**0.5 * rng.normal(size=(rows, 1))
    clean = design[:, rng.choice(features, kept, replace=False)].sum(axis=1)
    target = clean + rng.normal(size=rows) * clean.std() / signal**0.5
    design -= design.mean(axis=0)
    design /= np.linalg.norm(design, axis=0)
    target -= target.mean()
    return design, target / np.linalg.norm(target)


def ridge_model(
    design: np.ndarray, target: np.ndarray, kept: int = 10, ridge: float = RIDGE
) -> qb.Model:
    model, features = qb.Model(), design.shape[1]
    weight, used = model.continuous("weight", features, None, None), model.binary("used", features)
    model.add(weight <= 10 * used)
    model.add(weight >= -10 * used)
    model.add(used.sum() <= kept)
    model.minimise(((target - design @ weight) ** 2).sum() + ridge * (weight**2).sum())
    return model


def ridge_problem(design: np.ndarray, target: np.ndarray, kept: int = 10) -> Any:
    """The same for CVXPY."""
    import cvxpy as cp

    weight, used = cp.Variable(design.shape[1]), cp.Variable(design.shape[1], boolean=True)
    loss = cp.sum_squares(target - design @ weight) + RIDGE * cp.sum_squares(weight)
    return cp.Problem(cp.Minimize(loss), [cp.abs(weight) <= 10 * used, cp.sum(used) <= kept])


def sample_portfolio(assets: int, seed: int, kept: int = 10, days: int = 750) -> qb.Model:
    """Least variance for a wanted return, by the sample covariance of a five-factor market."""
    rng, model = np.random.default_rng(seed), qb.Model()
    loadings = rng.normal(size=(5, assets)) * 0.4 + np.eye(5, 1)
    returns = rng.normal(size=(days, 5)) @ loadings * 0.01 + rng.uniform(0, 1e-3, assets)
    returns += rng.normal(size=(days, assets)) * rng.uniform(0.01, 0.025, assets)
    gain = returns.mean(axis=0)
    share, held = model.continuous("share", assets), model.binary("held", assets)
    model.add(share <= held)
    model.add(share.sum() == 1)
    model.add(gain @ share >= np.quantile(gain, 0.7))
    model.add(held.sum() <= kept)
    model.minimise(share @ np.cov(returns.T) @ share)
    return model


def buy_in_portfolio(assets: int, seed: int, semicontinuous: bool = False) -> qb.Model:
    """Diagonally dominant risk and buy-in thresholds, as in Frangioni and Gentile (2007)."""
    rng, model = np.random.default_rng(seed), qb.Model()
    risk = np.triu(rng.uniform(1, 10, (assets, assets)), 1)
    risk += risk.T + np.diag(rng.uniform(10 * assets, 20 * assets, assets))
    least, most = rng.uniform(0.075, 0.125, assets), rng.uniform(0.375, 0.425, assets)
    if semicontinuous:
        share = model.semicontinuous("share", assets, lower=least, upper=most)
    else:
        share, held = model.continuous("share", assets), model.binary("held", assets)
        model.add(share <= most * held)
        model.add(share >= least * held)
    model.add(share.sum() == 1)
    model.add(rng.uniform(0.002, 0.01, assets) @ share >= 0.007)
    model.minimise(share @ risk @ share)
    return model


def logistic_data(
    features: int, kept: int, seed: int, rows: int = 200
) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(rows, features)) + 0.5 * rng.normal(size=(rows, 1))
    score = design[:, rng.choice(features, kept, replace=False)] @ rng.choice([-1, 1], kept)
    return design, np.where(rng.random(rows) < 1 / (1 + np.exp(-score)), 1.0, -1.0)


def logistic_model(
    design: np.ndarray, label: np.ndarray, kept: int, ridge: float = RIDGE, scale: float = 1.0
) -> qb.Model:
    model, features = qb.Model(), design.shape[1]
    weight, used = model.continuous("weight", features, None, None), model.binary("used", features)
    bias = model.continuous("bias", (), None, None)
    model.add(weight <= 10 * used)
    model.add(weight >= -10 * used)
    model.add(used.sum() <= kept)
    loss = qb.functions.log(1 + qb.functions.exp(-label * (design @ weight + bias))).sum()
    model.minimise(scale * (loss + ridge * (weight**2).sum()))
    return model


def enumerated_logistic(
    design: np.ndarray, label: np.ndarray, kept: int, ridge: float = RIDGE
) -> float:
    """The same optimum, by Newton's method on every subset."""
    signed, best = label[:, None] * np.c_[design, np.ones(len(label))], np.inf
    penalty = np.diag([2 * ridge + 1e-12] * kept + [0.0])
    for subset in itertools.combinations(range(design.shape[1]), kept):
        part, weight, gain = signed[:, [*subset, -1]], np.zeros(kept + 1), np.inf
        while gain > 1e-8:
            miss = 1 / (1 + np.exp(part @ weight))
            pull = miss @ part - penalty @ weight
            step = np.linalg.solve((part.T * (miss - miss**2)) @ part + penalty, pull)
            weight, gain = weight + step, pull @ step
        best = min(best, np.logaddexp(0, -part @ weight).sum() + weight @ penalty @ weight / 2)
    return float(best)
