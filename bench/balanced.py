"""Balanced facility location: Bavaria beside Schmitt and Singh's Table 1, SCIP, and size."""

import csv
import tempfile
from pathlib import Path

from common import (
    DATA,
    isolated,
    main,
    peak_megabytes,
    peer_seconds,
    reference,
    table,
    target,
    timed,
)

import quadbnb as qb

SCIP_SECONDS = peer_seconds(120)
FULL = "bavaria-2060x1394/case.toml"

# Table 1 of Schmitt and Singh: gap %, seconds, access % and CV %, smallest case first.
PAPER_GREEDY = [
    (7.5, 0.7, 64.6, 31.9),
    (8.3, 1.9, 63.3, 31.3),
    (10.8, 3.9, 60.8, 32.7),
    (10.7, 6.3, 61.7, 31.8),
    (11.0, 9.9, 59.1, 33.3),
    (9.6, 14.2, 61.5, 32.1),
    (10.1, 19.2, 59.6, 32.7),
    (10.7, 25.8, 59.5, 34.1),
    (9.7, 31.2, 59.8, 32.9),
    (9.6, 39.2, 60.3, 33.9),
]
PAPER_GUROBI = [
    (0.0, 25.2, 64.3, 22.7),
    (1.9, "> 20000", 63.2, 22.2),
    (3.1, "> 20000", 60.6, 22.6),
    (3.5, "> 20000", 61.6, 23.5),
    (3.6, "> 20000", 59.0, 24.4),
    *[("not built", None, None, None)] * 5,
]


def bavaria(file, **settings):
    return qb.read(DATA / "balanced" / file, **settings)


def size_of(file):
    return Path(file).parent.name.removeprefix("bavaria-").replace("x", " × ")


def compile_kernels():
    qb.solve(qb.generate("balanced", sites=60, customers=150), gap=0, node_limit=3)


def solved_alone(file):
    problem, reading = timed(lambda: bavaria(file))
    start = qb.solve(problem, node_limit=0, heuristics="greedy")
    return reading, start, qb.solve(problem, time_limit=60), peak_megabytes()


def columns_of(result):
    """Ours, for the paper's four."""
    keys = ("overall_access", "coefficient_of_variation")
    measures = (f"{100 * result.solution[key]:.1f}" for key in keys)
    return 100 * result.gap, result.seconds, *measures


def table_1():
    """Each case in a new process, so times include importing numba and loading its cache."""
    compile_kernels()
    greedy, proofs, matched, proven = [], [], True, True
    for case, theirs, gurobi in zip(reference("balanced"), PAPER_GREEDY, PAPER_GUROBI, strict=True):
        reading, start, result, peak = isolated(solved_alone, case["file"])
        size, objective = size_of(case["file"]), f"{result.objective:.1f}"
        greedy.append((size, *theirs, *columns_of(start)))
        proofs.append((size, *gurobi, *columns_of(result), objective, result.nodes, peak))
        matched &= abs(start.bound / float(case["analytical_bound"]) - 1) <= 1e-6
        matched &= abs(start.objective / float(case["authors_greedy"]) - 1) <= 1e-4
        least, most = float(case["optimum_at_least"]), float(case["optimum_at_most"])
        proven &= result.status == "optimal" and least <= result.objective <= most
        proven &= reading + result.seconds <= 60 and peak <= 1024
    four = ("gap %", "s", "access %", "CV %")
    table(["users × sites", *(f"paper: {name}" for name in four), *four], greedy)
    header = ["users × sites", *(f"Gurobi: {name}" for name in four), *four]
    table([*header, "objective", "nodes", "MB"], proofs)
    target("the closed-form bound to 1e-6 and the authors' greedy value to 1e-4", matched)
    target("all ten optimal at 1e-4 in 60 s and 1 GB, inside the reference intervals", proven)
    seconds = start.seconds
    target(f"bound and greedy on the full case in 1 s, once read ({seconds:.2f} s)", seconds <= 1)


def scip_compact(file):
    """Model (1) with every pair that fits; the clock covers the solve, not the building."""
    from pyscipopt import Model, quicksum

    problem, model = bavaria(file), Model()
    model.hideOutput()
    weight, capacity = problem.demand[:, None] * problem.preference, problem.capacity
    opened = [model.addVar(vtype="B") for _ in capacity]
    choices = [[] for _ in weight]
    for j, y in enumerate(opened):
        x = {i: model.addVar(vtype="B") for i in range(len(weight)) if weight[i, j] <= capacity[j]}
        for i, variable in x.items():
            model.addCons(variable <= y)
            choices[i].append(variable)
        idle, square = model.addVar(ub=1), model.addVar(obj=capacity[j])
        model.addCons(quicksum(weight[i, j] / capacity[j] * x[i] for i in x) + idle == 1)
        model.addCons(idle * idle <= square)
    for variables in choices:
        model.addCons(quicksum(variables) == 1)
    model.addCons(quicksum(opened) <= problem.budget)
    model.setParams({"limits/time": SCIP_SECONDS, "limits/gap": 1e-6})
    model.setParam("nlp/disable", True)  # with its NLP heuristics on, SCIP crashes on this model
    model.optimize()
    best = model.getPrimalbound() if model.getNSols() else None
    gap = None if best is None else f"{(best - model.getDualbound()) / best:.1e}"
    return best and f"{best:.1f}", gap, model.getSolvingTime()


def exact():
    compile_kernels()
    rows, met = [], True
    for case in reference("balanced")[:2]:
        result = qb.solve(bavaria(case["file"]), gap=1e-6, time_limit=120)
        ours = (f"{result.objective:.1f}", f"{result.gap:.1e}", result.nodes, result.seconds)
        rows.append((size_of(case["file"]), *ours, *isolated(scip_compact, case["file"])))
        met &= result.status == "optimal"
    print(f"SCIP on the compact model, limited to {SCIP_SECONDS:g} s.\n")
    table(["users × sites", "objective", "gap", "nodes", "s", "SCIP", "its gap", "its s"], rows)
    target("206 × 139 and 412 × 279 at gap 1e-6 in 120 s", met)


def budgets():
    compile_kernels()
    full = bavaria(FULL)
    y = full.variables["open"]
    smallest = int(full.capacity.argmin())
    runs = {f"budget {b}": qb.solve(bavaria(FULL, budget=b), time_limit=300) for b in (418, 697)}
    runs["budget 976, the smallest site kept, at most 3 of sites 100 to 119"] = qb.solve(
        full, constraints=[y[smallest] >= 1, y[100:120].sum() <= 3], time_limit=60
    )
    rows = [
        (name, r.status, r.objective, f"{r.gap:.1e}", r.nodes, r.seconds)
        for name, r in runs.items()
    ]
    table(["2060 × 1394", "status", "objective", "gap", "nodes", "s"], rows)
    target("budgets 418 and 697 at 1e-4 in 300 s", all(row[1] == "optimal" for row in rows[:2]))
    target("constraints on open sites at full size", rows[2][1] == "optimal")


def large_alone(customers, sites):
    problem, making = timed(lambda: qb.generate("balanced", customers=customers, sites=sites))
    result = qb.solve(problem, gap=1e-3, time_limit=600)
    return (
        making,
        result.status,
        f"{result.gap:.1e}",
        result.nodes,
        result.seconds,
        peak_megabytes(),
    )


def large(customers=20_000, sites=5_000):
    compile_kernels()
    making, status, _, _, seconds, peak = row = isolated(large_alone, customers, sites)
    header = ["users × sites", "s to generate", "status", "gap", "nodes", "s", "MB"]
    table(header, [(f"{customers} × {sites}", *row)])
    met = status == "optimal" and making + seconds <= 600 and peak <= 4096
    target("a generated 20,000 × 5,000 case to 0.1% in 10 minutes and 4 GB", met)


def write_copies(folder, copies, suffix):
    """The full case with its users repeated under new ids."""
    import openpyxl

    source = (DATA / "balanced" / FULL).parent
    with open(source / "users.csv", newline="") as file:
        header, *users = csv.reader(file)
    rows = [header] + [
        [f"{copy}-{name}", *map(float, numbers), group]
        for copy in range(copies)
        for name, *numbers, group in users
    ]
    if suffix == "csv":
        with open(folder / "users.csv", "w", newline="") as file:
            csv.writer(file).writerows(rows)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "users.xlsx")
    (folder / "sites.csv").write_bytes((source / "sites.csv").read_bytes())
    case = (source / "case.toml").read_text().replace("users.csv", f"users.{suffix}")
    (folder / "case.toml").write_text(case)


def reading_alone(path):
    return timed(lambda: qb.read(path))[1], peak_megabytes()


def reading(copies=10):
    """Most of the time is one geodesic for each pair of a user and a site."""
    rows = []
    for suffix in ("csv", "xlsx"):
        for count in (1, copies):
            with tempfile.TemporaryDirectory() as folder:
                write_copies(Path(folder), count, suffix)
                measured = isolated(reading_alone, Path(folder) / "case.toml")
            rows.append((suffix, f"{2060 * count} × 1394", *measured))
    table(["table", "users × sites", "s to read", "MB"], rows)
    ratio = max(rows[k + 1][2] / rows[k][2] for k in (0, 2))
    target(
        f"{copies} times the rows and pairs take {ratio:.1f} times as long", ratio <= 1.2 * copies
    )


if __name__ == "__main__":
    main(
        {"table1": table_1, "exact": exact, "budgets": budgets, "large": large, "reading": reading}
    )
