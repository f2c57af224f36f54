"""Quadratic assignment on QAPLIB: the paper's bounds, proofs, large instances, and SCIP."""

import math

from common import DATA, capped, main, peer_seconds, reference, table, target, timed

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
SCIP_SECONDS = peer_seconds(60)
PROOF = ("instance", "status", "objective", "optimum", "root bound", "bound", "nodes", "seconds")


def instances(smallest, largest):
    """Name, problem and published optimum, after one small solve that loads the compiled code."""
    qb.solve(qb.generate("qap", size=10))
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
        rlt = qb.solve(problem, gap=0, node_limit=1, heuristics="none").root_bound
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
    sections = small, medium, nug20, large, scip
    main({"table": paper_table} | {section.__name__: section for section in sections})
