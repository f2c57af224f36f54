"""Binary quadratic programs: Biq Mac's files and small dense ones, beside SCIP and the release."""

import json
import tempfile
from pathlib import Path
from typing import Any

import common

import quadbnb as qb

PEER_SECONDS = common.peer_seconds(10)
SMALL_PEER_SECONDS = common.peer_seconds(4)
_RELEASED = """
import json, sys, quadbnb as qb
qb.solve(qb.read(sys.argv[1]), node_limit=2)  # compiles, or loads the compiled code
result = qb.solve(qb.read(sys.argv[2]), time_limit=float(sys.argv[3]))
print(json.dumps([result.seconds, result.status == "optimal"]))
"""


def released(path: Path, seconds: float) -> str:
    easy = common.DATA / "mbqp" / "kcluster40_025_10_1.lp"
    printed = common.python_in(common.released_copy(), "-c", _RELEASED, easy, path, seconds)
    return common.capped(*json.loads(printed))


def scip(path: Path, seconds: float) -> str:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "model.lp"
        qb.write(copy, qb.read(path))  # SCIP refuses some of the files as they stand
        model.readProblem(str(copy))
        model.setParam("limits/time", seconds)
        model.optimize()
    return common.capped(model.getSolvingTime(), model.getStatus() == "optimal")


def compare(folder: str, files: list[dict[str, str]], limit: float, cap: float) -> dict[str, float]:
    """Print a table. Returns the seconds of each file that was proven at its known optimum."""
    proven = {}

    def measure(file: dict[str, str]) -> list[Any]:
        path = common.DATA / folder / file["file"]
        qb.solve(qb.read(path), node_limit=1, time_limit=0.3)  # loads the compiled code
        result, seconds = common.timed(lambda: qb.solve(qb.read(path), time_limit=limit, gap=0))
        if result.status == "optimal":
            if abs(result.objective - float(file["optimum"])) > 1e-6:
                raise AssertionError(f"{path.name}: {result.objective} is not the optimum")
            proven[path.name] = seconds
        ours = common.capped(seconds, path.name in proven)
        return [
            path.name,
            file["optimum"],
            result.nodes,
            ours,
            released(path, cap),
            scip(path, cap),
        ]

    print(f"Seconds to a proof; ours include reading. The peers stop at {cap:g} s.\n")
    common.table(
        ["file", "optimum", "nodes", "quadbnb", "last release", "SCIP"], map(measure, files)
    )
    return proven


def biqmac() -> None:
    files = [file for file in common.reference("quadratic-harder") if file["file"].endswith(".lp")]
    proven = compare("quadratic-harder", files, 45, PEER_SECONDS)
    common.target("g05_60.0 within 2 s", proven.get("g05_60.0.lp", 45) <= 2)
    count = sum(seconds <= 45 for seconds in proven.values())
    common.target(f"seven of the eight files within 45 s each: {count}", count >= 7)
    megabytes = common.peak_megabytes()
    common.target(f"within 2 GB, SCIP included: {megabytes:.0f} MB", megabytes <= 2048)


def small() -> None:
    files = [file for file in common.reference("as-written") if file["group"] == "small-binary"]
    proven = compare("as-written", files, 10, SMALL_PEER_SECONDS)
    count = sum(seconds <= 2 for seconds in proven.values())
    common.target(f"each within 2 s: {count} of {len(files)}", count == len(files))


if __name__ == "__main__":
    common.main({"biqmac": biqmac, "small": small})
