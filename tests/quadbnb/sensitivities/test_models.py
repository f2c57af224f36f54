"""Models as users write them, and what is said when no bound can be given."""

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.sensitivities import findings, models
from tests.support.sensitivity import KNAPSACK_OPTIMA, knapsack

QUICK = {"method": "continuous"}


def test_a_maximum_is_bounded_from_above_and_a_minimum_from_below():
    above = qb.sensitivity(knapsack(), {"capacity": (0, 10)}, method="aimed")
    below = qb.sensitivity(knapsack(maximise=False), {"capacity": (0, 10)}, method="aimed")
    assert (above.sense, below.sense) == ("maximise", "minimise")
    assert (above(np.arange(11)) >= KNAPSACK_OPTIMA).all()
    assert above(np.arange(11)) == pytest.approx(-below(np.arange(11)))


def test_exact_gives_the_true_curve_from_warm_starts(monkeypatch):
    starts = []

    def solve(problem, **options):
        starts.append(options["start"])
        return qb.solve(problem, **options)

    monkeypatch.setattr(findings, "solve", solve)
    points = qb.sensitivity(knapsack(), {"capacity": (-1, 10)}, exact=True, **QUICK).points
    assert points[0]["status"] == "infeasible" and points[0]["bound"] is None
    assert [point["objective"] for point in points[1:]] == KNAPSACK_OPTIMA.tolist()
    assert {point["status"] for point in points[1:]} == {"optimal"}
    assert starts[0] is None and None not in starts[1:]


def test_a_neighbour_is_stepped_onto_a_changed_equation():
    program = qb.Model.from_matrices(
        [5, 3, 1], binary=True, matrix=[[1, 1, 1]], row_lower=2, row_upper=2
    ).program
    assert models._start(program, [np.array([1.0, 0, 0])])["values"].tolist() == [1, 0, 1]


def test_points_that_are_infeasible_together_are_marked_and_spoil_no_other():
    function = qb.sensitivity(knapsack(), {"capacity": (2, 3), "items": (2, 3)}, parts=1)
    assert [point["infeasible"] for point in function.points] == [True, True, False, True]
    assert function(capacity=3, items=2) == 7
    assert "infeasible at 3 of the 4 points" in function.notes


def test_the_sdp_refutes_what_the_lp_cannot():
    model = qb.Model()
    x = model.binary("x", 3)
    model.maximise(x.sum())
    model.add(x[[0, 0, 1]] + x[[1, 2, 2]] <= 1, "conflict")
    model.add(x.sum() >= 1, "least")
    bounds = {
        m: qb.sensitivity(model, {"least": (1.4, 1.4)}, method=m)(1.4)
        for m in ("aimed", "continuous")
    }
    assert bounds == {"aimed": -np.inf, "continuous": pytest.approx(1.5)}


@pytest.mark.parametrize("method", ["best", "shor1", "continuous"])
def test_an_infeasible_range_is_said_to_be_so(method):
    function = qb.sensitivity(knapsack(), {"items": (5, 7)}, method=method)
    assert all(point["infeasible"] and point["bound"] is None for point in function.points)
    assert "the whole range is infeasible" in function.notes[-1]


def unbounded_model():
    model = qb.Model()
    x, spare = model.continuous("x"), model.continuous("spare")
    model.maximise(x)
    model.add(x - spare <= 2, "limit")
    return model, x, spare


def test_an_unbounded_variable_is_named():
    with pytest.raises(qb.InputError, match="variable x is unbounded: it has no upper bound"):
        qb.sensitivity(unbounded_model()[0], {"limit": (0, 3)})


def test_bounds_that_only_several_rows_imply_hold_over_the_range_and_no_further():
    model, x, spare = unbounded_model()
    model.add(2 * spare - x <= 0)
    function = qb.sensitivity(model, {"limit": (0, 30)}, parts=1)
    assert function([1, 30]) == pytest.approx([2, 60], rel=1e-3)
    assert function(31) == np.inf
    assert "no bound past" in function.notes[0]


def test_too_large_a_model_is_told_the_limit_and_what_works():
    size = 400
    model = qb.Model.from_matrices(
        -np.ones(size), binary=True, matrix=np.ones((1, size)), row_upper=3
    )
    with pytest.raises(qb.InputError, match="too large for an SDP.*limit is 300.*continuous"):
        qb.sensitivity(model, {"row[0]": (1, 5)})
    assert qb.sensitivity(model, {"row[0]": (1, 5)}, **QUICK)(5) == pytest.approx(-5)


def test_a_row_with_two_sides_needs_one_named():
    model = qb.Model.from_matrices(
        [1, 2], binary=True, matrix=[[1, 1]], row_lower=1, row_upper=2, row_names=["n"]
    )
    with pytest.raises(qb.InputError, match=r"n\.lower or n\.upper"):
        qb.sensitivity(model, {"n": (0, 2)})
    function = qb.sensitivity(model, {"n.lower": (2, 2), "n.upper": (1, 2)})
    assert function(function.rhs).tolist() == [np.inf, 3]


def test_a_nonlinear_row_is_refused():
    model, x, spare = unbounded_model()
    model.add(x * x + spare * spare <= 4, "disc")
    with pytest.raises(qb.InputError, match="the row disc is not linear"):
        qb.sensitivity(model, {"limit": (0, 3)})


def test_no_time_at_all_still_gives_bounds():
    function = qb.sensitivity(knapsack(), {"capacity": (0, 10)}, time_limit=0, exact=True)
    assert (function(np.arange(11)) >= KNAPSACK_OPTIMA).all()
    assert np.isfinite(function(np.arange(11))).all()
    assert "time limit" in function.notes[-1]


@pytest.mark.parametrize(
    ("vary", "listed"),
    [
        ((2, 4), [2, 3, 4]),
        ((0.5, 2), [0.5, 1.5]),
        ((0, 0.3, 0.1), [0, 0.1, 0.2, 0.3]),
        (range(1, 8, 3), [1, 4, 7]),
    ],
)
def test_ranges_are_listed_in_steps(vary, listed):
    assert qb.sensitivity(knapsack(), {"capacity": vary}, **QUICK).rhs[:, 0].tolist() == listed


@pytest.mark.parametrize(
    "points",
    [
        {"items": [0, 1], "capacity": [3, 7]},
        [{"capacity": 3, "items": 0}, {"capacity": 7, "items": 1}],
        [[3, 0], [7, 1]],
    ],
)
def test_points_replace_a_grid_that_is_too_large(points):
    vary = {"capacity": (0, 10_000), "items": (0, 10_000)}
    with pytest.raises(qb.InputError, match="too many to list; the limit is 250,000.*points"):
        qb.sensitivity(knapsack(), vary)
    assert qb.sensitivity(knapsack(), vary, points=points, **QUICK).rhs.tolist() == [[3, 0], [7, 1]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "say what varies"),
        ({"vary": {"capacty": (1, 2)}}, "no row 'capacty'.*capacity"),
        ({"vary": {"capacity": (3, 2)}}, "is empty"),
        ({"vary": {"capacity": (1, np.inf)}}, "finite"),
        ({"vary": {"capacity": (1, 2, 0)}}, "positive"),
        ({"vary": {"capacity": [1, 2, 5]}}, "single values go in `points`"),
        ({"vary": {"capacity": (1, 2)}, "method": "shor"}, "choose from"),
        ({"vary": {"capacity": (1, 2)}, "speed": 1}, "unknown option"),
        ({"points": {"capacity": [1, 2], "items": [1]}}, "expected 2"),
        ({"points": [1, 2]}, "names of their rows"),
    ],
)
def test_bad_questions_are_refused(arguments, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.sensitivity(knapsack(), **arguments)
