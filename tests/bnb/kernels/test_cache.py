import json
import os
import subprocess
import sys

from tests.support import ROOT

CALLER = """
import json
from bnb.kernels import kernel
from bnb.limits import Deadline
from callee import OFFSET, scaled

@kernel(allocates=True)
def total(x):
    return scaled(x) + OFFSET

deadline = Deadline(60)
print(json.dumps([total(2.0), deadline.compile_seconds(), deadline.elapsed()]))
"""
CALLEE = """
from bnb.kernels import kernel
OFFSET = {offset}

@kernel(allocates=True)
def scaled(x):
    return {factor} * x
"""


def run(folder, factor, offset):
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(factor=factor, offset=offset))
    variables = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    variables.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, folder / "caller.py"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    value, compiling, _ = json.loads(done.stdout)
    assert ("Compiling" in done.stderr) == (compiling > 0)
    return value, compiling > 0


def test_the_cache_serves_until_a_callee_changes_or_a_file_is_damaged(tmp_path):
    assert run(tmp_path, 3, 1) == (7, True)
    assert run(tmp_path, 3, 1) == (7, False)
    assert run(tmp_path, 5, 1) == (11, True)
    (stored,) = (tmp_path / "__pycache__").glob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run(tmp_path, 5, 1) == (11, True)
