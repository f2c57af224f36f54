"""Non-convex models, sets and indicators against SCIP: one thread, 10 s each, gap 1e-4.

The seeded models are in `soundness.py nonconvex`, and the convex benchmark in `minlp.py convex`.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import common

import quadbnb as qb

LIMIT, LONG_LIMIT, GAP = 10.0, 60.0, 1e-4
PUBLISHED = 2e-6
"""The relative accuracy of the reference values."""


class Run(NamedTuple):
    finished: bool
    seconds: float
    nodes: int
    objective: float | None = None
    bound: float | None = None
    remark: str = ""

    def is_wrong(self, optimum: float, sign: float) -> bool:
        """A bound past the optimum, a solution better than it, or a false claim to be done."""
        slack = PUBLISHED * abs(optimum)
        if self.bound is not None and sign * (self.bound - optimum) > slack:
            return True
        if self.objective is None:
            return self.finished
        excess = sign * (self.objective - optimum)
        return excess < -slack or (self.finished and excess > GAP * abs(self.objective) + slack)

    def proves(self, optimum: float) -> bool:
        near = self.objective is not None and abs(self.objective / optimum - 1) <= 2 * GAP
        return self.finished and near and self.seconds <= LIMIT


def run_quadbnb(path: Path, limit: float) -> Run:
    model = qb.read(path)
    result, seconds = common.timed(lambda: qb.solve(model, time_limit=limit, gap=GAP))
    finished = result.status in ("optimal", "infeasible", "unbounded")
    return Run(finished, seconds, result.nodes, result.objective, result.bound)


def run_scip(path: Path, limit: float) -> Run:
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix == ".qplib":
            qb.write(Path(folder, "model.lp"), qb.read(path))
            path = Path(folder, "model.lp")
        try:
            scip.readProblem(str(path))
        except OSError:
            return Run(False, limit, 0, remark="SCIP cannot read it")
    scip.setParams({"limits/time": limit, "limits/gap": GAP, "lp/threads": 1})
    _, seconds = common.timed(scip.optimize)
    finished = scip.getStatus() in ("optimal", "gaplimit")
    objective = scip.getObjVal() if scip.getNSols() else None
    remark = "" if finished or scip.getStatus() == "timelimit" else f"SCIP: {scip.getStatus()}"
    return Run(finished, seconds, scip.getNNodes(), objective, scip.getDualbound(), remark)


def warm_up() -> None:
    """Load the libraries and compiled kernels, as SCIP's start is not timed either."""
    for name in ("ex1224.nl", "spring.nl", "smallinvSNPr3b020-022.nl"):
        qb.solve(qb.read(common.DATA / "nonconvex" / name))
    qb.solve(qb.read(common.DATA / "minlp" / "batch.nl"))


def compare(folder: str, entries: list[dict[str, str]]) -> tuple[int, int]:
    """Print the table. Returns how many quadbnb proved in time, and how many it got wrong."""
    warm_up()
    outcomes = []

    def line(entry: dict[str, str]) -> list[object]:
        path, optimum = common.DATA / folder / entry["file"], float(entry["optimum"])
        ours, scip = run_quadbnb(path, LIMIT), run_scip(path, LIMIT)
        wrong = ours.is_wrong(optimum, qb.read(path).program.sign)
        outcomes.append((ours, scip, ours.proves(optimum), scip.proves(optimum), wrong))
        differs = scip.finished and not scip.proves(optimum)
        remark = "WRONG" if wrong else f"SCIP gives {scip.objective}" if differs else scip.remark
        times = (common.capped(run.seconds, run.finished) for run in (ours, scip))
        return [entry["file"], f"{optimum:.7g}", *times, ours.nodes, scip.nodes, remark]

    header = ["file", "optimum", "quadbnb s", "SCIP s", "nodes", "SCIP nodes", ""]
    common.table(header, [*map(line, entries)])  # after all that SCIP may print
    ours, scip, proven, by_scip, wrong = zip(*outcomes, strict=True)
    for name, runs, count in (("quadbnb", ours, proven), ("SCIP", scip, by_scip)):
        mean = common.geometric_mean((run.seconds for run in runs), 0.1)
        print(f"{name} proves {sum(count)} of {len(runs)}; shifted geometric mean {mean:.2f} s")
    print(f"SCIP is faster on {sum(b.finished and b.seconds < a.seconds for a, b, *_ in outcomes)}")
    return sum(proven), sum(wrong)


def written() -> None:
    entries = [entry for entry in common.reference("as-written") if entry["group"] == "refused"]
    proven, wrong = compare("as-written", entries)
    text = f"each of the {len(entries)} is right within {LIMIT:g} s ({proven}, {wrong} wrong)"
    common.target(text, proven == len(entries) and not wrong)


def library() -> None:
    proven, wrong = compare("nonconvex", common.reference("nonconvex"))
    common.target(f"none is wrong ({wrong})", not wrong)
    common.target(f"at least 29 are proven within {LIMIT:g} s each ({proven})", proven >= 29)


def qplib() -> None:
    warm_up()
    path = common.DATA / "mbqp" / "QPLIB_0031.qplib"
    runs = {"quadbnb": run_quadbnb(path, LONG_LIMIT), "SCIP": run_scip(path, LONG_LIMIT)}
    rows = (
        [name, common.capped(run.seconds, run.finished), run.nodes]
        + [None if value is None else f"{value:.7g}" for value in (run.objective, run.bound)]
        for name, run in runs.items()
    )
    common.table(["QPLIB_0031", "seconds", "nodes", "objective", "bound"], rows)


if __name__ == "__main__":
    common.main({"written": written, "library": library, "qplib": qplib})
