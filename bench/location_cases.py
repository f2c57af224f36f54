"""Times the quadbnb on the path on the earlier benchmarks, one turn for each line of input.

`location.py release` runs it on this tree and on the last release, so it uses only the API of both.
Each turn prints the group, the instance and the seconds as JSON.
"""

import json
from collections.abc import Iterator
from typing import Any

import common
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


if __name__ == "__main__":
    for group, name, problem, options in cases():
        for _ in range(TURNS):
            input()
            print(json.dumps([group, name, seconds(problem, options)]), flush=True)
