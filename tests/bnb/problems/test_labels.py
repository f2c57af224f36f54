"""The labels of pandas objects are matched to a problem's names, or refused."""

import numpy as np
import pandas as pd
import pytest

import quadbnb as qb

NAMES = {"site_names": ["A", "B"], "customer_names": [7, 8, 9]}
COST = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], ["A", "B"], [7, 8, 9])
BY_SITE, DEMAND = pd.Series({"A": 10, "B": 20}), pd.Series({7: 1, 8: 2, 9: 3})
MAKERS = {
    "ufl": lambda site, demand, cost, **k: qb.UFL(site, cost, demand=demand, distances=cost, **k),
    "cfl": lambda site, demand, cost, **k: qb.CFL(site, site, demand, cost, **k),
    "pmedian": lambda site, demand, cost, **k: qb.PMedian(1, site, cost, demand=demand, **k),
    "balanced": lambda site, demand, cost, **k: qb.Balanced(demand, site, cost.T / 9, 1, **k),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_labels_are_matched_to_the_names(make):
    plain = make(BY_SITE.to_numpy(), DEMAND.to_numpy(), COST.to_numpy(), **NAMES)
    shuffled = make(BY_SITE[::-1], DEMAND.loc[[9, 7, 8]], COST.iloc[::-1, ::-1], **NAMES)
    assert shuffled.fingerprint() == plain.fingerprint()
    assert make(BY_SITE, DEMAND, COST).demand.tolist() == [1, 2, 3]
    with pytest.raises(qb.InputError, match="label the sites differently"):
        make(BY_SITE[::-1], DEMAND, COST)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [("AC", "label 'C' is not among"), ("A", "lacks 'B'"), ("ABA", "repeats 'A'")],
)
def test_other_labels_are_refused(labels, cause):
    with pytest.raises(qb.InputError, match=f"opening_cost cannot be matched .*{cause}"):
        qb.UFL(pd.Series(1, list(labels)), COST, **NAMES)


def test_columns_of_one_frame_stay_in_its_order():
    frame = pd.DataFrame({"id": [2, 0, 1], "cost": [5, 3, 4]})
    for rows in (frame, frame.sort_values("cost"), frame[1:]):
        problem = qb.UFL(rows.cost, np.ones((len(rows), 1)), site_names=rows.id)
        assert problem.opening_cost.tolist() == rows.cost.tolist()
    by_id = frame.set_index("id").cost.sort_index()
    assert qb.UFL(by_id, np.ones((3, 1)), site_names=frame.id).opening_cost.tolist() == [5, 3, 4]
    with pytest.raises(qb.InputError, match="another order"):
        qb.UFL(frame.cost.sort_values(), pd.DataFrame(np.ones((3, 1))))


def test_other_classes_refuse_labels_that_disagree():
    with pytest.raises(qb.InputError, match="items differently"):
        qb.QAP(pd.DataFrame(np.eye(2), ["a", "b"], ["b", "a"]), np.eye(2))
    with pytest.raises(qb.InputError, match="customers differently"):
        qb.Pairs.from_points([[0, 0]], COST.T, DEMAND[::-1])
