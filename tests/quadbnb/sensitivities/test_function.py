"""Evaluating, saving, loading and drawing the function."""

import json

import numpy as np
import pytest

import quadbnb as qb
from tests.support import ROOT
from tests.support.sensitivity import KNAPSACK_OPTIMA, knapsack

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture(scope="module")
def function():
    return qb.sensitivity(knapsack(), {"capacity": (2, 6), "items": (1, 3)}, parts=2, exact=True)


def test_every_way_of_asking_agrees(function):
    capacity, items = np.array([[3.0], [5.5]]), np.array([1, 2, 2.5])
    grid = function(capacity=capacity, items=items)
    assert grid.shape == (2, 3)
    assert np.array_equal(grid, function({"items": items, "capacity": capacity}))
    assert np.array_equal(grid, function(np.stack(np.broadcast_arrays(capacity, items), axis=-1)))
    assert function([5.5, 2]) == grid[1, 1] and isinstance(function([5.5, 2]), float)
    assert function(np.zeros((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    "rhs", [None, 3, [1, 2, 3], {"capacity": 1}, [1, np.nan], ["a", "b"], [[1], [1, 2]]]
)
def test_bad_right_hand_sides_are_refused(function, rhs):
    with pytest.raises(qb.InputError):
        function(rhs)


def test_a_saved_function_gives_the_same_numbers(function, tmp_path):
    function.save(tmp_path / "f.json")
    loaded = qb.read_sensitivity(tmp_path / "f.json")
    points = np.random.default_rng(0).uniform(-3, 12, (200, 2))
    assert np.array_equal(loaded(points), function(points))
    assert loaded.to_dict() == function.to_dict()


def test_the_stored_sample_of_a_model_still_opens():
    function = qb.read_sensitivity(SAMPLES / "sensitivity-model.json")
    assert (function.rows, function.sense) == (("capacity",), "maximise")
    assert function.points == _points("model")
    assert (function(np.arange(11)) >= KNAPSACK_OPTIMA).all()
    assert function([-1, 4]).tolist() == [-np.inf, 10]


def test_the_stored_sample_of_a_location_problem_still_opens():
    function = qb.read_sensitivity(SAMPLES / "sensitivity-sites.json")
    assert function.points == _points("sites")
    two = 1 + 2 + 1 / (1 / 2 + 1 / 10) + 1 / (1 / 10 + 1 / 4)
    assert function(max_open=[0, 1, 2, 9]) == pytest.approx([np.inf, 13, two, two])


def _points(name):
    return json.loads((SAMPLES / f"sensitivity-{name}.json").read_text())["points"]


def _places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from _places(value[key])


@pytest.mark.parametrize("name", ["model", "sites"])
def test_a_damaged_file_opens_or_gets_our_own_error(name, tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(120):
        data = json.loads((SAMPLES / f"sensitivity-{name}.json").read_text())
        places = list(_places(data))
        holder, key = places[rng.integers(len(places))]
        holder[key] = [None, "x", [], {}, -1, 1e300, [[1]], float("nan")][rng.integers(8)]
        (tmp_path / "f.json").write_text(json.dumps(data))
        try:
            assert json.loads(qb.read_sensitivity(tmp_path / "f.json").to_json())["points"]
        except qb.InputError:
            refused += 1
    assert refused > 40


def test_the_plot_shows_bounds_optima_and_infeasible_points(function, tmp_path):
    pytest.importorskip("matplotlib")
    lines = function.plot(tmp_path / "curve.SVG").axes[0].lines
    drawn = {line.get_label(): line.get_ydata() for line in lines}
    assert drawn["optimum"].tolist() == KNAPSACK_OPTIMA[2:7].tolist()
    assert np.array_equal(drawn["bound, items = 1"], function(capacity=np.arange(2, 7), items=1))
    assert len(drawn["infeasible"]) == 5
    assert b"<svg" in (tmp_path / "curve.SVG").read_bytes()
