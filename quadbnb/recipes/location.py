"""The parts for linear costs that take a matrix and `Pairs` alike."""

from collections.abc import Callable
from typing import Any

from bnb.protocols import Relaxation
from bnb.search.point import Context
from quadbnb.recipes.recipe import PluginEntry, part, plain


def dual(context: Context) -> Relaxation:
    home = "matrix_dual:MatrixDual" if context.problem.pairs is None else "list_dual:ListDual"
    return part(f"relaxations.location.{home}")(context)


def interchange(name: str, for_matrix: str) -> Callable[[Any], Any]:
    """Builds this class of `heuristics.location.search`, or what takes its place on `Pairs`."""

    def build(problem: Any) -> Any:
        if problem.pairs is None:
            return part(f"heuristics.location.search:{for_matrix}")()
        return part("heuristics.location.list_search:ListSearch")(name)

    return build


def needs_matrix(problem: Any) -> str | None:
    return None if problem.pairs is None else "it needs service_cost as a matrix, not as Pairs"


KERNEL_SEARCH = PluginEntry(
    "the best plan on the doubtful sites, for Pairs",
    plain("heuristics.location.kernel_search:KernelSearch"),
    unfit=lambda problem: "it needs service_cost as Pairs" if problem.pairs is None else None,
)
