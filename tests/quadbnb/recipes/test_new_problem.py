"""A location problem that is added by one recipe, and one more name in the list of kinds."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import quadbnb as qb

RECIPE = '''
"""Open k sites, at the least sum of squared distances."""

from dataclasses import dataclass, field

import numpy as np

from bnb.problems.location import RULE_SETTINGS, ServiceProblem
from quadbnb.recipes.location import dual
from quadbnb.recipes.recipe import LocationEntry, PluginEntry, Recipe, RelaxationEntry, plain


@dataclass(frozen=True, eq=False, repr=False)
class Means(ServiceProblem):
    kind, count_key, exact_count, settings = "means", "k", True, ("k", *RULE_SETTINGS)

    k: int
    service_cost: np.ndarray
    opening_cost: np.ndarray = field(init=False)
    costs: object = field(init=False)

    def __post_init__(self):
        self._check_shared(*self.service_cost.shape)
        self._store(costs=self._power_costs(1), opening_cost=np.zeros(len(self.service_cost)))


def from_case(case):
    return Means(case.need("k"), case.lengths.T.copy() ** 2, **case.shared_keywords())


RECIPE = Recipe(
    "k means",
    Means,
    {"dual": RelaxationEntry("", dual, branching="native")},
    {"greedy": PluginEntry("", plain("heuristics.location.search:Greedy"))},
    location=LocationEntry(from_case, ("k",), objective_name="Squared km"),
)
'''
FILES = {
    "kinds/means.py": RECIPE,
    # It runs in every process, and stands for the new line in `KINDS`.
    "sitecustomize.py": """
import os
from quadbnb import recipes
recipes.KINDS += ("means",)
recipes.__path__.append(os.path.join(os.path.dirname(__file__), "kinds"))
""",
    "towns.csv": "id,x,y\na,0,0\nb,1,0\nc,3,0\nd,20,0\ne,22,0\nf,23,0\n",
    "case.toml": 'problem = "means"\nk = 2\ncustomers = "towns.csv"\nsites = "towns.csv"\n',
    "plan.toml": 'instances = ["case.toml"]\n[configurations.plain]\n',
    "run.py": """
from quadbnb.cli import main
assert not main("solve case.toml --set forbid=b -o result.json --export plan.csv".split())
assert not main("experiment plan.toml -o study".split())
""",
}


def test_a_new_recipe_reads_a_case_solves_exports_and_runs_an_experiment(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    path = os.pathsep.join((str(tmp_path), str(Path(qb.__file__).parents[1])))
    environment = os.environ | {"PYTHONPATH": path}
    subprocess.run([sys.executable, "run.py"], cwd=tmp_path, env=environment, check=True)

    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["problem"], result["status"], result["objective"]) == ("means", "optimal", 15)
    rows = csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines())
    assert "".join(row["site"] for row in rows if row["kind"] == "customer") == "aaaeee"
    (run,) = csv.DictReader((tmp_path / "study/runs.csv").read_text("utf-8-sig").splitlines())
    assert (run["status"], float(run["objective"])) == ("optimal", 10)
