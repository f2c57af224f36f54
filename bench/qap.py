"""Quadratic assignment on QAPLIB: the paper's bounds, proofs, large instances, and SCIP."""

import math

from common import (
    DATA,
    capped,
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

TABLE_1 = {  # Gilmore-Lawler and LVB, as Assad and Xu print them
    "nug5": (50, 50),
    "nug6": (82, 82),
    "nug7": (137, 139),
    "nug8": (186, 188),
    "nug12": (493, 495),
    "nug15": (963, 968),
    "nug20": (2057, 2071),
}
SMALL_SECONDS, MEDIUM_SECONDS, NUG20_SECONDS, LARGE_SECONDS = 30, 60, 600, 30
GAP_SECONDS, PROOF_SECONDS, NUG25_SECONDS, MEGABYTES = 120, 300, 1200, 2048
SCIP_SECONDS = peer_seconds(60)
PROOF = ("instance", "status", "objective", "optimum", "root bound", "bound", "nodes", "seconds")


def instances(smallest, largest):
    """Name, problem and published optimum, after one small solve that loads the compiled code."""
    qb.solve(qb.generate("qap", size=10), relaxation="dnn")
    for row in reference("qap"):
        problem = qb.read(DATA / "qap" / row["file"])
        if smallest <= problem.size <= largest:
            yield row["file"].removesuffix(".dat"), problem, float(row["optimum"])


def proof(name, problem, optimum, seconds):
    result = qb.solve(problem, gap=0, time_limit=seconds)
    numbers = result.objective, optimum, result.root_bound, result.bound
    cells = [None if number is None else round(number) for number in numbers]
    return name, result.status, *cells, result.nodes, result.seconds


def proven(row, seconds):
    return row[1] == "optimal" and row[2] == row[3] and row[-1] <= seconds


def paper_table():
    def row(name, problem, optimum):
        history = qb.levelling(problem)
        rlt = qb.solve(
            problem, gap=0, node_limit=1, heuristics="none", relaxation="rlt1"
        ).root_bound
        first, limit = round(history.bounds[0]), f"{history.bound:.3f}"
        return name, first, limit, *TABLE_1[name], rlt and f"{rlt:.1f}", round(optimum)

    header = "instance", "Gilmore-Lawler", "levelling", "paper's GLB", "paper's LVB", "rlt1"
    found = (row(*entry) for entry in instances(1, 20) if entry[0] in TABLE_1)
    rows = table((*header, "optimum"), found)
    same = all((row[1], math.ceil(float(row[2]))) == row[3:5] for row in rows)
    target("both bounds are those of the paper's Table 1", same)


def small():
    rows = table(PROOF, (proof(*entry, SMALL_SECONDS) for entry in instances(1, 15)))
    target("every n ≤ 15 proven in 30 s", all(proven(row, 30) for row in rows))
    target("nug15 in 5 s", any(row[0] == "nug15" and proven(row, 5) for row in rows))


def medium():
    found = (entry for entry in instances(16, 20) if entry[0] != "nug20")
    rows = table(PROOF, (proof(*entry, MEDIUM_SECONDS) for entry in found))
    target("nug17 in 60 s", any(row[0] == "nug17" and proven(row, 60) for row in rows))


def nug20():
    found = (entry for entry in instances(20, 20) if entry[0] == "nug20")
    (row,) = table(PROOF, (proof(*entry, NUG20_SECONDS) for entry in found))
    target("nug20 in 10 minutes", proven(row, 600))


def large():
    rows = table(PROOF, (proof(*entry, LARGE_SECONDS) for entry in instances(26, 32)))
    target("n = 26 to 32: within 1% after 30 s", all(row[2] <= 1.01 * row[3] for row in rows))
    target("n = 26 to 32: a valid bound", all(row[5] <= row[3] for row in rows))


def measured(name, seconds):
    """A row of PROOF with the gap and the peak memory. It is meant for a process of its own."""
    qb.solve(qb.generate("qap", size=10), relaxation="dnn")
    for folder in ("qap", "quadratic-harder"):
        for row in reference(folder):
            if row["file"] == f"{name}.dat":
                problem, optimum = qb.read(DATA / folder / row["file"]), float(row["optimum"])
    *cells, bound, nodes, spent = proof(name, problem, optimum, seconds)
    return *cells, bound, 100 * (1 - bound / cells[2]), peak_megabytes(), nodes, spent


def harder(names, seconds):
    reference("quadratic-harder")
    header = *PROOF[:-2], "gap, %", "MB", *PROOF[-2:]
    rows = table(header, (isolated(measured, name, seconds) for name in names))
    target("every bound is valid", all(row[5] <= row[3] for row in rows))
    target("within 2 GB", all(row[7] <= MEGABYTES for row in rows))
    return rows


def gaps():
    rows = harder(("nug30", "kra30a", "tai25b"), GAP_SECONDS)
    target("gaps of at most 4% at 120 s", all(row[6] <= 4 for row in rows))


def proofs():
    rows = harder(("tai20b", "nug22", "rou20", "tai20a"), PROOF_SECONDS)
    target("each proven in 300 s", all(proven(row, PROOF_SECONDS) for row in rows))


def nug25():
    harder(("nug25",), NUG25_SECONDS)


def limits():
    """The time limit on large instances, and a memory limit that dnn does not fit."""

    def row(size, seconds):
        problem = qb.generate("qap", size=size)
        result, spent = timed(lambda: qb.solve(problem, time_limit=seconds))
        return size, seconds, spent, result.status, 100 * result.gap

    qb.solve(qb.generate("qap", size=10), relaxation="dnn")
    cases = (50, 5), (100, 3), (200, 1), (200, 4), (200, 10)
    rows = table(("items", "limit, s", "seconds", "status", "gap, %"), (row(*c) for c in cases))
    target("each ends within half a second of its limit", all(r[2] <= r[1] + 0.5 for r in rows))
    notes, megabytes = isolated(short_of_memory, 400)
    said = any("dnn would not fit" in note for note in notes)
    target(
        f"50 items in 400 MB: rlt1 is used, with a note ({megabytes:.0f} MB)",
        said and megabytes <= 400,
    )


def short_of_memory(limit):
    result = qb.solve(qb.generate("qap", size=50), time_limit=4, memory_limit=limit)
    return result.notes, peak_megabytes()


def linearised(problem):
    """Adams and Johnson's model: y[ip, jq] for each product, with the assignment rows times x."""
    from pyscipopt import Model, quicksum

    model, every = Model(), range(problem.size)
    flow, distance = problem.flow, problem.distance
    x = {
        (i, p): model.addVar(vtype="B", obj=flow[i, i] * distance[p, p])
        for i in every
        for p in every
    }
    y = {}
    for i, p in x:
        for j, q in x:
            if i < j and p != q:
                cost = flow[i, j] * distance[p, q] + flow[j, i] * distance[q, p]
                y[i, p, j, q] = y[j, q, i, p] = model.addVar(obj=cost)
    for s in every:
        model.addCons(quicksum(x[s, t] for t in every) == 1)
        model.addCons(quicksum(x[t, s] for t in every) == 1)
        for (i, p), placed in x.items():
            if s != i:
                model.addCons(quicksum(y[i, p, s, q] for q in every if q != p) == placed)
            if s != p:
                model.addCons(quicksum(y[i, p, j, s] for j in every if j != i) == placed)
    return model


def scip():
    def row(name, problem, optimum):
        ours, model = qb.solve(problem, gap=0), linearised(problem)
        model.hideOutput()
        model.setParam("limits/time", SCIP_SECONDS)
        seconds = capped(timed(model.optimize)[1], model.getStatus() == "optimal")
        found = round(model.getObjVal()) if model.getNSols() else None
        bound = None if model.isInfinity(-model.getDualbound()) else round(model.getDualbound())
        return name, round(optimum), ours.seconds, seconds, found, bound

    header = "instance", "optimum", "quadbnb, s", "SCIP, s", "SCIP's objective", "SCIP's bound"
    table(header, (row(*entry) for entry in instances(12, 12)))


if __name__ == "__main__":
    sections = small, medium, nug20, large, gaps, proofs, nug25, limits, scip
    main({"table": paper_table} | {section.__name__: section for section in sections})
