import numpy as np
import pytest

import quadbnb as qb


def growth():
    model = qb.Model()
    x, most = model.continuous("x", 2, upper=3), model.integer("most", upper=5)
    model.maximise(x.sum() - 0.3 * most)
    return model, qb.Convex(x, lambda v: np.exp(v).sum(), np.exp), most


@pytest.mark.parametrize(
    "written",
    [
        lambda f, most: f <= most + 1,
        lambda f, most: f - most <= 1,
        lambda f, most: -most + f / 1 - 1 <= 0,
        lambda f, most: 2 * most - np.float64(2) * f >= -2,
        lambda f, most: most + 1 >= f,
    ],
)
def test_a_convex_function_adds_and_scales(written):
    model, function, most = growth()
    result = qb.solve(model, constraints=[written(function, most)])
    assert result.objective == pytest.approx(2 * np.log(3) - 1.5, rel=1e-4)


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        (lambda model, f, most: model.add(f <= 5), r"solve\(model, constraints="),
        (lambda model, f, most: model.minimise(f - most), "quadbnb.functions"),
        (lambda model, f, most: most - f <= 1, "only be limited from above"),
        (lambda model, f, most: f + f, "one number or linear expression"),
        (lambda model, f, most: f - most**2, "one number or linear expression"),
        (lambda model, f, most: f * most, "only by a number"),
    ],
)
def test_what_it_cannot_do_says_what_to_write(wrong, advice):
    with pytest.raises(qb.InputError, match=advice):
        wrong(*growth())
