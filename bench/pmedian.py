"""The p-median quadratic problem: bounds against SCS, exact solves, and HiGHS and SCIP.

The instances are Pereira and Cunha's: the first n points of five Euclid files.
"""

import functools
import itertools
import tempfile
from typing import Any

import common
import numpy as np
from scipy import sparse

import quadbnb as qb
from bnb.limits import Deadline
from bnb.node import Subproblem
from relaxations.engines.sdp.relaxation import SdpRelaxation
from relaxations.engines.sdp.solver import Strength
from relaxations.pmedian.semidefinite import MedianObjective, cardinality

FILES = [f"{k}11EuclS.txt" for k in range(1, 6)]
COUNTS = (15, 20, 25, 30)
PEER_SECONDS = common.peer_seconds(30)


def instance(name: str, first: int, p: int) -> qb.PMedian:
    return qb.read(common.DATA / "pmedian" / name, problem="pmedian", first=first, p=p)


@functools.cache
def warm_up() -> None:
    """Load the compiled code, so that no timing includes it."""
    for relaxation in ("sdp", "sdp-subgradient", "rlt"):
        qb.solve(qb.generate("pmedian", sites=20), relaxation=relaxation, node_limit=3)


@functools.cache
def solved(name: str, first: int, p: int) -> qb.Result:
    warm_up()
    return qb.solve(instance(name, first, p), time_limit=120)


def percent(high: float, low: float, base: float) -> float:
    return 100 * (high - low) / base


def linearised(problem: qb.PMedian) -> tuple[Any, Any, Any, Any, Any]:
    """Model (8) less its cone, on Z's lower triangle by columns and then Y.

    Returns the costs, the equalities and their sides, the rows that are at most 0, and where x is.
    """
    n, m, p = problem.sites, problem.customers, problem.p
    column, row = np.triu_indices(n)
    place = np.zeros((n, n), dtype=int)
    place[row, column] = place[column, row] = np.arange(len(row))
    unit = sparse.eye(len(row) + n * m, format="csr")
    z, x, y = unit[place.ravel()], unit[place.diagonal()], unit[len(row) :]
    ones = sparse.csr_matrix(np.ones((1, n)))
    served, partners = sparse.kron(ones, sparse.eye(m)), sparse.kron(sparse.eye(n), ones)
    equal = sparse.vstack([ones @ x, served @ y, partners @ z - p * x])
    z_below_x = (z - x[np.repeat(np.arange(n), n)])[~np.eye(n, dtype=bool).ravel()]
    below = sparse.vstack([y - x[np.repeat(np.arange(n), m)], z_below_x])
    cost = z.T @ problem.quadratic.ravel() + y.T @ problem.service_cost.ravel()
    return cost, equal, np.concatenate([[p], np.ones(m), np.zeros(n)]), below, place.diagonal()


def scs_bound(problem: qb.PMedian) -> tuple[float, float]:
    """(8) by SCS at its default tolerance, with costs scaled as ours are; and its seconds."""
    import scs

    cost, equal, sides, below, x = linearised(problem)
    unit, scale = sparse.eye(len(cost), format="csr"), problem.service_cost.max()
    weight = np.full(x[-1] + 1, np.sqrt(2))
    weight[x] = 1.0
    linear = sparse.vstack([unit[x], below, -unit])
    matrix = sparse.vstack([equal, linear, -sparse.diags(weight) @ unit[: len(weight)]]).tocsc()
    rhs = np.zeros(matrix.shape[0])
    rhs[: len(sides) + len(x)] = np.concatenate([sides, np.ones(len(x))])
    data = {"A": matrix, "b": rhs, "c": cost / scale}
    cone = {"z": len(sides), "l": linear.shape[0], "s": [problem.sites]}
    answer, seconds = common.timed(lambda: scs.solve(data, cone, verbose=False))
    return scale * answer["info"]["pobj"], seconds


def bounds() -> None:
    def measure(n: int, name: str, p: int) -> list[Any]:
        problem = instance(name, n, p)
        exact, seconds = scs_bound(problem)
        ours, weak = (
            qb.solve(problem, relaxation=relaxation, node_limit=1, heuristics="none")
            for relaxation in ("sdp-subgradient", "sdp-weak")
        )
        loss = percent(exact, ours.root_bound, exact)
        gain = percent(exact, weak.root_bound, weak.root_bound)
        return [
            name,
            n,
            p,
            exact,
            seconds,
            ours.root_bound,
            ours.seconds,
            loss,
            weak.root_bound,
            gain,
        ]

    warm_up()
    header = ["file", "n", "p", "(8), SCS", "s", "sdp-subgradient", "s", "% under (8)"]
    cases = itertools.product((60, 80, 100), FILES, (15, 30))
    rows = common.table([*header, "sdp-weak", "% gain of (8)"], itertools.starmap(measure, cases))
    worst, gains = max(row[7] for row in rows), [row[9] for row in rows]
    ratios = [row[6] / row[4] for row in rows if row[1] >= 80]
    common.target(f"sdp-subgradient within 0.1% of (8): at most {worst:.3f}% under", worst <= 0.1)
    common.target(
        f"faster than SCS from n = 80: {min(ratios):.2f} to {max(ratios):.2f} of its time",
        max(ratios) < 1,
    )
    common.target(
        f"(8) is stronger than (21), by {min(gains):.2f}% to {max(gains):.2f}%, "
        f"mean {np.mean(gains):.2f}% (the paper's mean on its 588 cases: 1.54%)",
        min(gains) > 0,
    )


def reference() -> None:
    def measure(row: dict[str, str]) -> list[Any]:
        case = (row["file"], int(row["first"]), int(row["p"]))
        result = solved(*case)
        found = [result.objective, result.status.value, result.options["relaxation"]]
        return [*case, float(row["best_known"]), *found, result.nodes, result.seconds]

    header = ["file", "n", "p", "listed", "objective", "status", "relaxation", "nodes", "s"]
    rows = common.table(header, map(measure, common.reference("pmedian")))
    proven = sum(row[5] == "optimal" and row[4] <= row[3] for row in rows)
    better = sum(row[4] < row[3] for row in rows)
    common.target(f"{proven} of {len(rows)} proven; {better} below the list", proven == len(rows))


def exact(n: int, allowed: float) -> None:
    def measure(name: str, p: int) -> list[Any]:
        result = solved(name, n, p)
        gap = max(percent(result.objective, result.root_bound, result.objective), 0.0)
        return [name, p, result.objective, result.status.value, gap, result.nodes, result.seconds]

    header = ["file", "p", "objective", "status", "root gap %", "nodes", "s"]
    rows = common.table(header, itertools.starmap(measure, itertools.product(FILES, COUNTS)))
    slowest = max(row[6] for row in rows)
    common.target(
        f"all {len(rows)} cases with n = {n} proven in {allowed} s each: at most {slowest:.2f} s",
        slowest <= allowed and all(row[3] == "optimal" for row in rows),
    )


def _peer_cells(seconds: float, finished: bool, gap: float) -> list[Any]:
    return [common.capped(seconds, finished), 100 * gap if 0 <= gap < 1e6 else None]


def _peers_on(name: str, p: int) -> list[Any]:
    import highspy
    import pyscipopt

    cost, equal, sides, below, x = linearised(instance(name, 60, p))
    matrix, count = sparse.vstack([equal, below]).tocsr(), below.shape[0]
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(len(cost), np.zeros(len(cost)), np.ones(len(cost)))
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.changeColsIntegrality(len(x), x, np.ones(len(x), dtype=np.uint8))
    lower, upper = (np.concatenate([sides, np.full(count, side)]) for side in (-np.inf, 0.0))
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        highs.writeModel(f"{folder}/model.mps")
        scip.readProblem(f"{folder}/model.mps")
    for option, value in (("time_limit", PEER_SECONDS), ("threads", 1), ("mip_rel_gap", 1e-4)):
        highs.setOptionValue(option, value)
    _, seconds = common.timed(highs.run)
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    cells = _peer_cells(seconds, finished, highs.getInfo().mip_gap)
    scip.setParams({"limits/time": PEER_SECONDS, "limits/gap": 1e-4})
    _, seconds = common.timed(scip.optimize)
    gap = 1 - scip.getDualbound() / scip.getPrimalbound() if scip.getNSols() else np.inf
    return cells + _peer_cells(seconds, scip.getStatus() in ("optimal", "gaplimit"), gap)


def peers() -> None:
    common.table(
        ["file", "p", "quadbnb s", "HiGHS s", "HiGHS gap %", "SCIP s", "SCIP gap %"],
        (
            [name, p, solved(name, 60, p).seconds, *common.isolated(_peers_on, name, p)]
            for name, p in itertools.product(FILES, COUNTS)
        ),
    )
    print(f"n = 60, on the first-level RLT model, capped at {PEER_SECONDS:g} s.")


def root_gaps() -> None:
    def measure(name: str, p: int) -> list[Any]:
        problem, optimum = instance(name, 60, p), solved(name, 60, p).objective
        root = Subproblem(np.zeros(60), np.ones(60), Deadline())
        gaps = []
        for row_wise, triangles in ((False, False), (True, False), (True, True)):
            strength = Strength(triangles=triangles, probing=False)
            sdp = SdpRelaxation(MedianObjective(problem, row_wise), cardinality(problem), strength)
            gaps.append(round(percent(optimum, sdp.solve(root).bound, optimum), 2))
        return [name, p, optimum, *gaps]

    header = ["file", "p", "optimum", "gap % of (8)", "+ row-wise cuts", "+ triangles"]
    rows = common.table(header, itertools.starmap(measure, itertools.product(FILES, COUNTS)))
    plain, row_wise, both = np.mean([row[3:] for row in rows], axis=0)
    common.target(
        f"the row-wise cuts lower the mean root gap at n = 60 from {plain:.2f}% to "
        f"{row_wise:.2f}%, and triangles to {both:.2f}%",
        row_wise < plain,
    )


if __name__ == "__main__":
    common.main(
        {
            "bounds": bounds,
            "reference": reference,
            "n60": lambda: exact(60, 10),
            "n100": lambda: exact(100, 120),
            "peers": peers,
            "root-gaps": root_gaps,
        }
    )
