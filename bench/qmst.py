"""Quadratic spanning trees on Cordone and Passeri's files, and a check by enumeration."""

from common import DATA, main, reference, table, target

# isort: split
import numpy as np
from numba import njit

import quadbnb as qb

SMALL_SECONDS, LARGE_SECONDS = 30, 300
MOST_TREES = 2e9
PROOF = ("instance", "edges", "status", "objective", "reference", "root bound", "bound", "nodes")


def instances():
    """Name, problem and reference value, after one small solve that loads the compiled code."""
    qb.solve(qb.generate("qmst"), relaxation="dnn")
    known = {row["file"]: int(row["optimum"]) for row in reference("qmst")}
    for path in sorted((DATA / "qmst").glob("*.txt")):
        yield path.name[:12], qb.read(path), known.get(path.name)


def is_small(name):
    return name.startswith(("n010", "n015d033"))


def proofs(small, seconds, relaxation=None):
    def row(name, problem, known):
        result = qb.solve(problem, gap=0, time_limit=seconds, relaxation=relaxation)
        numbers = result.objective, known, result.root_bound, result.bound
        cells = [None if number is None else round(number) for number in numbers]
        return name, len(problem.edges), result.status, *cells, result.nodes, result.seconds

    chosen = (entry for entry in instances() if is_small(entry[0]) == small)
    return table((*PROOF, "seconds"), (row(*entry) for entry in chosen))


def small():
    rows = proofs(True, SMALL_SECONDS)
    for start, text, limit in (("n010", "10 vertices", 2), ("n015", "15 vertices at 33%", 30)):
        group = [row for row in rows if row[0].startswith(start)]
        met = all(row[2] == "optimal" and row[3] == row[4] and row[-1] <= limit for row in group)
        target(f"every tree with {text} proven in {limit} s", met)


def large():
    print("The default:\n")
    mixed = proofs(False, LARGE_SECONDS)
    print("`rlt1` alone:\n")
    alone = proofs(False, LARGE_SECONDS, "rlt1")
    pairs = list(zip(mixed, alone, strict=True))
    target("both give the same optima", all(ours[2:4] == other[2:4] for ours, other in pairs))
    target("dnn makes each faster", all(ours[-1] < other[-1] for ours, other in pairs))


@njit
def every_tree(ends, vertices, edge_cost, pair):
    """The number of spanning trees and the least cost, by visiting each. It uses no bound."""
    piece, gain = np.empty((vertices, vertices), np.int64), np.empty((vertices, len(ends)))
    cost, edge = np.zeros(vertices), np.zeros(vertices, np.int64)
    piece[0], gain[0] = np.arange(vertices), edge_cost
    depth, count, least = 0, 0, np.inf
    while depth >= 0:
        e = edge[depth]
        if len(ends) - e < vertices - 1 - depth:
            depth -= 1
            continue
        edge[depth] += 1
        a, b = piece[depth, ends[e, 0]], piece[depth, ends[e, 1]]
        if a != b and depth == vertices - 2:
            count, least = count + 1, min(least, cost[depth] + gain[depth, e])
        elif a != b:
            for vertex in range(vertices):
                piece[depth + 1, vertex] = a if piece[depth, vertex] == b else piece[depth, vertex]
            for f in range(e + 1, len(ends)):
                gain[depth + 1, f] = gain[depth, f] + pair[e, f]
            cost[depth + 1], edge[depth + 1] = cost[depth] + gain[depth, e], e + 1
            depth += 1
    return count, least


def kirchhoff(problem):
    incidence = np.eye(problem.vertices)[problem.edges.T]
    signed = (incidence[0] - incidence[1])[:, 1:]
    return round(np.linalg.det(signed.T @ signed))


def enumerated():
    def row(name, problem, known):
        trees = kirchhoff(problem)
        if trees > MOST_TREES:
            return name, f"{trees:.2g}", None, None, known, None
        pair = problem.pair_cost + problem.pair_cost.T
        count, least = every_tree(problem.edges, problem.vertices, problem.single_cost, pair)
        return name, trees, count, round(least), known, round(qb.solve(problem, gap=0).objective)

    header = "instance", "trees (Kirchhoff)", "trees visited", "least", "reference", "quadbnb"
    rows = table(header, (row(*entry) for entry in instances()))
    listed = [row for row in rows if row[4] is not None]
    settled = all(row[1] == row[2] and row[3] == row[4] == row[5] for row in listed)
    target("every reference value is confirmed by visiting all trees", settled)


if __name__ == "__main__":
    main({section.__name__: section for section in (small, large, enumerated)})
