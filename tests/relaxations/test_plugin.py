import math

import numpy as np
import pytest

import quadbnb as qb
from tests.support import random_ufl, run_cli, ufl_optimum


class OpenAll:
    """Serve as if every site that may open were open, and pay for those that must."""

    name = "open-all"

    def __init__(self, pointing=False):
        self.pointing = pointing

    def solve(self, node):
        lower, upper = node.bounds("open")
        if not upper.any():
            return qb.Bound(math.inf)
        problem = node.problem
        value = problem.evaluate({"open": np.flatnonzero(upper)})
        point = {"open": (lower + upper) / 2} if self.pointing else None
        return qb.Bound(value - problem.opening_cost @ (upper - lower), point)


class Ignorant:
    def solve(self, node):
        return qb.Bound(-math.inf)


@pytest.mark.parametrize("pointing", [False, True])
@pytest.mark.parametrize("heuristics", ["none", None])
def test_a_users_bound_gives_the_optimum_with_or_without_a_point(pointing, heuristics):
    for seed in range(8):
        problem = random_ufl(seed)
        result = qb.solve(problem, relaxation=OpenAll(pointing), heuristics=heuristics, gap=0)
        assert (result.status, result.options["relaxation"]) == ("optimal", "open-all")
        assert result.objective == pytest.approx(ufl_optimum(problem))


def mixed_model():
    model = qb.Model()
    on, x = model.binary("on", 3), model.continuous("x", 3, upper=4)
    model.add([x <= 4 * on, x.sum() >= 5])
    model.maximize(-([3, 2, 4] @ on) - x @ x)
    return model


@pytest.mark.parametrize("problem", [qb.generate("qap", size=3), mixed_model()], ids=repr)
def test_branching_alone_settles_other_problems(problem):
    result = qb.solve(problem, relaxation=Ignorant, heuristics="none")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(qb.solve(problem).objective, rel=2e-4)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (3.0, "not a Bound"),
        (qb.Bound(math.nan), "NaN"),
        (qb.Bound(0, [1, 0]), "no whole blocks"),
        (qb.Bound(1e9), "above the value .* of a solution in the same node"),
    ],
)
def test_a_wrong_answer_names_the_relaxation(answer, cause):
    class Wrong:
        def solve(self, node):
            return answer

    with pytest.raises(qb.PluginError, match=f"relaxation 'Wrong' .*{cause}"):
        qb.solve(qb.generate("ufl", sites=9, customers=9), relaxation=Wrong(), gap=0)


def test_a_file_offers_a_relaxation_and_keeps_its_helpers(tmp_path, capsys):
    qb.write(tmp_path / "p.json", qb.generate("ufl", sites=4, customers=6))
    (tmp_path / "mine.py").write_text(
        "import quadbnb as qb\n"
        "class Helper:\n    def __init__(self, data): ...\n    def solve(self, prices): ...\n"
        "class Zero:\n    def solve(self, node):\n        return qb.Bound(0)\n"
    )
    command = ("solve", tmp_path / "p.json", "--plugin", tmp_path / "mine.py", "--json", "--quiet")
    for flags, used in (
        ((), "Zero"),
        (("--relaxation", "Zero"), "Zero"),
        (("--relaxation", "linear"), "linear"),
    ):
        assert run_cli(*command, *flags) == 0
        assert f'"relaxation": "{used}"' in capsys.readouterr().out


def test_a_sum_cannot_be_branched_on_where_no_rows_are_held():
    class Count:
        def choose(self, point, candidates):
            return point.variables["open"].sum()

    problem = qb.generate("ufl", sites=7, customers=9)
    with pytest.raises(qb.PluginError, match="'open-all' holds no rows"):
        qb.solve(problem, relaxation=OpenAll(pointing=True), branching=Count())


def test_a_search_with_a_users_relaxation_resumes(tmp_path):
    problem, file = qb.generate("ufl", sites=7, customers=9), tmp_path / "saved"
    assert qb.solve(problem, relaxation=OpenAll(), node_limit=3, checkpoint=file).open_nodes
    result = qb.solve(problem, relaxation=OpenAll(), resume=file, gap=0)
    assert result.objective == pytest.approx(ufl_optimum(problem))
