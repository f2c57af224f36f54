"""A planner's questions: San Francisco, a list of 3 million distances, and all of Bavaria."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np

import quadbnb as qb

CUSTOMERS, SITES = 3000, 1000


def _objectives(result: qb.Result) -> list[float]:
    best = [] if result.objective is None else [result.objective]
    return best + [other["objective"] for other in result.alternatives]


def san_francisco() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for known in common.reference("san-francisco"):
            given = dict(setting.split("=") for setting in known["set"].split())
            settings = {key: int(text) if text.isdigit() else text for key, text in given.items()}
            problem = qb.read(common.DATA / "san-francisco" / "case.toml", **settings)
            qb.solve(problem, alternatives=3)  # compiles
            result, seconds = common.timed(lambda p=problem: qb.solve(p, alternatives=3))
            if result.solution is None:
                agrees = result.status == known["optimum"]
            else:
                values = [float(text) for text in (known["optimum"], *known["next_best"].split())]
                agrees = sorted(result.solution["open_names"]) == known["open"].split()
                agrees &= _agree(_objectives(result), values)
            shown = ", ".join(f"{value:.2f}" for value in _objectives(result)) or None
            yield (
                known["set"] or None,
                result.status.value,
                shown,
                "yes" if agrees else "NO",
                seconds,
            )

    header = ("settings", "status", "best four plans", "as by enumeration", "seconds")
    table = common.table(header, rows())
    common.target("every row agrees, with its next best plans", all(r[3] == "yes" for r in table))
    common.target("each solve within 1 s once compiled", max(row[4] for row in table) < 1)


def _read(case: Path) -> tuple[float, float, float]:
    problem, seconds = common.timed(lambda: qb.read(case))
    return seconds, common.peak_megabytes(), float(problem.distances.sum())


def reading() -> None:
    """Ids of 12 characters, and distances with all their digits, as a routing program writes."""
    lengths = np.random.default_rng(0).uniform(100, 90_000, (CUSTOMERS, SITES))
    customers = [f"0607{k:05}.01" for k in range(CUSTOMERS)]
    sites = [f"Store_{k}" for k in range(SITES)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tracts.csv").write_text("id,demand\n" + "".join(f"{c},9\n" for c in customers))
        (folder / "stores.csv").write_text("id,cost\n" + "".join(f"{s},1000\n" for s in sites))
        with open(folder / "roads.csv", "w") as file:
            file.write("customer,site,distance\n")
            for customer, row in zip(customers, lengths, strict=True):
                pairs = zip(sites, row.tolist(), strict=True)
                file.writelines(f"{customer},{site},{length}\n" for site, length in pairs)
        (folder / "case.toml").write_text(
            'problem = "ufl"\nexponent = 1\n'
            'customers = "tracts.csv"\nsites = "stores.csv"\ndistances = "roads.csv"\n'
        )
        size = (folder / "roads.csv").stat().st_size / 2**20
        seconds, megabytes, total = common.isolated(_read, folder / "case.toml")
    header = ("rows", "file, MB", "seconds", "peak memory, MB")
    common.table(header, [(f"{lengths.size:,}", size, seconds, megabytes)])
    common.target("the distances are those written", bool(np.isclose(total, lengths.sum(), 1e-12)))
    common.target("read in under 15 s and 1 GB", seconds < 15 and megabytes < 1000)


def bavaria() -> None:
    """The linear 10-median in both of the ways that a case can state it."""
    ways = {"pmedian": {"p": 10}, "ufl": {"exponent": 1, "opening_cost": 0, "max_open": 10}}
    found = []

    def read(size: str, kind: str) -> Any:
        with warnings.catch_warnings(action="ignore"):  # the capacities are not used
            case = common.DATA / "balanced" / f"bavaria-{size}" / "case.toml"
            return qb.read(case, kind, cost_per_km=1, **ways[kind])

    def rows() -> Iterator[tuple[Any, ...]]:
        for kind in ways:
            qb.solve(read("206x139", kind), alternatives=10)  # compiles
            result = qb.solve(read("2060x1394", kind), alternatives=10, time_limit=120)
            found.append(values := _objectives(result))
            ends = (f"{value:.2f}" for value in (values[0], values[-1]))
            yield kind, *ends, len(result.alternatives), result.nodes, result.seconds

    header = ("problem", "best", "last alternative", "alternatives proven", "nodes", "seconds")
    table = common.table(header, rows())
    in_time = all(row[3] == 10 and row[5] < 60 for row in table)
    common.target("ten alternatives for all of Bavaria in under 60 s", in_time)
    common.target("both problems give the same plans", _agree(*found))


def _agree(found: list[float], known: list[float]) -> bool:
    return len(found) == len(known) and bool(np.allclose(found, known, rtol=1e-10))


if __name__ == "__main__":
    common.main({"san-francisco": san_francisco, "reading": reading, "bavaria": bavaria})
