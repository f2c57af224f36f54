"""A study of one cut family on a general model: write it, verify it, run it over seeds, read.

    python examples/cut_study.py [FOLDER]

The model picks projects for the most return less risk. The cuts are the extended polymatroid
inequalities of Atamtürk and Narayanan (2008), and read each instance's variances.
"""

import sys

import numpy as np

import quadbnb as qb


def projects(size, seed):
    rng = np.random.default_rng(seed)
    cost, deviation = rng.integers(10, 100, size), rng.uniform(10, 100, size)
    gain = 0.4 * cost + 0.5 * deviation + rng.uniform(0, 10, size)
    model = qb.Model()
    chosen, risk = model.binary("chosen", size), model.continuous("risk")
    model.add(cost @ chosen <= cost.sum() // 4, "budget")
    model.add(qb.functions.norm(deviation * chosen) <= risk, "spread")
    model.maximise(gain @ chosen - 2 * risk)
    model.variance = deviation**2  # any attribute reaches the plugins, in every process
    return model


class Polymatroid:
    """On 0-1 points the risk is submodular, so Edmonds's greedy order gives the deepest cut."""

    name = "polymatroid"
    needs = ("chosen", "risk")

    def separate(self, point):
        order = np.argsort(-point["chosen"])
        steps = np.diff(np.sqrt(np.cumsum(point.problem.variance[order])), prepend=0)
        yield qb.Cut(steps @ point.variables["chosen"][order] <= point.variables["risk"])


def main(folder, size=20, instances=4, seeds=3):
    if not qb.verify_cuts(Polymatroid(), projects(6, seed=0)):
        raise SystemExit("the family removes a solution")
    plan = {
        "name": "Polymatroid cuts",
        "instances": [
            {"instance": projects(size, seed), "name": f"projects-{seed}"}
            for seed in range(instances)
        ],
        "seeds": range(seeds),
        "start_from_optimum": True,  # so that luck with heuristics does not blur the cuts' effect
        "options": {"relaxation": "outer", "heuristics": "none", "time_limit": 20},
        "configurations": {
            "default cuts": {},
            "default and polymatroid": {"cuts": ["default", Polymatroid()]},
            "polymatroid alone": {"cuts": [Polymatroid()]},
        },
    }
    outcome = qb.experiment(plan, folder, verbose=True)
    print(outcome, end="\n\n")  # a ratio whose interval holds 1 may be chance
    for name in ("gap-closed", "cuts", "spread"):
        print(outcome.table(name))
    return outcome


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "out/cut-study")
