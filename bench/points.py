"""Linear p-medians on many points, held as lists of pairs: one thread."""

import tempfile
from pathlib import Path
from typing import Any

import common
import numpy as np
import ufl_peers
from common import DATA, capped, isolated, table, target, timed

import quadbnb as qb


def _run(path: Path, limit: float, gap: float, p: int) -> dict[str, Any]:
    """The limit covers reading."""
    warm = qb.read(DATA / "points/rl1304.tsp", p=300)
    qb.solve(warm, node_limit=3)
    problem, reading = timed(lambda: qb.read(path, p=p))
    result = qb.solve(problem, time_limit=limit - reading, gap=gap)
    figures = {"reading": reading, "s": reading + result.seconds, "MB": common.peak_megabytes()}
    return figures | {
        name: getattr(result, name) for name in ("objective", "bound", "gap", "nodes")
    }


def tsplib() -> None:
    runs = []

    def row(entry: dict[str, str]) -> list[Any]:
        run = isolated(_run, DATA / "points" / entry["file"], 60, 1e-4, int(entry["p"]))
        optimum = float(entry["optimum"])
        assert run["bound"] <= optimum <= run["objective"], f"{entry['file']} is wrong"
        runs.append(run)
        gaps = (f"{gap:.3%}" for gap in (run["gap"], run["objective"] / optimum - 1))
        seconds = capped(run["s"], run["gap"] <= 1e-4)
        return [entry["file"], entry["p"], seconds, *gaps, run["MB"], entry["paper_seconds"]]

    header = "file", "p", "s", "gap", "above the optimum", "MB", "the paper's s"
    table(header, map(row, common.reference("points")))
    widest, proven = max(r["gap"] for r in runs), sum(r["gap"] <= 1e-4 for r in runs)
    target(f"each within 0.1% in 60 s ({widest:.3%})", widest <= 1e-3)
    target(f"eleven are proven ({proven})", proven >= 11)
    target("within 1 GB", max(run["MB"] for run in runs) <= 1024)


def highs() -> None:
    common.need("points/rl1304.tsp")
    problem = qb.read(DATA / "points/rl1304.tsp", p=100)
    gap, seconds, done = ufl_peers.highs_linear(problem, common.peer_seconds(60))
    print(f"HiGHS on rl1304 with p = 100: {capped(seconds, done)} s, and a gap of {gap:.0%}")


def europe() -> None:
    common.need("points/europe.toml")
    runs = {p: isolated(_run, DATA / "points/europe.toml", 120, 0.01, p) for p in (20, 50, 200)}
    rows = (
        [p, run["reading"], run["s"], f"{run['gap']:.2%}", run["MB"]] for p, run in runs.items()
    )
    table(("p", "reading, s", "in all, s", "gap", "MB"), rows)
    met = all(run["gap"] <= 0.01 and run["MB"] <= 2048 for run in runs.values())
    target("a gap of 1% within two minutes and 2 GB", met)


def growth() -> None:
    """Uniform customers, 1,000 sites and p = 50, to a gap of 1%."""
    common.need("points/rl1304.tsp")
    rng, runs = np.random.default_rng(0), {}
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text("problem='pmedian'\ncost_per_km=1\ncustomers='c.csv'\nsites='s.csv'\n")
        for name, count in (("s", 1000), ("c", 10_000), ("c", 100_000)):
            degrees = rng.uniform((45, 0), (55, 15), (count, 2))
            places = np.c_[np.arange(count), degrees, np.ones(count)]
            header = "id,latitude,longitude,demand"
            np.savetxt(case.with_name(f"{name}.csv"), places, "%g", ",", header=header, comments="")
            if name == "c":
                runs[count] = isolated(_run, case, 120, 0.01, 50)
    keys = "reading", "s", "MB"
    table(("customers", *keys), ([n, *map(run.get, keys)] for n, run in runs.items()))
    ratio = max(runs[100_000][key] / runs[10_000][key] for key in keys)
    target(f"ten times the customers take at most twelve times as much ({ratio:.1f})", ratio <= 12)


if __name__ == "__main__":
    common.main({section.__name__: section for section in (tsplib, highs, europe, growth)})
