"""The debug solution and `verify_cuts`: ties among optima, and continuous variables."""

import numpy as np
import pytest

import quadbnb as qb


class Always:
    needs = "*"

    def __init__(self, inequality, **kind):
        self.inequality, self.kind = inequality, kind

    def separate(self, point):
        yield qb.Cut(self.inequality(*map(point.variables.get, self.blocks(point))), **self.kind)

    def blocks(self, point):
        return [name for name in point.variables if not name.startswith("_")]


def twins():
    """Any two neighbours of a ring of five exclude each other: five optima, and a weak root."""
    model = qb.Model()
    y = model.binary("y", 5)
    model.add(y + np.roll(y, 1) <= 1)
    model.maximise(y.sum() + model.continuous("rest", upper=0.25))
    return model


OPTIMUM = {"values": [1, 0, 1, 0, 0, 0.25]}
WATCHED = {"debug_solution": OPTIMUM, "heuristics": "none"}


@pytest.mark.parametrize("local", [False, True])
def test_an_optimality_cut_may_remove_one_optimum_but_not_all(local):
    one = Always(lambda y, rest: y[0] <= 0, optimality=True, local=local)
    result = qb.solve(twins(), cuts=[one], **WATCHED)
    assert result.objective == pytest.approx(2.25)
    assert "'Always' remove the known optimum, but keep another one" in result.notes[-1]
    every = Always(lambda y, rest: y.sum() <= 1, optimality=True, local=local)
    with pytest.raises(qb.PluginError, match="'Always' removes .* no other optimum"):
        qb.solve(twins(), cuts=[every], **WATCHED)
    assert qb.verify_cuts(one, twins()) and not qb.verify_cuts(every, twins())


def test_a_plain_cut_may_remove_no_optimum():
    with pytest.raises(qb.PluginError, match="'Always' removes the debug solution"):
        qb.solve(twins(), cuts=[Always(lambda y, rest: y[0] <= 0)], **WATCHED)


def test_enumeration_lets_an_optimality_cut_break_a_tie():
    problem = qb.UFL([5.0, 5.0, 9.0], [[1.0], [1.0], [1.0]])
    assert qb.verify_cuts(Always(lambda y, *_: y[0] <= y[1], optimality=True), problem)
    assert not qb.verify_cuts(Always(lambda y, *_: y[2] >= 1, optimality=True), problem)


def plant():
    model = qb.Model()
    on, x = model.binary("on", 3), model.continuous("x", 3, upper=5)
    model.add([x <= 5 * on, x.sum() == 6, x[0] ** 2 + x[1] ** 2 <= 20])
    model.minimise([4, 6, 3] @ on + x @ x)
    return model


@pytest.mark.parametrize(
    ("inequality", "valid"),
    [
        (lambda on, x: x[0] <= 20**0.5 * on[0], True),
        (lambda on, x: qb.functions.norm(x[:2]) <= 20**0.5, True),
        (lambda on, x: x[0] <= 4.46 * on[0], False),
        (lambda on, x: 7 * x[0] + 3 * x[1] <= 34, False),
        (lambda on, x: qb.functions.norm(x[:2]) <= 4.46, False),
    ],
)
def test_cuts_on_continuous_variables_are_verified(inequality, valid, capsys):
    assert qb.verify_cuts(Always(inequality), plant()) == valid
    assert ("removes   {'values'" in capsys.readouterr().out) != valid
