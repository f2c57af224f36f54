import pytest

import quadbnb as qb
from tests.support import run_cli


def test_compiling_ahead_leaves_nothing_for_the_first_solve(capsys):
    assert run_cli("compile", "qmst") == 0
    assert "Compiling: 100%" in capsys.readouterr().err
    assert qb.solve(qb.generate("qmst", seed=5)).compile_seconds == 0


def test_an_unknown_problem_is_refused_before_any_work():
    with pytest.raises(qb.InputError, match="unknown problem 'tsp'"):
        qb.compile(["ufl", "tsp"])
