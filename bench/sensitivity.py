"""Sensitivity: the paper's table of relative gaps, the speed of evaluation, and Bavaria's curve."""

import itertools
from functools import partial

import common

# isort: split
import numpy as np

import quadbnb as qb

METHODS = ("shor2", "continuous", "aimed", "best")
DENSITIES = (0.3, 0.5, 0.7)
SEEDS = (0, 1)
SAMPLE = 8
"""Where several rows vary, the optimum is found at so many points for each size of change."""
PAPER = {
    "comb": (1.28, 0.35, 0.06, 0.00, 0.07, 0.21, 0.29, 0.37, 0.43, 0.48),
    "kbqp": (0.13, 0.02, 0.20, 0.36, 0.48, 0.55, 0.60, 0.63, 0.67, 0.70),
    "sslp": (0.59, 0.55, 0.60),
    "ssqp": (0.52, 0.48, 0.53),
    "pack": (0.60,),
}
"""What Cifuentes, Dey and Xu report for their method, on their own instances."""


def _changes(model, kind, seed):
    """The ranges, the points at which to compare, and the table's column for each of these."""
    program = model.program
    sides = dict(zip(program.row_names, program.row_upper, strict=True))
    if "cardinality" in sides:
        own = sides["cardinality"]
        return {"cardinality": (own + 1, own + 10)}, own + np.arange(1, 11)[:, None], np.arange(10)
    own = {name: side for name, side in sides.items() if name.startswith("row")}
    most, rng = len(PAPER[kind]), np.random.default_rng(seed)
    grid = np.array(list(itertools.product(range(most + 1), repeat=len(own))))
    groups = [grid[grid.max(axis=1) == size] for size in range(1, most + 1)]
    changes = np.vstack([rng.permutation(group)[: 3 * SAMPLE // most] for group in groups])
    vary = {name: (side, side + most) for name, side in own.items()}
    return vary, changes + list(own.values()), changes.max(axis=1) - 1


def _relative_gaps(kind, density, seed):
    """(optimum − bound) / (optimum − shor1's bound) by method, and each point's column."""
    model = qb.generate(kind, density=density, seed=seed)
    vary, points, columns = _changes(model, kind, seed)
    solved = qb.sensitivity(model, vary, points=points, method="continuous", exact=True, gap=1e-6)
    assert all(point["status"] == "optimal" for point in solved.points)
    optima = np.array([point["objective"] for point in solved.points])
    gaps = {
        method: optima - qb.sensitivity(model, vary, method=method)(points)
        for method in ("shor1", *METHODS)
    }
    assert all((gap >= -1e-6 * np.abs(optima)).all() for gap in gaps.values())
    open_gap = gaps["shor1"] > 1e-3 * np.abs(optima)
    ratios = np.array([gaps[method][open_gap] / gaps["shor1"][open_gap] for method in METHODS])
    return ratios.clip(min=0), columns[open_gap]


def gaps():
    print("Mean gap as a share of shor1's, by the largest change of a right-hand side.")
    print("Points where shor1 is within 0.1% of the optimum are left out.\n")
    means = {}
    for kind, paper in PAPER.items():
        runs = [_relative_gaps(kind, *case) for case in itertools.product(DENSITIES, SEEDS)]
        ratios, columns = (np.hstack(part) for part in zip(*runs, strict=True))
        print(f"{kind.upper()}, {len(runs)} instances, {len(columns)} points:\n")
        members = [columns == column for column in range(len(paper))] + [columns >= 0]
        rows = [
            [f"`{method}`", *(f"{row[at].mean():.2f}" if at.any() else None for at in members)]
            for method, row in zip(METHODS, ratios, strict=True)
        ]
        rows.append(["the paper's own", *(f"{ratio:.2f}" for ratio in paper), None])
        common.table(["method", *map(str, range(1, len(paper) + 1)), "all"], rows)
        means[kind] = ratios[-1].mean()
    for kind in ("sslp", "ssqp", "pack"):
        text = f"the default's gap on {kind.upper()} is {means[kind]:.2f} of shor1's, under 0.5"
        common.target(text, means[kind] < 0.5)


def evaluation():
    rows, rng = [], np.random.default_rng(0)
    for kind in ("comb", "pack"):
        model = qb.generate(kind)
        vary = _changes(model, kind, 0)[0]
        function, analysis = common.timed(partial(qb.sensitivity, model, vary))
        points = rng.uniform(*np.array(list(vary.values())).T, (100_000, len(vary)))
        rows.append((kind.upper(), len(vary), analysis, common.timed(partial(function, points))[1]))
    common.table(("model", "rows varied", "analysis, s", "100,000 evaluations, s"), rows)
    common.target("100,000 evaluations in 1 s", all(row[-1] < 1 for row in rows))


def bavaria():
    problem = qb.read(common.DATA / "balanced" / "bavaria-2060x1394" / "case.toml")
    curve = qb.sensitivity(problem, {"budget": (420, 1330, 130)}, gap=0.0009)
    print("`quadbnb sensitivity case.toml --vary budget=420:1330:130 --gap 0.0009`\n")
    common.table(
        ("budget", "bound", "solution", "gap"),
        [(p["rhs"]["budget"], p["bound"], p["objective"], f"{p['gap']:.3%}") for p in curve.points],
    )
    worst = max(point["gap"] for point in curve.points)
    text = f"8 budgets with gaps under 0.1% in 10 minutes: {worst:.3%} in {curve.seconds:.0f} s"
    common.target(text, worst < 1e-3 and curve.seconds < 600)


if __name__ == "__main__":
    common.main({"gaps": gaps, "evaluation": evaluation, "bavaria": bavaria})
