"""Solutions of MINLPLib files that few solvers prove, against SCIP: one thread, 10 s each."""

import common
from nonconvex import LIMIT, Run, run_quadbnb, run_scip, warm_up

import quadbnb as qb


def is_near(run: Run, best: float, sign: float) -> bool:
    """Whether a run's solution is within 1% of the best known."""
    return run.objective is not None and sign * (run.objective - best) <= 0.01 * abs(best) + 1e-6


def wider() -> None:
    warm_up()
    rows, feasible, solved, near = [], 0, 0, [0, 0]
    for entry in common.reference("minlp-wider"):
        path = common.DATA / "minlp-wider" / entry["file"]
        runs = run_quadbnb(path, LIMIT), run_scip(path, LIMIT)
        cells = [(run.objective, common.capped(run.seconds, run.finished)) for run in runs]
        rows.append([entry["file"], entry["best_known"] or "infeasible", *cells[0], *cells[1]])
        if entry["best_known"]:
            best, sign = float(entry["best_known"]), qb.read(path).program.sign
            feasible, solved = feasible + 1, solved + (runs[0].objective is not None)
            near = [n + is_near(run, best, sign) for n, run in zip(near, runs, strict=True)]
    common.table(["file", "best known", "quadbnb", "s", "SCIP", "s"], rows)
    common.target(f"a solution on nine in ten ({solved} of {feasible})", solved >= 0.9 * feasible)
    common.target(f"within 1% on more than SCIP ({near[0]} and {near[1]})", near[0] > near[1])


if __name__ == "__main__":
    common.main({"wider": wider})
