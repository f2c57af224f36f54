"""Linear models against SCIP and HiGHS: one thread, 10 s each, gap 1e-4.

QUADBNB_BENCH_LIMIT sets the seconds, and QUADBNB_BENCH_ONLY keeps the models whose names match a
regular expression. `alone` runs no peer, and reports CPU time, which a busy machine changes little.
"""

import itertools
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("QUADBNB_BENCH_LIMIT", "10")

import common
import minlp
import numpy as np
from minlp import GAP, LIMIT, Run

import quadbnb as qb
from quadbnb.formats.models.lp_writer import write_lp

SEEDS = (1, 2, 3)


def colouring_model(seed: int, vertices: int = 30, density: float = 0.3) -> qb.Model:
    """The assignment formulation, with a colour more than the largest degree, or ten."""
    rng, model = np.random.default_rng(seed), qb.Model()
    edges = [pair for pair in itertools.combinations(range(vertices), 2) if rng.random() < density]
    colours = min(int(np.bincount(np.ravel(edges)).max()) + 1, 10)
    has, used = model.binary("has", (vertices, colours)), model.binary("used", colours)
    model.add(has.sum(axis=1) == 1)
    for one, other in edges:
        model.add(has[one] + has[other] <= used)
    model.minimise(used.sum())
    return model


def machines_model(seed: int, jobs: int = 25, machines: int = 5) -> qb.Model:
    """The least makespan on identical machines."""
    lengths, model = np.random.default_rng(seed).integers(10, 100, jobs), qb.Model()
    runs, makespan = model.binary("runs", (jobs, machines)), model.continuous("makespan", lower=0)
    model.add(runs.sum(axis=1) == 1)
    model.add(lengths @ runs <= makespan)
    model.minimise(makespan)
    return model


def flows_model(seed: int, vertices: int = 40, degree: int = 4) -> qb.Model:
    """One commodity from three sources to twelve sinks, on a ring and random arcs."""
    rng, model = np.random.default_rng(seed), qb.Model()
    arcs = {(v, (v + 1) % vertices) for v in range(vertices)}
    while len(arcs) < degree * vertices:
        arcs.add(tuple(rng.choice(vertices, 2, replace=False).tolist()))
    tails, heads = np.array(sorted(arcs)).T
    demand, ends = np.zeros(vertices), rng.permutation(vertices)
    demand[ends[3:15]] = 3 * rng.integers(2, 10, 12)
    total = demand.sum()
    demand[ends[:3]] = -total / 3
    ring = heads == (tails + 1) % vertices
    capacity = np.where(ring, total, rng.integers(total // 4, total, len(arcs)))
    flow, built = model.continuous("flow", len(arcs), lower=0), model.binary("built", len(arcs))
    incidence = np.eye(vertices)[heads] - np.eye(vertices)[tails]
    model.add(flow @ incidence == demand)
    model.add(flow <= capacity * built)
    model.minimise(rng.integers(1, 6, len(arcs)) @ flow + rng.integers(50, 200, len(arcs)) @ built)
    return model


FAMILIES = {"colouring": colouring_model, "machines": machines_model, "flows": flows_model}


def seeded(family: str) -> Iterator[tuple[str, qb.Model]]:
    for seed in SEEDS:
        if re.search(os.environ.get("QUADBNB_BENCH_ONLY", ""), name := f"{family}-{seed}"):
            yield name, FAMILIES[family](seed)


def run_highs(path: Path) -> Run:
    import highspy

    highs = highspy.Highs()
    settings = {"output_flag": False, "threads": 1, "time_limit": LIMIT, "mip_rel_gap": GAP}
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    highs.readModel(str(path))
    _, seconds = common.timed(highs.run)
    finished, info = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal, highs.getInfo()
    return Run(finished, seconds, info.objective_function_value, None, info.mip_node_count)


PEERS = {"SCIP": minlp.run_scip, "HiGHS": run_highs}


def miplib() -> None:
    runs = minlp.compare("milp", PEERS)
    proven, count = minlp.proven_count(runs["quadbnb"]), len(runs["quadbnb"])
    ours, scip, highs = map(minlp.mean_time, runs.values())
    common.target(f"all proven within {LIMIT:g} s ({proven} of {count})", proven == count)
    common.target(
        f"a mean no worse than SCIP's ({ours:.2f} s against {scip:.2f}; HiGHS {highs:.2f})",
        ours <= scip,
    )


def against_scip(family: str) -> Callable[[], None]:
    def section() -> None:
        with tempfile.TemporaryDirectory() as folder:
            paths = []
            for name, model in seeded(family):
                paths.append(Path(folder, f"{name}.lp"))
                write_lp(model, paths[-1])
            runs = [
                (path.stem, ours, *(minlp.apart(peer, path) for peer in PEERS.values()))
                for path, ours in zip(paths, minlp.run_tree(common.ROOT, paths), strict=True)
            ]
        common.table(
            ["model", "objective", "nodes", "quadbnb s", *(f"{name} s" for name in PEERS)],
            (
                [name, its[0].objective, its[0].nodes]
                + [common.capped(run.seconds, run.finished) for run in its]
                for name, *its in runs
            ),
        )
        wrong = [
            name for name, own, scip, _ in runs if scip.finished and own.is_wrong(scip.objective, 1)
        ]
        common.target(f"SCIP's optimum (wrong: {', '.join(wrong) or 'none'})", not wrong)
        for name, own, scip, _ in runs:
            ratio = minlp.charged(own) / minlp.charged(scip)
            met = own.finished and ratio <= 3
            common.target(f"{name} within three times SCIP's time ({ratio:.2f})", met)

    return section


def alone() -> None:
    """The limit is on the wall clock, so raise it on a busy machine."""
    cases = [(path.name.partition(".")[0], qb.read(path)) for path, _ in minlp.instances("milp")]
    cases += [case for family in FAMILIES for case in seeded(family)]
    qb.solve(qb.read(common.DATA / "milp/lseu.mps.gz"))  # loads the kernels

    def row(name: str, model: qb.Model) -> list[Any]:
        start = time.process_time()
        result = qb.solve(model, gap=GAP, time_limit=LIMIT)
        seconds = time.process_time() - start
        values = (result.objective, result.bound, result.root_bound)
        shown = (None if value is None else f"{value:.8g}" for value in values)
        return [name, result.status, *shown, result.nodes, seconds]

    header = ["model", "status", "objective", "bound", "root bound", "nodes", "CPU s"]
    rows = common.table(header, itertools.starmap(row, cases))
    print(f"Shifted geometric mean: {common.geometric_mean((r[-1] for r in rows), 1):.2f} s")


if __name__ == "__main__":
    families = {family: against_scip(family) for family in FAMILIES}
    common.main({"miplib": miplib} | families | {"alone": alone})
