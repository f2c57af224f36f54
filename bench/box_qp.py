"""Non-convex quadratic objectives against SCIP: one thread, gap 1e-4.

The box QPs are Burer's. `quadratic.py` joins their times with those of the on/off models.
"""

import common
from nonconvex import Run, run_quadbnb, run_scip

import quadbnb as qb

SMALL, SMALL_LIMIT, LIMIT = 60, 5.0, 30.0


def compare(folder: str, optima: dict[str, float]) -> dict[str, tuple[Run, Run]]:
    """Print the table. Returns both runs of each file; a wrong one of ours is not finished."""
    runs, lines = {}, []
    for name, optimum in optima.items():
        model = qb.read(path := common.DATA / folder / name)
        qb.solve(model, node_limit=3, time_limit=1)  # loads the compiled code
        ours, scip = run_quadbnb(path, LIMIT), run_scip(path, common.peer_seconds(LIMIT))
        wrong = ours.is_wrong(optimum, model.program.sign)
        runs[name] = ours._replace(finished=ours.finished and not wrong), scip
        times = (common.capped(run.seconds, run.finished) for run in (ours, scip))
        lines.append([name, f"{optimum:.7g}", *times, ours.nodes, scip.nodes, "WRONG" * wrong])
    common.table(["file", "optimum", "quadbnb s", "SCIP s", "nodes", "SCIP nodes", ""], lines)
    return runs


def seconds_against_scip() -> list[tuple[float, float]]:
    """Run the box QPs. Returns quadbnb's seconds and SCIP's on each, counting its cap."""
    entries = [entry for entry in common.reference("quadratic") if entry["group"] == "box"]
    runs = compare("quadratic", {e["file"]: float(e["optimum"]) for e in entries})
    proven = {name: ours.seconds for name, (ours, _) in runs.items() if ours.finished}
    sizes = {name: len(qb.read(common.DATA / "quadratic" / name).program.names) for name in runs}
    slowest = max(proven.get(name, LIMIT) for name in runs if sizes[name] <= SMALL)
    text = f"up to {SMALL} variables, each is proven within {SMALL_LIMIT:g} s ({slowest:.2f} s)"
    common.target(text, slowest <= SMALL_LIMIT)
    common.target(f"nine are proven within {LIMIT:g} s each ({len(proven)})", len(proven) >= 9)
    return [(ours.seconds, scip.seconds) for ours, scip in runs.values()]


def boxes() -> None:
    ratio = common.geometric_mean(scip / ours for ours, scip in seconds_against_scip())
    print(f"{ratio:.0f} times faster than SCIP in geometric mean, counting its cap")


def products() -> None:
    entries = [entry for entry in common.reference("minlp-wider") if entry["why"] == "products"]
    runs = compare("minlp-wider", {e["file"]: float(e["best_known"]) for e in entries})
    common.target("all are proven", all(ours.finished for ours, _ in runs.values()))
    parts = [pair for name, pair in runs.items() if name.startswith("graphpart")]
    faster = all(ours.finished and ours.seconds < scip.seconds for ours, scip in parts)
    common.target("the graphpart files are proven faster than by SCIP", faster)


if __name__ == "__main__":
    common.main({"boxes": boxes, "products": products})
