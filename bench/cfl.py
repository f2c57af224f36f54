"""Capacitated facility location: reference optima, HiGHS and SCIP, and scale."""

from collections.abc import Iterator
from typing import Any

import cfl_peers
import common
from common import DATA, capped, geometric_mean, isolated, peer_seconds, table, target, timed

import quadbnb as qb

GAP = 1e-4
"""For the comparisons, on both sides."""
RATIOS = (3, 5, 10)


def library(row: dict[str, str]) -> tuple[str, qb.CFL]:
    settings = {"capacity": float(row["capacity"])} if row["capacity"] else {}
    path = DATA / "cfl" / row["file"]
    name = f"{path.stem}, {row['capacity']}" if settings else path.stem
    return name, qb.read(path, "cfl", **settings)


def warm(problem: qb.CFL, **options: Any) -> tuple[qb.Result, float]:
    """With the kernels loaded."""
    qb.solve(qb.generate("cfl", sites=10, customers=20, ratio=2))
    return timed(lambda: qb.solve(problem, **options))


def _reference(row: dict[str, str]) -> tuple[Any, ...]:
    name, problem = library(row)
    result, seconds = warm(problem, gap=1e-7)
    proven = result.status == "optimal" and abs(result.objective / float(row["optimum"]) - 1) < 1e-7
    return name, f"{result.objective:.3f}", result.nodes, seconds, common.peak_megabytes(), proven


def optima() -> None:
    listed = common.reference("cfl")
    rows = (isolated(_reference, row) for row in listed)
    done = table(("file", "optimum", "nodes", "seconds", "peak MB", "proven"), rows)
    large = [run for run, row in zip(done, listed, strict=True) if row["capacity"]]
    target(f"all {len(done)} reference values proven at gap 1e-7", all(run[-1] for run in done))
    target("each small file in 1 s", all(run[3] <= 1 for run in done if run not in large))
    target("capa in 30 s and 1 GB", all(run[3] <= 30 and run[4] <= 1000 for run in large))


def _ratio(result: qb.Result, seconds: float, *answers: cfl_peers.Answer) -> float:
    """The better peer's time over ours. A peer that was stopped counts with its time so far."""
    assert result.status == "optimal"
    for value, _, proven in answers:
        assert not proven or abs(value / result.objective - 1) < 3 * GAP
    return min(answer[1] for answer in answers) / seconds


def linear() -> None:
    """A peer is stopped at 30 times our time, but not before 8 s; SCIP also when HiGHS has won."""

    def problems() -> Iterator[tuple[str, qb.CFL]]:
        yield from (library(row) for row in common.reference("cfl") if row["capacity"])
        for size in (100, 200):
            for ratio in RATIOS:
                problem = qb.generate("cfl", sites=size, customers=size, ratio=ratio)
                yield f"{size} × {size}, ratio {ratio}", problem

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, problem in problems():
            result, seconds = warm(problem, gap=GAP)
            cap = peer_seconds(max(30 * seconds, 8))
            highs = cfl_peers.highs(problem, GAP, cap)
            scip = cfl_peers.scip(problem, GAP, min(cap, highs[1]))
            ratio = _ratio(result, seconds, highs, scip)
            yield name, result.nodes, seconds, capped(*highs[1:]), capped(*scip[1:]), ratio

    done = table(("instance", "nodes", "seconds", "HiGHS, s", "SCIP, s", "ratio, at least"), rows())
    ratio = geometric_mean(row[-1] for row in done)
    target(f"at least {ratio:.0f} times faster than the better peer (target: 10)", ratio >= 10)


def squared() -> None:
    """SCIP is stopped at 150 times our time, but not before 10 s."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for ratio in RATIOS:
            problem = qb.generate("cfl", sites=30, customers=100, ratio=ratio, exponent=2)
            result, seconds = warm(problem, gap=GAP)
            cap = peer_seconds(max(150 * seconds, 10))
            strong = cfl_peers.scip(problem, GAP, cap)
            plain = cfl_peers.scip(problem, GAP, min(cap, strong[1]), perspective=False)
            cells = capped(*strong[1:]), capped(*plain[1:]), _ratio(result, seconds, strong, plain)
            yield f"30 × 100, ratio {ratio}", result.nodes, seconds, *cells

    peers = ("SCIP, perspective, s", "SCIP, plain, s", "ratio, at least")
    done = table(("instance", "nodes", "seconds", *peers), rows())
    ratio = min(row[-1] for row in done)
    target(f"at least {ratio:.0f} times faster than SCIP on each (target: 100)", ratio >= 100)


def scale() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for seed in range(3):
            problem = qb.generate("cfl", sites=500, customers=500, ratio=5, seed=seed)
            result, seconds = warm(problem, gap=1e-3, time_limit=60)
            yield seed, f"{result.gap:.3%}", result.nodes, seconds, result.status == "optimal"

    done = table(("seed", "gap", "nodes", "seconds", "reached"), rows())
    target("500 × 500, ratio 5: a gap of 0.1% in 60 s", all(row[-1] for row in done))


if __name__ == "__main__":
    common.main({f.__name__: f for f in (optima, linear, squared, scale)})
