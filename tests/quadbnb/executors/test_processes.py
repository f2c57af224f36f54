import subprocess
import sys

import psutil
import pytest

from quadbnb.executors import processes
from tests.support import ROOT
from tests.support.longrun import evaluating

ORPHANING = """
import os
from quadbnb.executors.processes import Worker
from tests.support.longrun import evaluating
worker = Worker(evaluating)
print(worker.call("os.getpid()"), flush=True)
worker.call(f"__import__('psutil').Process({os.getpid()}).kill() or time.sleep(600)")
"""


def test_a_pool_uses_a_worker_again_until_it_fails():
    pool = processes.WorkerPool(evaluating, logged=True)
    first = pool.call("os.getpid()")
    assert pool.call("os.getpid()") == first
    with pytest.raises(ZeroDivisionError):
        pool.call("1 / 0")
    second = pool.call("os.getpid()")
    with pytest.raises(processes.WorkerLost, match="killed after 0.1 s") as loss:
        pool.call("print('stuck') or parent.watchdog(0.1) or time.sleep(600)")
    assert loss.value.hung and "stuck" in loss.value.log and second != first
    pool.close()
    assert not psutil.pid_exists(first) and not psutil.pid_exists(second)


def test_a_busy_worker_ends_with_its_parent():
    # The worker inherits stderr, so this returns only when both have ended.
    done = subprocess.run(
        [sys.executable, "-c", ORPHANING], cwd=ROOT, capture_output=True, timeout=120
    )
    assert done.returncode != 0 and int(done.stdout) > 0
