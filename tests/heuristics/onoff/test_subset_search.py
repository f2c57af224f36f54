"""Starts for models with on/off variables."""

import numpy as np
import pytest

import quadbnb as qb
from bench.quadratic_models import (
    logistic_data,
    logistic_model,
    regression_data,
    ridge_model,
    sample_portfolio,
)


def start_of(model, **options):
    return qb.solve(model, heuristics=["subset-search"], node_limit=0, **options)


@pytest.mark.parametrize(
    "model",
    [
        ridge_model(*regression_data(30, 0, rows=40, kept=4), kept=4),
        ridge_model(*regression_data(12, 1, rows=40, kept=4), kept=4, ridge=0),
        sample_portfolio(30, 0, kept=5),
        logistic_model(*logistic_data(8, 3, 0, rows=60), 3),
    ],
    ids=["ridge", "no ridge", "portfolio", "logistic"],
)
def test_the_start_is_near_the_optimum(model):
    start, best = start_of(model), qb.solve(model, heuristics="none")
    assert start.found_by == "subset-search"
    assert start.objective == pytest.approx(best.objective, rel=1e-2)


def test_a_swap_undoes_the_first_choice_of_forward_selection():
    design = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0.4]])
    result = start_of(ridge_model(design, np.array([1.0, 1, 0]), kept=2, ridge=1e-3))
    assert [result.solution["values"][f"used[{j}]"] for j in range(3)] == [1, 1, 0]


def test_the_users_constraints_are_met():
    model = sample_portfolio(30, 0, kept=5)
    held = model.variables["held"]
    result = start_of(model, constraints=[held[:20].sum() <= 1])
    assert model.value(held[:20].sum(), result.solution) <= 1
