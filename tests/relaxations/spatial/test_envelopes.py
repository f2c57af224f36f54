"""Every kind of term on random boxes, among them those that touch or cross zero."""

import numpy as np
import pytest

from bnb.algebra.rows import SparseRows
from bnb.reformulation.lifted import terms as kinds
from bnb.reformulation.lifted.terms import BOTH, Choices, Terms
from bnb.reformulation.lifted.tightening import sweep
from relaxations.spatial.envelopes import envelopes, term_table

ANY, POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
CURVES = {
    **{f"u^{p}": (kinds.ODD_POWER, p, ANY, lambda u, p=p: u**p) for p in (-3, -1, 3, 5)},
    **{f"u^{p}": (kinds.EVEN_POWER, p, ANY, lambda u, p=p: u**p) for p in (-2, 2, 4)},
    **{f"u^{p}": (kinds.EVEN_POWER, p, POSITIVE, lambda u, p=p: u**p) for p in (-0.5, 0.2, 1.5)},
    "abs": (kinds.EVEN_POWER, 1, ANY, np.abs),
    "entropy": (kinds.ENTROPY, 1, POSITIVE, lambda u: u * np.log(np.where(u > 0, u, 1))),
    "sin": (kinds.SIN, 1, ANY, np.sin),
    "exp": (kinds.EXP, 1, ANY, np.exp),
    "log": (kinds.LOG, 1, POSITIVE, np.log),
    "acosh": (kinds.ACOSH, 1, (1.0, np.inf), np.arccosh),
    "tanh": (kinds.TANH, 1, ANY, np.tanh),
    "atan": (kinds.ATAN, 1, ANY, np.arctan),
    "asinh": (kinds.ASINH, 1, ANY, np.arcsinh),
    "sinh": (kinds.SINH, 1, ANY, np.sinh),
    "asin": (kinds.ASIN, 1, (-1.0, 1.0), np.arcsin),
    "atanh": (kinds.ATANH, 1, (-1.0, 1.0), np.arctanh),
}
NAMES = [*CURVES, "product"]


def random_range(rng, domain, whole):
    """A third touch zero, and some are single points or endless."""
    ends = rng.normal(size=2) * 10 ** rng.uniform(-3 + 3 * whole, 1.3)
    kind = rng.integers(10)
    ends[0] = (0, 0, 0, ends[1], np.inf, -np.inf, *[ends[0]] * 4)[kind]
    return np.sort(np.clip(np.rint(ends) if whole else ends, *domain)) + 0.0


def sample(rng, low, high, whole):
    first, last = np.clip([low, high], -60, 60)
    values = np.r_[first, last, np.clip(0, first, last), rng.uniform(first, last, 200)]
    return np.rint(values) if whole else values


def trials(name, count):
    """A term on columns 0 and 1 with its value in column 2, a box, and points of its graph."""
    rng = np.random.default_rng(NAMES.index(name))
    for _ in range(count):
        weight, whole = float(rng.choice([1, 0.25, 8])), np.r_[rng.random(2) < 0.25, False]
        kind, power, domain, function = CURVES.get(name, (kinds.PRODUCT, 1, ANY, None))
        slope, shift = (rng.choice([1, -1, 2]), rng.choice([0, 0, 1])) if function else (1, 0)
        domain = np.sort((np.array(domain) - shift) / slope)
        domain = (np.ceil(domain[0]), np.floor(domain[1])) if whole[0] else domain
        ranges = [random_range(rng, domain, whole[0]), random_range(rng, ANY, whole[1])]
        x, y = (sample(rng, *ends, integer) for ends, integer in zip(ranges, whole, strict=False))
        y = np.r_[y[:2][:: rng.choice([1, -1])], y[2:]]
        with np.errstate(all="ignore"):
            graph = np.array([x, y, weight * (function(slope * x + shift) if function else x * y)])
        graph = graph[:, np.isfinite(graph[2])]
        terms = Terms.from_table([[kind, 2, 0, not function, BOTH, 0, power, weight, slope, shift]])
        if graph.size:
            yield rng, terms, whole, tuple(np.array([*ranges, ANY]).T.copy()), graph


def rows_at(terms, whole, box, x):
    rows = SparseRows(*envelopes(terms, whole, box, x.copy(), np.array([True]), 0.0))
    return rows.csr(3).toarray(), rows.upper


@pytest.mark.parametrize("name", NAMES)
def test_no_envelope_cuts_off_a_point_of_the_graph(name):
    count = 0
    for rng, terms, whole, box, graph in trials(name, 120):
        x = graph[:, rng.integers(min(6, graph.shape[1]))] + [0, 0, rng.normal()]
        matrix, upper = rows_at(terms, whole, box, x)
        noise = 1e-12 * (np.abs(matrix) @ np.abs(graph) + 1)
        assert (matrix @ graph <= upper[:, None] + noise).all(), (terms, box)
        count += len(upper)
    assert count > 60


@pytest.mark.parametrize("name", NAMES)
def test_envelopes_close_in_as_the_box_shrinks(name):
    for _, terms, _, box, graph in trials(name, 30):
        x = graph[:, -1].copy()
        if np.abs(term_table(terms, x)).max() < 100:
            small = np.maximum(box[0], x - 1e-5), np.minimum(box[1], x + 2e-5)
            matrix, upper = rows_at(terms, np.zeros(3, bool), small, x)
            for sign in (1, -1):
                assert (matrix @ (x + [0, 0, sign * 1e-4]) > upper).any(), (terms, x)


@pytest.mark.parametrize("name", NAMES)
def test_tightening_keeps_every_point_of_the_graph(name):
    moves = 0
    for rng, terms, whole, (lower, upper), graph in trials(name, 120):
        lower[2], upper[2] = np.sort(rng.choice([*graph[2, :8], np.inf, -np.inf], 2, replace=False))
        graph = graph[:, (lower[2] <= graph[2]) & (graph[2] <= upper[2])]
        moved = np.zeros(3, bool)
        assert sweep(terms, Choices.of([], []), whole, lower, upper, moved)
        noise = 1e-11 * (1 + np.abs(graph.T))
        assert ((lower - noise <= graph.T) & (upper + noise >= graph.T)).all(), (
            terms,
            lower,
            upper,
        )
        moves += moved[0]
    assert moves > 10


@pytest.mark.parametrize("name", CURVES)
def test_derivatives_agree_with_differences(name):
    for _, terms, _, _, graph in trials(name, 20):
        x, step = graph[:, -1].copy(), np.array([1e-6, 0, 0])
        here, ahead, behind = (term_table(terms, x + k * step)[:, 0] for k in (0, 1, -1))
        assert here[0] == pytest.approx(x[2])
        inner = abs(terms.slope[0] * x[0] + terms.shift[0])
        if min(inner, abs(inner - 1)) > 0.01:
            assert here[[1, 3]] == pytest.approx((ahead - behind)[:2] / 2e-6, rel=1e-4, abs=1e-6)
