import numpy as np
import pytest

import quadbnb as qb


def values(model):
    result = qb.solve(model, gap=0)
    assert result.status == "optimal"
    return pytest.approx(list(result.solution["values"].values()), abs=1e-6)


def test_sets_allow_one_member_or_two_neighbours():
    def best(state):
        model = qb.Model()
        x = model.continuous("x", 4, -1, 1)
        state(model, x)
        model.maximise(np.array([4, 1, -5, 2]) @ x)
        return values(model)

    assert best(lambda model, x: model.add_sos1(x)) == [0, 0, -1, 0]
    assert best(lambda model, x: model.add_sos2(x)) == [0, 0, -1, 1]
    assert best(lambda model, x: model.add_sos2(x, weights=[2, 9, 3, 0])) == [1, 0, -1, 0]
    assert best(lambda model, x: model.add_sos1(x.reshape(2, 2))) == [1, 0, -1, 0]


@pytest.mark.parametrize(("fixed", "expected"), [(0, [0, 0, 1]), (0.5, [0, 0.5, 1])])
def test_a_fixed_member_keeps_its_place(fixed, expected):
    model = qb.Model()
    x = model.continuous("x", 3, upper=1)
    model.add_sos2(x)
    model.set_bounds(x[1], fixed, fixed)
    model.maximise(x[0] + 2 * x[2])
    assert values(model) == expected


def test_semicontinuous_variables_skip_their_gap():
    model = qb.Model()
    x = model.semicontinuous("x", 3, lower=[2, 2, -9], upper=[5, np.inf, -4])
    n = model.semicontinuous("n", lower=2.5, upper=9, integer=True)
    model.minimise(((x - [0.9, 1.2, -2.5]) ** 2).sum() + (n - 1.6) ** 2)
    assert values(model) == [0, 2, -4, 3]
    with pytest.raises(qb.InvalidSolution, match=r"x\[0\]_semi"):
        model.evaluate({"values": [1, 2, -4, 3]})


@pytest.mark.parametrize(("limit", "relaxation"), [(100, "outer"), (None, "spatial")])
def test_indicators_need_no_bounds_but_make_use_of_them(limit, relaxation):
    model = qb.Model()
    x, on = model.continuous("x", 2, limit and -limit, limit), model.binary("on", 2)
    model.add_indicator(on, x <= [3, 4], "running")
    model.add_indicator(1 - on, x == 5)
    model.maximise(x.sum() + 1.5 * on.sum())
    assert values(model) == [5, 4, 0, 1]
    assert qb.solve(model).options["relaxation"] == relaxation


def test_an_indicator_may_switch_a_nonlinear_row():
    model = qb.Model()
    x, near = model.continuous("x", 2, None), model.binary("near")
    model.add_indicator(near, (x**2).sum() <= 2)
    model.add_indicator(1 - near, ((x - 3) ** 2).sum() <= 2)
    model.maximise(x.sum() + 7 * near)
    assert qb.solve(model).objective == pytest.approx(9, rel=1e-4)


def test_an_indicator_row_of_integers_is_met_in_spite_of_rounding():
    model = qb.Model()
    n, on = model.integer("n", 3, upper=1), model.binary("on")
    model.add_indicator(on, 0.1 * n[0] + 0.2 * n[1] <= 0.3 * n[2])
    model.maximise(n.sum() + on)
    assert values(model) == [1, 1, 1, 1]


@pytest.mark.parametrize("kind", ["set", "gap", "indicator"])
def test_unbounded_models_are_known_as_such(kind):
    model = qb.Model()
    x = model.semicontinuous("x", 3, lower=2) if kind == "gap" else model.continuous("x", 3)
    if kind == "set":
        model.add_sos1(x)
    if kind == "indicator":
        model.add_indicator(model.binary("on"), x.sum() <= 3)
    model.maximise(x.sum())
    assert qb.solve(model).status == "unbounded"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model, x, on: model.add_sos1(2 * x), "variables, not expressions"),
        (lambda model, x, on: model.add_sos1([x[0], x[1], x[0]]), "twice"),
        (lambda model, x, on: model.add_sos2(x, weights=[1, 2]), "as many numbers"),
        (lambda model, x, on: model.add_sos2(x, weights=[1, 2, 1]), "one weight"),
        (lambda model, x, on: model.add_indicator(x[0], x[1] <= 1), "binary variable b"),
        (lambda model, x, on: model.add_indicator(on, x <= 1), "shapes"),
        (lambda model, x, on: model.add_indicator(on[0], x[0]), "an inequality"),
        (lambda model, x, on: model.set_rhs("set", 1), "no side to change"),
        (lambda model, x, on: model.set_rhs("rule", 1), "no side to change"),
    ],
)
def test_a_refused_call_names_its_cause_and_changes_nothing(call, cause):
    model = qb.Model()
    x, on = model.continuous("x", 3), model.binary("on", 2)
    model.add_sos1(x, "set")
    model.add_indicator(1 - on[0], x[0] <= 2, "rule")
    before = model.fingerprint()
    with pytest.raises(qb.InputError, match=cause):
        call(model, x, on)
    assert model.fingerprint() == before
