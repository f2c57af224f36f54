"""Quadratic facility location: reference optima, root bounds, peers, scale and start-up."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import common
import ufl_peers
from common import DATA, capped, geometric_mean, isolated, table, target, timed

import quadbnb as qb

SCIP_CAP = common.peer_seconds(10)
BONMIN_CAP = common.peer_seconds(60)
LADDER = ("none", "customer-cost-single", "customer-cost", "customer-cost,vub,arc-flow")
CONIC_ROOT_BOUNDS = {
    "squfl010-025": (105.9426, 170.9465, 191.0569, 196.6995),
    "squfl010-040": (136.8382, 193.5995, 214.4939, 220.9203),
    "squfl020-040": (98.1431, 147.8204, 184.3504, 188.2539),
}
"""With every cut of each family, for sets of 1, n − 1 and n customers."""


def squfl() -> dict[str, qb.UFL]:
    """Smallest first."""
    problems = {path.stem: qb.read(path) for path in (DATA / "ufl").glob("squfl*.json")}
    return dict(sorted(problems.items(), key=lambda item: item[1].sites * item[1].customers))


def warm(problem: qb.UFL, repeats: int = 5, **options: Any) -> tuple[qb.Result, float]:
    runs = [timed(lambda: qb.solve(problem, **options)) for _ in range(repeats + 1)][1:]
    return runs[0][0], statistics.median(seconds for _, seconds in runs)


def optima() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for row in common.reference("ufl"):
            for exponent, key in ((2, "optimum"), (1, "linear_optimum")):
                if row[key]:
                    problem = qb.read(DATA / "ufl" / row["file"], exponent=exponent)
                    result, seconds = warm(problem, 1, gap=1e-6)
                    agrees = abs(result.objective / float(row[key]) - 1) < 1e-6
                    proven = agrees and result.status == "optimal"
                    value = f"{result.objective:.10g}"
                    yield row["file"], exponent, value, result.nodes, 1000 * seconds, proven

    done = table(("file", "exponent", "optimum", "nodes", "ms", "proven"), rows())
    target(f"all {len(done)} reference values proven at gap 1e-6", all(row[-1] for row in done))


def roots() -> None:
    options = {"relaxation": "nlp", "node_limit": 1, "branching": "most-fractional"}
    problems, rows, met = squfl(), [], True
    for name, listed in CONIC_ROOT_BOUNDS.items():
        ours = [qb.solve(problems[name], cuts=cuts, **options).root_bound for cuts in LADDER]
        met &= all(bound >= 0.995 * conic for bound, conic in zip(ours, listed, strict=True))
        rows.append((name, *(f"{a:.4f} ({b})" for a, b in zip(ours, listed, strict=True))))
    table(("file", "no cuts", "+ singletons", "+ larger subsets", "+ VUB and arc-flow"), rows)
    target("root bounds within 0.5% of a conic solver's (in brackets), or higher", met)


def scip() -> None:
    ratios = []

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, problem in squfl().items():
            result, seconds = warm(problem)
            strong = ufl_peers.scip(problem, True, SCIP_CAP)
            plain = ufl_peers.scip(problem, False, min(SCIP_CAP, strong[1]))
            for value, _, proven, _ in (strong, plain):
                assert not proven or abs(value / result.objective - 1) < 1e-3
            ratios.append(min(strong[1], plain[1]) / seconds)
            cells = capped(*strong[1:3]), capped(*plain[1:3]) if plain[2] else "slower"
            yield name, result.nodes, 1000 * seconds, *cells, ratios[-1]

    table(("file", "nodes", "ms", "SCIP, perspective, s", "SCIP, plain, s", "ratio"), rows())
    ratio = geometric_mean(ratios)
    target(f"{ratio:.0f} times faster than SCIP, counting a capped run as its cap", ratio >= 300)


def bonmin() -> None:
    """Smallest first, until Bonmin hits its cap twice in a row. Short runs are medians."""
    verdicts = []

    def rows() -> Iterator[tuple[Any, ...]]:
        misses = 0
        for name, problem in squfl().items():
            if misses == 2:
                return
            runs = [isolated(ufl_peers.bonmin, problem, BONMIN_CAP)]
            repeats = 5 if runs[0][1] < 3 else 1
            runs += [isolated(ufl_peers.bonmin, problem, BONMIN_CAP) for _ in range(repeats - 1)]
            _, seconds, proven, nodes = sorted(runs, key=lambda run: run[1])[repeats // 2]
            misses = 0 if proven else misses + 1
            ours: tuple[Any, Any] = None, None
            if proven:
                options = {"relaxation": "nlp", "cuts": "none", "time_limit": BONMIN_CAP}
                qb.solve(problem, node_limit=1, **options)
                results = [qb.solve(problem, **options) for _ in range(repeats)]
                result = sorted(results, key=lambda result: result.seconds)[repeats // 2]
                verdicts.append(result.status == "optimal" and result.seconds <= seconds)
                ours = capped(result.seconds, result.status == "optimal"), result.nodes
            yield name, 1000 * warm(problem)[1], capped(seconds, proven), nodes, *ours

    table(("file", "default, ms", "Bonmin, s", "nodes", "`nlp`, no cuts, s", "nodes"), rows())
    target(f"`nlp` no slower than Bonmin on {sum(verdicts)} of {len(verdicts)}", all(verdicts))


def _large(sites: int, customers: int, seed: int) -> tuple[float, int, float]:
    qb.solve(qb.generate("ufl", sites=400, customers=2000))
    result = qb.solve(qb.generate("ufl", sites=sites, customers=customers, seed=seed))
    assert result.status == "optimal"
    return result.seconds, result.nodes, common.peak_megabytes()


def scale() -> None:
    rows = []
    for sites, customers in ((1000, 1000), (2000, 10000)):
        runs = [isolated(_large, sites, customers, seed) for seed in range(5)]
        medians = [statistics.median(column) for column in zip(*runs, strict=True)]
        rows.append((f"{sites} × {customers}", *medians))
    table(("sites × customers", "seconds", "nodes", "peak MB"), rows)
    target("1000 × 1000 in 0.3 s", rows[0][1] <= 0.3)
    target("2000 × 10000 in 10 s and 1.5 GB", rows[1][1] <= 10 and rows[1][3] <= 1500)


def startup() -> None:
    commands = {"solve": ("solve", DATA / "ufl/squfl030-100.json", "--quiet"), "help": ("--help",)}
    trees = (common.ROOT, common.released_copy())
    runs = {(name, tree): [] for name in commands for tree in trees}
    for _ in range(10):  # in turn, so that a slow moment hits both; the first may compile
        for (name, tree), seconds in runs.items():
            run = partial(common.python_in, tree, "-m", "quadbnb", *commands[name])
            seconds.append(timed(run)[1])
    whole, before, helping, _ = medians = [statistics.median(own[1:]) for own in runs.values()]
    rows = [("`solve squfl030-100.json`", *medians[:2]), ("`--help`", *medians[2:])]
    table(("command", "seconds", "the released main's"), rows)
    target("the whole command in 2 s, and `--help` in 0.3 s", whole <= 2 and helping <= 0.3)
    target(f"no slower than the released main ({whole / before:.2f})", whole <= 1.02 * before)


if __name__ == "__main__":
    common.main({f.__name__: f for f in (optima, roots, scip, bonmin, scale, startup)})
