"""General models against SCIP and Bonmin: one thread, 60 s each, gap 1e-4.

QUADBNB_BENCH_LIMIT sets the seconds, QUADBNB_BENCH_ONLY keeps the files that match a regular
expression, and QUADBNB_BENCH_JOBS runs so many instances side by side.
"""

import functools
import multiprocessing
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import common

import quadbnb as qb

LIMIT = float(os.environ.get("QUADBNB_BENCH_LIMIT", 60))
JOBS = int(os.environ.get("QUADBNB_BENCH_JOBS", 1))
GAP = 1e-4
PUBLISHED = 2e-6
"""The relative accuracy of the reference values."""


class Run(NamedTuple):
    finished: bool = False
    seconds: float = LIMIT
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None
    remark: str = ""

    def is_wrong(self, optimum: float, sign: float) -> bool:
        """A bound past the optimum, a solution better than it, or a false claim to be done."""
        slack = PUBLISHED * abs(optimum) + 1e-7
        if self.bound is not None and sign * (self.bound - optimum) > slack:
            return True
        if self.objective is None:
            return self.finished
        excess = sign * (self.objective - optimum)
        return excess < -slack or (self.finished and excess > GAP * abs(self.objective) + slack)

    def proves(self, optimum: float) -> bool:
        """Lenient on tolerances, since the peers' own differ from ours."""
        near = self.objective is not None and abs(self.objective - optimum) <= (
            2 * GAP * abs(optimum) + 1e-6
        )
        return self.finished and near


def warm_up() -> None:
    """Load the libraries and compiled kernels, as the peers' imports are not timed either."""
    for name in ("minlp/batch.nl", "minlp/squfl010-025.nl", "mbqp/kcluster40_025_10_1.lp"):
        qb.solve(qb.read(common.DATA / name))


def run_quadbnb(path: Path, **options: Any) -> Run:
    model = qb.read(path)
    options |= {"time_limit": LIMIT, "gap": GAP}
    try:
        result = qb.solve(model, **options)
    except qb.InputError as error:
        if "--assume-convex" not in str(error):
            return Run(remark="refused")
        result = qb.solve(model, assume_convex=True, **options)
    remark = "assumed convex" if result.assumed_convex else result.options["relaxation"]
    finished = result.status in ("optimal", "infeasible", "unbounded")
    return Run(finished, result.seconds, result.objective, result.bound, result.nodes, remark)


def run_scip(path: Path) -> Run:
    import pyscipopt

    from quadbnb.formats.models.lp_writer import write_lp

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix == ".qplib":
            write_lp(qb.read(path), path := Path(folder, "model.lp"))
        scip.readProblem(str(path))
    scip.setParams({"limits/time": LIMIT, "limits/gap": GAP, "lp/threads": 1})
    _, seconds = common.timed(scip.optimize)
    objective = scip.getObjVal() if scip.getNSols() else None
    return Run(scip.getStatus() in ("optimal", "gaplimit"), seconds, objective)


def run_bonmin(path: Path) -> Run:
    """The model comes from our reader: CasADi's garbles the long integers of binary `.nl` files.

    Where Bonmin gives up early, it gets a second try with Ipopt's own barrier update.
    """
    import casadi

    from relaxations.minlp.assumed import symbolic

    program, nl = qb.read(path).program, casadi.NlpBuilder()
    nl.import_nl(str(path))  # for the starting point alone
    x = casadi.SX.sym("x", len(program.names))
    rows = (symbolic(program.row_formula(row), x) for row in range(len(program.row_names)))
    objective = program.sign * symbolic(program.objective_formula(), x)
    problem = {"x": x, "f": objective, "g": casadi.vertcat(*rows)}
    sides = {"lbx": program.lower, "ubx": program.upper}
    sides |= {"lbg": program.row_lower, "ubg": program.row_upper}
    for remedy in ({}, {"mu_strategy": "monotone"}):
        settings = {"algorithm": "B-BB", "time_limit": LIMIT, "allowable_fraction_gap": GAP}
        options = {"discrete": program.integer.tolist(), "bonmin": settings | remedy}
        solver = casadi.nlpsol("peer", "bonmin", problem, options | {"calc_lam_p": False})
        try:
            answer, seconds = common.timed(functools.partial(solver, x0=nl.x_init, **sides))
        except RuntimeError:
            continue
        finished = solver.stats()["return_status"] == "SUCCESS" and seconds < LIMIT
        if finished or seconds > 0.9 * LIMIT:
            return Run(finished, seconds, program.sign * float(answer["f"]))
    return Run(remark="failed")


def _report_to(pipe: Any, solver: Callable[[Path], Run], path: Path) -> None:
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    if solver is run_quadbnb:
        warm_up()
    pipe.send(solver(path))


def apart(solver: Callable[[Path], Run], path: Path) -> Run:
    """Run in a process of its own, so that a crash or an overrun costs only this result."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_report_to, args=(sender, solver, path))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(LIMIT + 20) else Run(remark="overran")
    except EOFError:
        return Run(remark="crashed")
    finally:
        process.kill()
        process.join()


def instances(folder: str) -> list[tuple[Path, float]]:
    pattern = os.environ.get("QUADBNB_BENCH_ONLY", "")
    rows = (row for row in common.reference(folder) if re.search(pattern, row["file"]))
    return [(common.DATA / folder / row["file"], float(row["optimum"])) for row in rows]


def compare(folder: str, peers: dict[str, Callable[[Path], Run]]) -> dict[str, dict[str, Run]]:
    """Print the tables, and return each solver's runs by file. `finished` there means proven."""
    warm_up()
    solvers = {"quadbnb": run_quadbnb, **peers}
    runs: dict[str, dict[str, Run]] = {name: {} for name in solvers}
    wrong = []

    def measure(path: Path) -> list[Run]:
        ours = run_quadbnb(path) if JOBS == 1 else apart(run_quadbnb, path)
        return [ours, *(apart(peer, path) for peer in peers.values())]

    def rows(pool: ThreadPoolExecutor) -> Iterator[list[Any]]:
        cases = instances(folder)
        measured = pool.map(measure, [path for path, _ in cases])
        for (path, optimum), results in zip(cases, measured, strict=True):
            ours, cells = results[0], []
            if ours.is_wrong(optimum, qb.read(path).program.sign):
                wrong.append(path.name)
            for name, run in zip(solvers, results, strict=True):
                proven = run.proves(optimum)
                runs[name][path.name] = run._replace(finished=proven)
                fault = "wrong" if run.finished else run.remark if run.objective is None else ""
                cells.append(common.capped(run.seconds, proven) if proven or not fault else fault)
            objective = None if ours.objective is None else f"{ours.objective:.8g}"
            yield [path.stem, f"{optimum:.8g}", objective, ours.remark, ours.nodes, *cells]

    header = ["instance", "optimum", "objective", "route", "nodes", *(f"{n} s" for n in solvers)]
    with ThreadPoolExecutor(JOBS) as pool:
        common.table(header, rows(pool))
    common.table(
        ["solver", "proven", "of", "shifted geometric mean s (shift 1 s, unproven at the limit)"],
        (
            [
                name,
                proven_count(own),
                len(own),
                common.geometric_mean(map(charged, own.values()), 1),
            ]
            for name, own in runs.items()
        ),
    )
    common.target(f"no wrong answer (wrong: {', '.join(wrong) or 'none'})", not wrong)
    return runs


def proven_count(runs: dict[str, Run]) -> int:
    return sum(run.finished for run in runs.values())


def charged(run: Run) -> float:
    return run.seconds if run.finished else LIMIT


def convex() -> None:
    runs = compare("minlp", {"SCIP": run_scip, "Bonmin B-BB": run_bonmin})
    ours, theirs = proven_count(runs["quadbnb"]), proven_count(runs["Bonmin B-BB"])
    count = len(runs["quadbnb"])
    assumed = sum(run.remark in ("assumed convex", "refused") for run in runs["quadbnb"].values())
    common.target(f"more proven than Bonmin's B-BB ({ours} against {theirs})", ours > theirs)
    common.target(f"at least 85% proven ({ours} of {count})", ours >= 0.85 * count)
    common.target(f"at most 10% need --assume-convex ({assumed} of {count})", assumed <= count / 10)


def binary() -> None:
    runs = compare("mbqp", {"SCIP": run_scip})
    ours, count = runs["quadbnb"], len(runs["quadbnb"])
    common.target(f"all proven ({proven_count(ours)} of {count})", proven_count(ours) == count)
    clusters = [name for name in ours if name.startswith("kcluster")]
    faster = sum(charged(ours[name]) < charged(runs["SCIP"][name]) for name in clusters)
    common.target(
        f"k-cluster faster than SCIP ({faster} of {len(clusters)})", faster == len(clusters)
    )
    try:
        refusal = f"none: {qb.solve(qb.read(common.DATA / 'mbqp/QPLIB_0031.qplib'), node_limit=1)}"
    except qb.InputError as error:
        refusal = str(error)
    common.target(f"QPLIB_0031 is refused ({refusal})", "is non-convex" in refusal)


if __name__ == "__main__":
    common.main({"convex": convex, "binary": binary})
