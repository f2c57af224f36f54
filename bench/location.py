"""Location instances with equal opening costs, linear costs or few medians; and the last release.

The large-gap and Euclid files are Kochetov and Ivanenko's. A run stops at its target's time.
"""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import ufl_peers
from common import DATA, capped, geometric_mean, table, target
from location_cases import equal_cost_ufl

import quadbnb as qb

EUCLID = [f"{k}11EuclS.txt" for k in range(1, 6)]
HIGHS_CAP, HIGHS_LEAD = common.peer_seconds(30), 40
"""A run of HiGHS ends at the cap, or once it has taken so many times as long as quadbnb."""
COMPARED_GAP, FEWER_NODES = 0.0133, 10
MOST_MEGABYTES = 1024


@functools.cache
def warm_up() -> None:
    """Load the compiled code, so that no timing includes it."""
    qb.solve(euclid_ufl(EUCLID[0]), node_limit=60)
    qb.solve(qb.generate("koerkel-ghosh", sites=150), node_limit=60)
    qb.solve(qb.generate("pmedian", sites=40, p=6), node_limit=3)


def euclid_ufl(name: str) -> qb.UFL:
    common.need(f"pmedian/{name}")
    return qb.read(DATA / "pmedian" / name, problem="ufl", exponent=2)


def solved(problem: Any, seconds: float, **options: Any) -> qb.Result:
    warm_up()
    return qb.solve(problem, time_limit=seconds, **options)


def cells(result: qb.Result) -> tuple[Any, ...]:
    """The objective, the gap in percent, the nodes and the seconds."""
    seconds = capped(result.seconds, result.status == "optimal")
    return f"{result.objective:.9g}", 100 * result.gap, result.nodes, seconds


def proven(text: str, results: list[qb.Result]) -> None:
    done = sum(result.status == "optimal" for result in results)
    peak = common.peak_megabytes()
    met = done == len(results) and peak <= MOST_MEGABYTES
    target(f"{text}: {done} of {len(results)}, in at most {peak:.0f} MB", met)


def euclid() -> None:
    results, ratios = [], []

    def rows() -> Iterator[tuple[Any, ...]]:
        for name in EUCLID:
            problem = euclid_ufl(name)
            results.append(solved(problem, 120))
            regions = solved(problem, 120, gap=COMPARED_GAP).nodes
            limit = 2 * FEWER_NODES * regions
            sites = solved(problem, 120, gap=COMPARED_GAP, branching="pseudocost", node_limit=limit)
            ratios.append(sites.nodes / regions)
            mark = "" if sites.status == "optimal" else "> "
            yield name, *cells(results[-1]), regions, f"{mark}{sites.nodes}"

    at_gap = f"nodes to {COMPARED_GAP:.2%}"
    table(("file", "objective", "gap %", "nodes", "s", at_gap, "on sites"), rows())
    proven("the Euclid files at exponent 2 proven in 120 s each", results)
    target(
        f"at least {min(ratios):.1f} times fewer nodes than on sites, where the count is capped",
        min(ratios) >= FEWER_NODES,
    )


def equal_costs() -> None:
    """The two trees take turns for the cost of a node, and each one's best time counts."""
    script = common.ROOT / "bench/location_cases.py", "node"
    trees = common.released_copy(), common.ROOT
    before, now = np.min([*zip(*(common.turns(tree, *script) for tree in trees), strict=True)], 0)
    results = []

    def row(seed: int) -> tuple[Any, ...]:
        results.append(solved(equal_cost_ufl(seed), 120))
        return seed, *cells(results[-1])

    table(("seed", "objective", "gap %", "nodes", "s"), map(row, range(10)))
    proven("100 points with equal opening costs proven in 120 s each", results)
    target(f"a node takes {now:.0f} µs, {now / before:.2f} of the released time", now <= before / 2)


def bavaria() -> None:
    common.need("balanced/bavaria-2060x1394")
    tables = DATA.resolve() / "balanced" / "bavaria-2060x1394"
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text(
            "format_version = 1\nproblem = 'ufl'\nexponent = 2\n"
            f"customers = '{tables / 'users.csv'}'\n"
            f"sites = {{ file = '{tables / 'sites.csv'}', columns = {{ capacity = '' }} }}\n"
            "cost_per_km = 1\nopening_cost = 1e6\n"
        )
        result = solved(qb.read(case), 60, gap=0.002)
    table(("objective", "gap %", "nodes", "s"), [cells(result)])
    proven("all of Bavaria as `ufl` to 0.2% in 60 s", [result])


def linear() -> None:
    results, ratios, agree = [], [], []

    def rows() -> Iterator[tuple[Any, ...]]:
        for row in common.reference("ufl-harder"):
            settings = {} if row["file"].startswith("pmed") else {"problem": "ufl", "exponent": 1}
            problem = qb.read(DATA / "ufl-harder" / row["file"], **settings)
            results.append(result := solved(problem, 30, gap=0))
            agree.append(result.objective == float(row["linear_optimum"]))
            cap = min(HIGHS_CAP, HIGHS_LEAD * result.seconds)
            gap, seconds, finished = common.isolated(ufl_peers.highs_linear, problem, cap)
            ratios.append(seconds / result.seconds)
            yield row["file"], *cells(result), capped(seconds, finished), 100 * gap

    table(("file", "objective", "gap %", "nodes", "s", "HiGHS, s", "its gap %"), rows())
    proven("proven at gap 0 in 30 s each", results)
    target("every objective is the published optimum", all(agree))
    ratio = geometric_mean(ratios)
    target(f"{ratio:.0f} times faster than HiGHS, counting a capped run as its cap", ratio >= 10)


def koerkel_ghosh() -> None:
    cases = [("c", False, 60), ("c", True, 60), ("a", False, 300), ("a", True, 300)]
    results: dict[str, list[qb.Result]] = {"a": [], "c": []}

    def row(cost_class: str, symmetric: bool, seconds: float) -> tuple[Any, ...]:
        problem = qb.generate("koerkel-ghosh", cost_class=cost_class, symmetric=symmetric)
        results[cost_class].append(solved(problem, seconds))
        return cost_class, "yes" if symmetric else "no", *cells(results[cost_class][-1])

    table(("class", "symmetric", "objective", "gap %", "nodes", "s"), itertools.starmap(row, cases))
    proven("250 × 250, class c, proven in 60 s", results["c"])
    proven("250 × 250, class a, proven in 300 s", results["a"])


def medians() -> None:
    common.need("pmedian")
    results = []

    def row(p: int, name: str) -> tuple[Any, ...]:
        results.append(solved(qb.read(DATA / "pmedian" / name, problem="pmedian", p=p), 60))
        return name, p, *cells(results[-1])

    cases = itertools.product((5, 10), EUCLID)
    table(("file", "p", "objective", "gap %", "nodes", "s"), itertools.starmap(row, cases))
    proven("quadratic `pmedian` on 100 points proven in 60 s each", results)


def release() -> None:
    """The two trees take turns on each instance, and its best time counts."""
    common.need("ufl", "pmedian", "balanced")
    times: dict[str, dict[str, list[tuple[float, float]]]] = {}
    script, trees = common.ROOT / "bench/location_cases.py", (common.released_copy(), common.ROOT)
    turns = zip(*(common.turns(tree, script) for tree in trees), strict=True)
    for (group, name, old), (*_, new) in turns:
        times.setdefault(group, {}).setdefault(name, []).append((old, new))
    rows = []
    for group, cases in times.items():
        before, now = np.min(list(cases.values()), axis=1).T
        ratios = now / before
        rows.append((group, len(cases), sum(before), sum(now), geometric_mean(ratios), max(ratios)))
    table(("instances", "count", "released, s", "now, s", "mean ratio", "worst ratio"), rows)
    for group, *_, ratio, _ in rows:
        target(f"{group}: {ratio:.2f} of the released time, in geometric mean", ratio <= 1)


if __name__ == "__main__":
    sections = (euclid, equal_costs, bavaria, linear, koerkel_ghosh, medians, release)
    common.main({f.__name__.replace("_", "-"): f for f in sections})
