"""A planner's other questions: covers, centres, unserved demand and whole customers, beside HiGHS.

Each solve has its own process, and is timed from reading the file, once its kernels are loaded.
HiGHS gets the textbook model at its default gap, and is timed without building it.
"""

import csv
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import common
import numpy as np
from scipy import sparse

import quadbnb as qb

CENTRES = (
    ("pmedian/pmed1.txt", {}, 127, 2),
    ("pmedian/pmed2.txt", {}, 98, 2),
    ("pmedian/pmed5.txt", {}, 48, 2),
    ("ufl-harder/pmed36.txt", {}, 27, 2),
    ("points/rl5934.tsp", {"p": 10}, None, 30),
)


class Run(NamedTuple):
    proven: bool
    objective: float
    bound: float
    seconds: float
    megabytes: float = 0.0

    @property
    def gap(self) -> float:
        return abs(self.objective - self.bound) / abs(self.objective)

    def reaches(self, optimum: float) -> bool:
        return self.proven and math.isclose(self.objective, optimum, rel_tol=1e-4)

    def cells(self) -> list[str]:
        return [
            f"{self.objective:.10g}",
            f"{self.gap:.2%}",
            common.capped(self.seconds, self.proven),
        ]


def ours(file: str, kind: str | None, settings: dict[str, Any], seconds: float) -> Run:
    def solve(limit: float) -> qb.Result:
        return qb.solve(qb.read(common.DATA / file, kind, **settings), time_limit=limit)

    solve(1)
    result, spent = common.timed(lambda: solve(seconds))
    ending = result.status == "optimal", result.objective, result.bound
    return Run(*ending, spent - result.compile_seconds, common.peak_megabytes())


def _mip(cost: Any, blocks: list[tuple[Any, ...]], whole: Any, seconds: float) -> Run:
    """Columns lie in [0, 1]. A block is a list of matrices side by side, and two sides."""
    import highspy

    matrix = sparse.block_array([block[0] for block in blocks], format="csr")
    heights = [next(m for m in block[0] if m is not None).shape[0] for block in blocks]
    sides = (np.repeat([float(block[k]) for block in blocks], heights) for k in (1, 2))
    highs, every = highspy.Highs(), np.arange(len(cost))
    for option in (("output_flag", False), ("threads", 1), ("time_limit", float(seconds))):
        highs.setOptionValue(*option)
    highs.addVars(len(cost), 0.0 * every, np.ones(len(cost)))
    highs.changeColsCost(len(cost), every, cost)
    highs.changeColsIntegrality(len(cost), every, np.asarray(whole, np.uint8))
    highs.addRows(sum(heights), *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    spent, info = common.timed(highs.run)[1], highs.getInfo()
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Run(proven, abs(info.objective_function_value), abs(info.mip_dual_bound), spent)


def _ones(count: int) -> Any:
    return sparse.csr_array(np.ones((1, count)))


def highs_cover(problem: qb.Cover, seconds: float) -> Run:
    near, demand, sites = problem.incidence()[0].T, problem.demand, problem.sites
    blocks = [([near, -sparse.eye_array(len(demand))], 0, np.inf)]
    blocks.append(([_ones(sites), None], *problem.open_range))
    if problem.p is None:
        need = (problem.share or 1) * demand.sum()
        blocks.append(([None, sparse.csr_array(demand[None, :])], need, np.inf))
    cost = np.append(problem.site_cost, -demand * (problem.p is not None))
    return _mip(cost, blocks, np.arange(len(cost)) < sites, seconds)


def highs_service(problem: Any, seconds: float) -> Run:
    """The strong model, with ``x <= y``."""
    sites, customers, price = problem.sites, problem.customers, problem.unserved_cost
    each, demand = sparse.eye_array(sites), problem.demand
    served = sparse.kron(_ones(sites), sparse.eye_array(customers))
    opened, load = sparse.kron(each, _ones(customers).T), sparse.kron(each, demand[None, :])
    blocks = [
        ([_ones(sites), None], *problem.open_range),
        ([None, served], price is None, 1),
        ([opened, -sparse.eye_array(sites * customers)], 0, np.inf),
    ]
    for limit, sides in ((problem.capacity, (-np.inf, 0)), (problem.min_load, (0, np.inf))):
        blocks += [] if limit is None else [([-sparse.diags_array(limit), load], *sides)]
    cost = np.append(problem.opening_cost, problem.service_cost - (price or 0) * demand)
    run = _mip(cost, blocks, (np.arange(len(cost)) < sites) | bool(problem.single_source), seconds)
    total = (price or 0) * demand.sum()
    return run._replace(objective=abs(total - run.objective), bound=abs(total - run.bound))


def highs_centre(problem: qb.Centre, seconds: float) -> Run:
    """A bisection over the distances, with a set covering problem at each."""
    table, spent = np.asarray(problem.table), 0.0
    levels = np.unique(table)
    low, high = 0, len(levels) - 1
    while low < high and spent < seconds:
        near = sparse.csr_array(levels[middle := (low + high) // 2] >= table.T, dtype=float)
        blocks = [([near], 1, np.inf), ([_ones(len(table))], 0, problem.p)]
        run = _mip(np.zeros(len(table)), blocks, np.ones(len(table)), seconds - spent)
        if (spent := spent + run.seconds) < seconds:
            low, high = (low, middle) if run.proven else (middle + 1, high)
    return Run(low == high, levels[high], levels[low], spent)


def peer(file: str, kind: str | None, settings: dict[str, Any], seconds: float) -> Run:
    problem = qb.read(common.DATA / file, kind, **settings)
    model = {"cover": highs_cover, "centre": highs_centre}.get(problem.kind, highs_service)
    return model(problem, common.peer_seconds(seconds))


def compare(jobs: dict[str, tuple[Any, ...]]) -> list[tuple[Run, Run]]:
    runs = []

    def rows() -> Iterator[list[Any]]:
        for name, job in jobs.items():
            common.need(job[0])
            runs.append(both := (common.isolated(ours, *job), common.isolated(peer, *job)))
            yield [name, *both[0].cells(), both[0].megabytes, *both[1].cells()]

    common.table(["", "objective", "gap", "s", "MB", "HiGHS", "gap", "s"], rows())
    most = max(run.megabytes for run, _ in runs)
    common.target(f"within 1 GB: {most:.0f} MB", most <= 1024)
    return runs


def san_francisco() -> None:
    common.need("san-francisco/questions.csv")
    with open(common.DATA / "san-francisco" / "questions.csv", newline="") as file:
        asked = list(csv.DictReader(file))
    jobs = {}
    for row in asked:
        given = (setting.split("=") for setting in row["set"].split())
        settings = {key: value == "true" or float(value) for key, value in given}
        job = "san-francisco/questions.toml", row["problem"], settings, 60
        jobs[f"{row['problem']} {row['set']}"] = job
    runs = [run for run, _ in compare(jobs)]
    right = all(run.reaches(float(row["optimum"])) for run, row in zip(runs, asked, strict=True))
    slowest = max(run.seconds for run in runs)
    common.target(f"all right within 5 s: {slowest:.2f} s at most", right and slowest <= 5)


def covering() -> None:
    known = {row["file"]: row for row in common.reference("covering")}
    names = ("new-york.toml", "bronx.toml")
    (city, its), (bronx, theirs) = compare({n: (f"covering/{n}", None, {}, 60) for n in names})
    ratio, right = its.seconds / city.seconds, city.reaches(float(known[names[0]]["lower"]))
    common.target(f"new-york proven, 3 times faster than HiGHS: {ratio:.1f}", right and ratio >= 3)
    better = bronx.objective > theirs.objective and bronx.gap < theirs.gap
    common.target("on bronx at 60 s, a better plan and a smaller gap than HiGHS's", better)


def centres() -> None:
    runs = compare({file: (file, "centre", settings, 30) for file, settings, _, _ in CENTRES})
    for (file, _, optimum, limit), (run, _) in zip(CENTRES, runs, strict=True):
        met = run.reaches(optimum or run.objective) and run.seconds <= limit
        common.target(f"{file} within {limit} s: {run.seconds:.2f} s", met)


def single_source() -> None:
    known = {row["file"]: float(row["optimum"]) for row in common.reference("single-source")}
    runs = compare({name: (f"single-source/{name}", None, {}, 60) for name in known})
    solved = {
        n: run.seconds for n, (run, _) in zip(known, runs, strict=True) if run.reaches(known[n])
    }
    slowest = max(solved.get(name, math.inf) for name in known if name.startswith("holmberg"))
    common.target(f"Holmberg's files within 10 s each: {slowest:.2f} s at most", slowest <= 10)
    common.target(f"13 of the {len(known)} within 60 s: {len(solved)}", len(solved) >= 13)
    ratio = common.geometric_mean(theirs.seconds / run.seconds for run, theirs in runs)
    common.target(f"5 times faster than HiGHS, a capped run at its cap: {ratio:.1f}", ratio >= 5)


if __name__ == "__main__":
    sections = (san_francisco, covering, centres, single_source)
    common.main({section.__name__.replace("_", "-"): section for section in sections})
