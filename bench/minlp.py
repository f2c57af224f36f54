"""General models against SCIP, Bonmin and the last release: one thread, 60 s each, gap 1e-4.

QUADBNB_BENCH_LIMIT sets the seconds, QUADBNB_BENCH_ONLY keeps the files that match a regular
expression, and QUADBNB_BENCH_JOBS makes so many runs of `harder` side by side.
"""

import dataclasses
import functools
import json
import multiprocessing
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import common
import minlp_runs
import numpy as np
from minlp_runs import GAP
from scipy import sparse

import quadbnb as qb
from bnb.reformulation.substitution import Substitution

LIMIT = float(os.environ.get("QUADBNB_BENCH_LIMIT", 60))
JOBS = int(os.environ.get("QUADBNB_BENCH_JOBS", 1))
EARLY = min(10.0, LIMIT)
TURNS = 2
"""Of so many counts of nodes a second, each solver's best is kept."""
PUBLISHED = 2e-6
"""The relative accuracy of the reference values."""


class Run(NamedTuple):
    finished: bool = False
    seconds: float = LIMIT
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None
    remark: str = ""
    incumbents: Sequence[tuple[float, float | None]] = ()
    """Times, and the best value by then."""
    megabytes: float = 0.0

    def held_at(self, seconds: float) -> float | None:
        return next((value for at, value in reversed(self.incumbents) if at <= seconds), None)

    def primal_integral(self, best: float) -> float:
        """The primal gap over the first seconds; it is 1 without a solution (Berthold, 2013)."""
        area, since, gap = 0.0, 0.0, 1.0
        for at, value in self.incumbents:
            if at <= EARLY and value is not None:
                area, since = area + gap * (at - since), at
                gap = min(abs(value - best) / max(abs(value), abs(best)), 1.0)
        return area + gap * (EARLY - since)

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


def run_tree(tree: Path, paths: list[Path], limit: float = LIMIT, **options: Any) -> Iterator[Run]:
    """The runs of the quadbnb in this tree, all in one new process, each when it is asked for."""
    asked = json.dumps(options | {"time_limit": limit})
    return (Run(**run) for run in common.turns(tree, minlp_runs.__file__, asked, *paths))


def run_alone(path: Path) -> Run:
    (run,) = run_tree(common.ROOT, [path])
    return run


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
    incumbents: list[tuple[float, float]] = []

    def record(model: Any, _event: Any) -> None:
        incumbents.append((model.getSolvingTime(), model.getSolObjVal(model.getBestSol())))

    scip.attachEventHandlerCallback(record, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    _, seconds = common.timed(scip.optimize)
    objective = scip.getObjVal() if scip.getNSols() else None
    finished = scip.getStatus() in ("optimal", "gaplimit")
    return Run(finished, seconds, objective, None, scip.getNTotalNodes(), "", incumbents)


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
    return [
        (common.DATA / folder / row["file"], float(row.get("optimum") or row["best_known"]))
        for row in rows
    ]


def check_answers(cases: list[tuple[Path, float]], runs: Sequence[Run]) -> None:
    wrong = [
        path.name
        for (path, optimum), run in zip(cases, runs, strict=True)
        if run.is_wrong(optimum, qb.read(path).program.sign)
    ]
    common.target(f"no wrong answer (wrong: {', '.join(wrong) or 'none'})", not wrong)


def compare(
    folder: str, peers: dict[str, Callable[[Path], Run]], released: bool = False
) -> dict[str, dict[str, Run]]:
    """Print the tables, and return each solver's runs by file. `finished` there means proven."""
    cases = instances(folder)
    paths = [path for path, _ in cases]
    trees = {"quadbnb": common.ROOT} | ({"released": common.released_copy()} if released else {})
    own = [run_tree(tree, paths) for tree in trees.values()]
    solvers = [*trees, *peers]
    runs: dict[str, dict[str, Run]] = {name: {} for name in solvers}

    answers: list[Run] = []

    def rows() -> Iterator[list[Any]]:
        for (path, optimum), *results in zip(cases, *own, strict=True):
            theirs, cells = [apart(peer, path) for peer in peers.values()], []
            answers.append(ours := results[0])
            for name, run in zip(solvers, results + theirs, strict=True):
                proven = run.proves(optimum)
                runs[name][path.name] = run._replace(finished=proven)
                fault = "wrong" if run.finished else run.remark if run.objective is None else ""
                cells.append(common.capped(run.seconds, proven) if proven or not fault else fault)
            objective = None if ours.objective is None else f"{ours.objective:.8g}"
            yield [path.stem, f"{optimum:.8g}", objective, ours.remark, ours.nodes, *cells]

    header = ["instance", "optimum", "objective", "route", "nodes", *(f"{n} s" for n in solvers)]
    common.table(header, rows())
    common.table(
        ["solver", "proven", "of", "shifted geometric mean s (shift 1 s, unproven at the limit)"],
        ([name, proven_count(its), len(its), mean_time(its)] for name, its in runs.items()),
    )
    check_answers(cases, answers)
    return runs


def mean_time(runs: dict[str, Run]) -> float:
    return common.geometric_mean(map(charged, runs.values()), 1)


def proven_count(runs: dict[str, Run]) -> int:
    return sum(run.finished for run in runs.values())


def charged(run: Run) -> float:
    return run.seconds if run.finished else LIMIT


def convex() -> None:
    runs = compare("minlp", {"SCIP": run_scip}, released=True)
    ours, count = runs["quadbnb"], len(runs["quadbnb"])
    share = mean_time(ours) / mean_time(runs["released"])
    behind = [name for name in ours if charged(runs["SCIP"][name]) < charged(ours[name])]
    clearly = sum(charged(ours[name]) - charged(runs["SCIP"][name]) > 0.1 for name in behind)
    common.target(f"all proven ({proven_count(ours)} of {count})", proven_count(ours) == count)
    common.target(f"at most 1.15 times the release's mean time ({share:.2f})", share <= 1.15)
    print(f"SCIP is faster on {len(behind)}, and by more than 0.1 s on {clearly}.")


def bonmin() -> None:
    runs = compare("minlp", {"Bonmin B-BB": run_bonmin})
    ours, theirs = proven_count(runs["quadbnb"]), proven_count(runs["Bonmin B-BB"])
    common.target(f"more proven than Bonmin's B-BB ({ours} against {theirs})", ours > theirs)


def harder() -> None:
    """One run of each solver gives both its early solutions and its proofs."""
    cases = instances("minlp-harder")
    solvers = (run_alone, functools.partial(apart, run_scip))
    with ThreadPoolExecutor(JOBS) as pool:
        tasks = [[pool.submit(solver, path) for solver in solvers] for path, _ in cases]

        def cells(run: Run, best: float) -> list[Any]:
            early = run.held_at(EARLY)
            excess = None if early is None else f"{abs(early / best - 1):.1%}"
            time = common.capped(run.seconds, run.proves(best))
            return [excess, run.primal_integral(best), time, run.nodes]

        titles = (f"off at {EARLY:g} s", "primal integral", "s", "nodes")
        common.table(
            ["instance", *(f"{name} {title}" for name in ("quadbnb", "SCIP") for title in titles)],
            (
                [path.stem, *(cell for task in pair for cell in cells(task.result(), best))]
                for (path, best), pair in zip(cases, tasks, strict=True)
            ),
        )
    both = [[(pair[side].result(), best) for (_, best), pair in zip(cases, tasks, strict=True)]
            for side in range(2)]  # fmt: skip
    ours = [run for run, _ in both[0]]
    held = [(early, best) for run, best in both[0] if (early := run.held_at(EARLY)) is not None]
    near = sum(abs(early / best - 1) <= 0.05 for early, best in held)
    area = [sum(run.primal_integral(best) for run, best in runs) / len(runs) for runs in both]
    proven = [sum(run.proves(best) for run, best in runs) for runs in both]
    memory, overrun = max(run.megabytes for run in ours), max(run.seconds for run in ours) - LIMIT
    check_answers(cases, ours)
    common.target(f"a solution on all at {EARLY:g} s ({len(held)})", len(held) == len(cases))
    common.target(f"ten within 5% at {EARLY:g} s ({near})", near >= 10)
    common.target(
        f"a lower mean primal integral than SCIP's ({area[0]:.2f} against {area[1]:.2f})",
        area[0] < area[1],
    )
    common.target(
        f"more proven in {LIMIT:g} s than SCIP ({proven[0]} against {proven[1]})",
        proven[0] > proven[1],
    )
    common.target(f"peak memory under 1 GB ({memory:.0f} MB)", memory < 1024)
    common.target(f"no limit overrun by more than 1 s ({max(overrun, 0):.2f} s)", overrun <= 1)


def nodes() -> None:
    paths = [common.DATA / "minlp-harder/fo7.nl", common.DATA / "minlp/flay04m.nl"]
    takers = [
        run_tree(tree, paths * TURNS, EARLY, **options)
        for options in ({}, {"heuristics": []})
        for tree in (common.ROOT, common.released_copy())
    ]
    rates = [[run.nodes / run.seconds for run in turn] for turn in zip(*takers, strict=True)]
    best = np.reshape(rates, (TURNS, len(paths), -1)).max(axis=0).tolist()
    rows = [(path.stem, *its) for path, its in zip(paths, best, strict=True)]
    solvers = ["quadbnb", "released", "quadbnb, no heuristics", "released, no heuristics"]
    common.table([f"nodes a second, in {EARLY:g} s at most", *solvers], rows)


def in_other_units(model: qb.Model, rng: np.random.Generator) -> qb.Model:
    """Each row and each continuous variable is multiplied by a factor from 1e-4 to 1e4."""
    program = model.program
    columns, rows = (10 ** rng.uniform(-4, 4, len(a)) for a in (program.names, program.row_names))
    columns[program.integer] = 1.0
    program = Substitution(np.zeros(len(columns)), columns).program(program)
    return qb.Model.from_program(
        dataclasses.replace(
            program,
            matrix=sparse.csr_array(sparse.diags_array(rows) @ program.matrix),
            row_lower=rows * program.row_lower,
            row_upper=rows * program.row_upper,
            nonlinear_rows={i: body * rows[i] for i, body in program.nonlinear_rows.items()},
        )
    )


def units() -> None:
    minlp_runs.warm_up()
    cases, runs = instances("minlp"), []

    def rows() -> Iterator[list[Any]]:
        for path, optimum in cases:
            model = in_other_units(qb.read(path), np.random.default_rng(list(path.stem.encode())))
            runs.append(run := Run(**minlp_runs.run(model, time_limit=LIMIT)))
            time = common.capped(run.seconds, run.proves(optimum))
            yield [path.stem, run.remark, run.nodes, time]

    common.table(["instance, in random units", "route", "nodes", "s"], rows())
    check_answers(cases, runs)
    proven = sum(run.proves(optimum) for run, (_, optimum) in zip(runs, cases, strict=True))
    common.target(f"all proven ({proven} of {len(cases)})", proven == len(cases))


def binary() -> None:
    runs = compare("mbqp", {"SCIP": run_scip})
    ours, count = runs["quadbnb"], len(runs["quadbnb"])
    common.target(f"all proven ({proven_count(ours)} of {count})", proven_count(ours) == count)
    clusters = [name for name in ours if name.startswith("kcluster")]
    faster = sum(charged(ours[name]) < charged(runs["SCIP"][name]) for name in clusters)
    common.target(
        f"k-cluster faster than SCIP ({faster} of {len(clusters)})", faster == len(clusters)
    )


if __name__ == "__main__":
    common.main({part.__name__: part for part in (convex, harder, nodes, units, binary, bonmin)})
