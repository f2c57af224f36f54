"""The README's table of speeds, in about three minutes. A row whose data are missing says so."""

from collections.abc import Callable, Iterator
from typing import Any

import common
import ufl_peers
from common import DATA, capped, geometric_mean

import quadbnb as qb

LIMIT = 120
SCIP_CAP = common.peer_seconds(10)


def read(name: str, **settings: Any) -> Any:
    common.need(name)
    return qb.read(DATA / name, **settings)


def solved(problem: Any, **options: Any) -> qb.Result:
    """A first short run loads the libraries and kernels."""
    qb.solve(problem, node_limit=2, time_limit=1)
    return qb.solve(problem, time_limit=LIMIT, **options)


def seconds(problem: Any, **options: Any) -> str:
    result = solved(problem, **options)
    return f"{capped(result.seconds, result.status == 'optimal')} s"


def against_scip() -> str:
    names = [row["file"] for row in common.reference("ufl") if row["file"].startswith("squfl")]
    ratios = []
    for problem in (read(f"ufl/{name}") for name in names):
        strong = ufl_peers.scip(problem, True, SCIP_CAP)[1]
        plain = ufl_peers.scip(problem, False, min(SCIP_CAP, strong))[1]
        ratios.append(min(strong, plain) / min(solved(problem).seconds for _ in range(3)))
    return f"at least {geometric_mean(ratios):,.0f} times faster than SCIP"


def convex_samples() -> str:
    results = [solved(read(f"minlp/{row['file']}")) for row in common.reference("minlp")]
    proven = sum(result.status == "optimal" for result in results)
    return f"{proven} of {len(results)}, in {max(r.seconds for r in results):.2g} s at most"


ROWS: dict[str, Callable[[], str]] = {
    "Quadratic facility location, MINLPLib's squfl files": against_scip,
    "Quadratic facility location, 2,000 × 10,000": lambda: seconds(
        qb.generate("ufl", sites=2000, customers=10_000)
    ),
    "Linear p-median, 5,934 points, p = 500": lambda: seconds(read("points/rl5934.tsp", p=500)),
    "Capacitated location, capa": lambda: seconds(
        read("ufl/capa.txt", problem="cfl", capacity=8000)
    ),
    "Balanced location, all of Bavaria": lambda: seconds(
        read("balanced/bavaria-2060x1394/case.toml")
    ),
    "Quadratic p-median, 100 sites, p = 15": lambda: seconds(
        read("pmedian/111EuclS.txt", problem="pmedian", p=15)
    ),
    "Quadratic assignment, nug20": lambda: seconds(read("qap/nug20.dat"), gap=0),
    "Quadratic spanning tree, 15 vertices and 70 edges": lambda: seconds(
        read("qmst/n015d067C010c001Q010q001s-3i1.txt"), gap=0
    ),
    "Max-cut, g05_100.4": lambda: seconds(read("quadratic-harder/g05_100.4.lp")),
    "Portfolio with buy-in, 400 assets": lambda: seconds(read("quadratic/pard400_a.lp.gz")),
    "Box QP, 100 variables": lambda: seconds(read("quadratic/spar100-075-1.lp.gz")),
    "Convex MINLPLib samples": convex_samples,
}


def headline() -> None:
    def rows() -> Iterator[tuple[str, str]]:
        for name, measure in ROWS.items():
            try:
                yield name, measure()
            except common.MissingData as error:
                yield name, f"not run: {error}"

    common.table(("instance", "time to a proof"), rows())


if __name__ == "__main__":
    common.main({"headline": headline})
