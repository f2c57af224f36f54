"""Solve files with whichever quadbnb is on the path, and print each run as a line of JSON.

Usage: minlp_runs.py OPTIONS FILE..., with options in JSON. Each run waits for a line of input.
It works on the last release too.
"""

import json
import sys
from typing import Any

import common

import quadbnb as qb

GAP = 1e-4
WARM_UP = ("minlp/batch.nl", "minlp/flay03m.nl", "minlp/alan.nl", "minlp/squfl010-025.nl")
WARM_UP += ("minlp/syn05m.nl", "minlp/sssd08-04.nl", "mbqp/kcluster40_025_10_1.lp")


def warm_up() -> None:
    """Load the libraries and compiled kernels, as the peers' imports are not timed either."""
    for name in WARM_UP:
        qb.solve(qb.read(common.DATA / name))


def run(model: qb.Model, **options: Any) -> dict[str, Any]:
    try:
        result, seconds = common.timed(lambda: qb.solve(model, gap=GAP, **options))
    except qb.InputError:
        return {"remark": "refused"}
    return {
        "finished": result.status in ("optimal", "infeasible", "unbounded"),
        "seconds": seconds,
        "objective": result.objective,
        "bound": result.bound,
        "nodes": result.nodes,
        "remark": result.options["relaxation"],
        "incumbents": [(at.seconds, at.objective) for at in result.history],
        "megabytes": common.peak_megabytes(),
    }


if __name__ == "__main__":
    warm_up()
    for path in sys.argv[2:]:
        input()
        print(json.dumps(run(qb.read(path), **json.loads(sys.argv[1]))), flush=True)
