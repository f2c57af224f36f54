"""Small models as users and other programs write them: each must be right within 10 s."""

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import common

import quadbnb as qb

GROUPS = (
    "exactness",
    "numerics",
    "dialect",
    "writers",
    "forbidden-pairs",
    "integer",
    "operators",
    "pooling",
)


def is_right(result: qb.Result, known: dict[str, str]) -> bool:
    if result.status != known["status"] or not known["optimum"]:
        return result.status == known["status"]
    optimum = float(known["optimum"])
    return abs(result.objective - optimum) <= 1e-4 * abs(optimum)


def model_in(path: Path) -> Any:
    """A Python file builds `model`."""
    return runpy.run_path(str(path))["model"] if path.suffix == ".py" else qb.read(path)


def group(name: str) -> None:
    def rows() -> Iterator[list[Any]]:
        for known in common.reference("as-written"):
            if known["group"] == name:
                problem = model_in(common.DATA / "as-written" / known["file"])
                result = qb.solve(problem, time_limit=10)
                ending = [result.options["relaxation"], result.status.value, result.nodes]
                yield [known["file"], *ending, result.seconds, is_right(result, known)]

    table = common.table(["file", "relaxation", "status", "nodes", "s", "right"], rows())
    slowest = max(row[-2] for row in table)
    common.target(f"all {len(table)} right, in {slowest:.2g} s at most", all(r[-1] for r in table))


def saved_case(known: dict[str, str]) -> list[Any]:
    """The reference gives the plan, or a word that a refusal must have, or either."""
    try:
        problem = qb.read(common.DATA / "as-saved" / known["folder"] / "case.toml")
    except qb.InputError as error:
        word, cause = known["or_refusal_naming"], str(error).rpartition(".csv")[2]
        return [known["folder"], "refused", bool(word) and word in cause]
    result = qb.solve(problem, time_limit=10)
    opened = " ".join(problem.site_names[site] for site in result.solution["open"])
    plan = {"status": "optimal", "optimum": known["objective"]}
    right = bool(known["objective"] or known["open"]) and known["open"] in ("", opened)
    return [known["folder"], f"{result.objective:.7g}: {opened}", right and is_right(result, plan)]


def tables() -> None:
    table = common.table(["case", "answer", "right"], map(saved_case, common.reference("as-saved")))
    common.target(f"all {len(table)} right, or refused where allowed", all(r[-1] for r in table))


if __name__ == "__main__":
    common.main({name: partial(group, name) for name in GROUPS} | {"tables": tables})
