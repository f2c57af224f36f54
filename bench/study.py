"""Experiments and reports: the study's cut-free trees, the small plan, and large pages.

Without cuts the larger sizes take Ipopt hours. `CutFree` gives the same bound through its dual,
so that the same search, with the same rules, counts those nodes in minutes.
"""

import common  # isort: skip
import functools
import os
import tempfile

import numpy as np

import quadbnb as qb
from bnb.node import Outcome, Verdict
from bnb.protocols import Relaxation
from quadbnb.experiments.plan import read_plan
from quadbnb.recipes import recipe_for
from quadbnb.recipes.recipe import RelaxationEntry

PLAN = common.ROOT / "examples" / "plans" / "study-table2.toml"


class CutFree(Relaxation):
    """Newton's method on the dual of ``min c·y + Σ q x²``, ``Σ_i x = 1``, ``0 <= x <= y``.

    With a price t_j on each customer's row, site i takes ``x_ij = min(y_i, t_j / 2 q_ij)``, and
    the y_i in its bounds at which ``c_i − Σ_j (t_j − 2 q_ij y_i)⁺`` is nearest to zero.
    """

    def __init__(self, context):
        self.c, self.slope = context.problem.opening_cost, 2 * context.problem.service_cost

    def dual(self, t, node):
        """The bound at these prices, and the y, x and reduced costs that give it."""
        y = node.lower
        while True:
            excess = np.maximum(t - self.slope * y[:, None], 0)
            reduced = self.c - excess.sum(axis=1)
            curvature = np.maximum((self.slope * (excess > 0)).sum(axis=1), 1e-300)
            raised = np.minimum(y - np.minimum(reduced, 0) / curvature, node.upper)
            if (raised - y).max() < 1e-13:
                break
            y = raised
        x = np.clip(t / self.slope, 0, y[:, None])
        return t.sum() + self.c @ y + ((self.slope / 2 * x - t) * x).sum(), y, x, reduced

    def hessian(self, t, y, node):
        capped = t > self.slope * y[:, None]
        inner = capped[(node.lower < y) & (y < node.upper)].astype(float)
        weight = (self.slope * capped).sum(axis=1)[(node.lower < y) & (y < node.upper)]
        return np.diag((~capped / self.slope).sum(axis=0)) + inner.T / weight @ inner

    def solve(self, node):
        if not node.upper.any():
            return Outcome(Verdict.INFEASIBLE)
        t = self.slope.mean(axis=0) if node.warm_start is None else node.warm_start
        bound, y, x, reduced = self.dual(t, node)
        for _ in range(500):
            miss = 1 - x.sum(axis=0)
            if bound >= node.cutoff or (size := np.abs(miss).max()) < 1e-7:
                return Outcome(Verdict.BOUNDED, bound, y, t, reduced)
            step = np.linalg.solve(self.hessian(t, y, node) + np.diag(size / t), miss)
            step /= max(1, -2 * (step / t).min())  # prices stay positive
            while (trial := self.dual(t + step, node))[0] < bound + 0.1 * miss @ step - 1e-11:
                step /= 2
            t, (bound, y, x, reduced) = t + step, trial
        return Outcome(Verdict.FAILED)


def cut_free() -> None:
    entry = RelaxationEntry("no cuts, by the dual", CutFree, blocks=("open",), holds="nothing")
    recipe_for("ufl").relaxations["cut-free"] = entry
    plan = read_plan(PLAN)
    options, differences = plan.configurations["no cuts"], []

    def rows():
        for source in plan.sources:
            problem = source.load()
            best = qb.solve(problem, gap=0)
            own = qb.solve(problem, **options | {"relaxation": "cut-free"}, start=best)
            ipopt = qb.solve(problem, **options, node_limit=1, start=best).root_bound
            differences.append(abs(own.root_bound / ipopt - 1))
            yield source.name, own.status.value, f"{own.root_bound:.4f}", f"{ipopt:.4f}", own.nodes

    common.table(("instance", "status", "root bound", "Ipopt's root bound", "nodes"), rows())
    common.target("the two root bounds agree to 1e-6", max(differences) < 1e-6)


def small_plan() -> None:
    with tempfile.TemporaryDirectory() as folder:
        outcome, seconds = common.timed(lambda: qb.experiment(PLAN.with_name("small.toml"), folder))
    print(outcome.table(format="markdown"))
    common.target(f"the small plan runs in a minute ({seconds:.0f} s)", seconds < 60)


def reports() -> None:
    bavaria = qb.read(common.DATA / "balanced" / "bavaria-2060x1394" / "case.toml")
    qap = qb.generate("qap", size=16)
    cases = (
        ("Bavaria, 2060 x 1394", bavaria, {"node_limit": 0, "heuristics": "greedy"}),
        ("QAP, 16 items", qap, {"node_limit": 40_000, "relaxation": "gilmore-lawler"}),
    )

    def rows(folder):
        for name, problem, options in cases:
            result, page = qb.solve(problem, record=True, **options), f"{folder}/page.html"
            seconds = common.timed(functools.partial(qb.write_report, page, problem, result))[1]
            yield name, len(result.tree), seconds, os.path.getsize(page) / 1e6

    with tempfile.TemporaryDirectory() as folder:
        printed = common.table(("page", "nodes drawn", "seconds", "MB"), rows(folder))
    common.target(
        "each page takes under 10 s and 3 MB", all(r[2] < 10 and r[3] < 3 for r in printed)
    )


if __name__ == "__main__":
    common.main({"small-plan": small_plan, "reports": reports, "cut-free": cut_free})
