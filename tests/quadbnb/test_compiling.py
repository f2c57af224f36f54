import json
import os
import subprocess
import sys

import pytest

import quadbnb as qb
from tests.support import ROOT


def test_compiling_ahead_leaves_nothing_for_the_first_solve(tmp_path):
    def run(*arguments):
        empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        command = [sys.executable, "-m", "quadbnb", *arguments]
        return subprocess.run(command, cwd=ROOT, env=empty_cache, capture_output=True, check=True)

    assert b"Compiling: 100%" in run("compile", "qmst").stderr
    qb.write(tmp_path / "tree.json", qb.generate("qmst", seed=5))
    result = json.loads(run("solve", tmp_path / "tree.json", "--json", "--quiet").stdout)
    assert (result["status"], result["compile_seconds"]) == ("optimal", 0)


def test_an_unknown_problem_is_refused_before_any_work():
    with pytest.raises(qb.InputError, match="unknown problem 'tsp'"):
        qb.compile(["ufl", "tsp"])
