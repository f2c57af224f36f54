"""Times the quadbnb on the path on the earlier benchmarks, one turn for each line of input.

`location.py release` runs it on this tree and on the last release, so it uses only the API of both.
Each turn prints the group, the instance and the seconds as JSON; or, with the argument `node`, the
microseconds that a node takes under equal opening costs.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import common
import numpy as np
from common import DATA

import quadbnb as qb

TURNS = 3
"""For each instance. The first may have to load compiled code."""
Case = tuple[str, str, Any, dict[str, float]]
"""The group, the name, the problem and the options."""


def cases() -> Iterator[Case]:
    for row in common.reference("ufl"):
        for exponent, key in ((2, "optimum"), (1, "linear_optimum")):
            if row[key]:
                problem = qb.read(DATA / "ufl" / row["file"], exponent=exponent)
                yield f"`ufl`, exponent {exponent}", row["file"], problem, {"gap": 1e-6}
    for sites, customers in ((1000, 1000), (2000, 10000)):
        problem = qb.generate("ufl", sites=sites, customers=customers)
        yield "`ufl`, generated", f"{sites} × {customers}", problem, {}
    for row in common.reference("pmedian"):
        size = {"first": int(row["first"]), "p": int(row["p"])}
        problem = qb.read(DATA / "pmedian" / row["file"], problem="pmedian", **size)
        group = "`pmedian`, quadratic" if problem.has_interaction else "`pmedian`, linear"
        yield group, f"{row['file']} {size}", problem, {}
    for row in common.reference("balanced")[::3]:
        yield "`balanced`", row["file"], qb.read(DATA / "balanced" / row["file"]), {}


def seconds(problem: Any, options: dict[str, float]) -> float:
    """The best of as many solves as fit into a twentieth of a second."""
    times: list[float] = []
    while sum(times) < 0.05:
        result, taken = common.timed(lambda: qb.solve(problem, **options))
        assert result.status == "optimal"
        times.append(taken)
    return min(times)


def equal_cost_ufl(seed: int) -> qb.UFL:
    """100 uniform points on a square of side 7,000, each a customer and a site that costs 3,000."""
    points = np.random.default_rng(seed).uniform(0, 7000, (100, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return qb.UFL(opening_cost=np.full(100, 3000.0), service_cost=distances)


def turns() -> Iterator[Any]:
    if sys.argv[1:] == ["node"]:
        for _ in range(TURNS):
            result = qb.solve(equal_cost_ufl(3), gap=0, node_limit=20_000)
            yield 1e6 * result.seconds / result.nodes
        return
    for group, name, problem, options in cases():
        for _ in range(TURNS):
            yield group, name, seconds(problem, options)


if __name__ == "__main__":
    answers = turns()
    while sys.stdin.readline() and (answer := next(answers, None)) is not None:
        print(json.dumps(answer), flush=True)
