import numpy as np
import pytest

import quadbnb as qb


def plant():
    model = qb.Model()
    on, x = model.binary("on", 3), model.continuous("x", 3, upper=5)
    model.add([x <= 5 * on, x.sum() == 6])
    model.minimise([4, 6, 3] @ on + [1, 2, 3] @ x)
    return model


@pytest.mark.parametrize(
    ("start", "value"),
    [
        ({"on": [0, 1, 1]}, 22),
        ({"values": {"on[0]": 0}}, 22),
        ({"on": [1, None, np.nan], "x[0]": 2}, 20),
        ({"on": [0, 1, 1], "x[0]": 3}, 22),
        ({"on": [1, 1, 1], "x": [2, 2, 2]}, 25),
    ],
)
def test_a_partial_start_is_completed(start, value):
    result = qb.solve(plant(), start=start, heuristics="none", node_limit=0)
    assert (result.objective, result.found_by) == (pytest.approx(value), "start")


def test_a_start_that_cannot_be_completed_is_passed_over_with_a_warning():
    with pytest.warns(UserWarning, match="could not be completed"):
        result = qb.solve(plant(), start={"on": [0, 0, 1]})
    assert result.objective == pytest.approx(15)
    assert result.notes[0].startswith("warning: the partial start")


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ({"of": 1}, "no variable called of"),
        ({"on": [1, 0]}, "shape"),
        ({"on[0]": 0.5}, "not a whole number"),
        ({"x[0]": 6}, "outside its bounds"),
    ],
)
def test_a_wrong_partial_start_is_refused(start, cause):
    with pytest.raises(qb.InputError, match=f"start: .*{cause}"):
        qb.solve(plant(), start=start)
