"""The answer of a run."""

import dataclasses
import enum
import html
import json
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from bnb.common import InputError, Solution
from bnb.files import write_text
from bnb.search.plugins import PluginStatistics
from bnb.search.tree import TreeNode


class Status(enum.StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    MEMORY_LIMIT = "memory_limit"
    INTERRUPTED = "interrupted"
    UNPROVEN = "unproven"


class Progress(NamedTuple):
    """Both bounds at one moment."""

    seconds: float
    nodes: int
    bound: float | None
    objective: float | None


class CutRecord(NamedTuple):
    """A cut that entered the relaxation, written in the problem's names."""

    family: str
    depth: int
    local: bool
    inequality: str


_RECORDS = {
    "history": Progress,
    "statistics": PluginStatistics,
    "tree": TreeNode,
    "cuts": CutRecord,
}


@dataclass(frozen=True, kw_only=True)
class Result:
    """Values are in the user's sense, and None where unknown."""

    format_version: int = 1
    problem: str
    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    solution: Solution | None = field(default=None, repr=False)
    initial_bound: float | None = None
    initial_objective: float | None = None
    root_bound: float | None = None
    nodes: int = 0
    open_nodes: int = 0
    seconds: float = 0.0
    compile_seconds: float = 0.0
    """Time spent compiling kernels, which `seconds` and the time limit leave out."""
    sense: str = "minimise"
    found_by: str | None = None
    """The heuristic or other source of the solution."""
    assumed_convex: bool = False
    """Whether the status rests on convexity that the user vouched for."""
    notes: tuple[str, ...] = ()
    """What the solver decided or met on the way, such as why there is no solution."""
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=dict, repr=False)
    statistics: tuple[PluginStatistics, ...] = field(default=(), repr=False)
    history: tuple[Progress, ...] = field(default=(), repr=False)
    tree: tuple[TreeNode, ...] = field(default=(), repr=False)
    """With ``record=True``, as is `cuts`."""
    cuts: tuple[CutRecord, ...] = field(default=(), repr=False)
    today: dict[str, Any] | None = field(default=None, repr=False)
    """The `objective` of the sites that are `open` now, and those `to_open` and `to_close`."""
    alternatives: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    """The next best, each with `objective`, `solution`, and `opens` and `closes` or `changes`."""
    conflict: dict[str, Any] | None = field(default=None, repr=False)
    """With `--conflict`, the `rows`, `bounds` and `minimal` of an infeasible model's conflict."""

    def _repr_html_(self) -> str:
        """The main figures and the notes, as a notebook shows them."""
        figures = {"objective": self.objective, "bound": self.bound, "root bound": self.root_bound}
        lines = [("status", self.status.value)]
        lines += [(name, f"{value:.10g}") for name, value in figures.items() if value is not None]
        lines += [("gap", f"{self.gap:.4%}")] if self.gap is not None else []
        lines += [("nodes", f"{self.nodes:,}"), ("seconds", f"{self.seconds:.3f}")]
        lines += [("note", note) for note in self.notes]
        rows = (f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in lines)
        return f"<table>{''.join(rows)}</table>"

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values."""
        data = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in _RECORDS:
            data[name] = [
                entry._asdict() if hasattr(entry, "_asdict") else dict(vars(entry))
                for entry in data[name]
            ]
        lists = {name: list(data[name]) for name in ("notes", "alternatives")}
        return data | {"status": self.status.value} | lists

    def to_json(self) -> str:
        """One field to a line."""
        lines = (
            f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
            for name, value in self.to_dict().items()
        )
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        write_text(path, self.to_json())

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that are not fields are passed over."""
        known = {f.name: data[f.name] for f in dataclasses.fields(cls) if f.name in data}
        try:
            for name, record in _RECORDS.items():
                known[name] = tuple(record(**entry) for entry in known.get(name, ()))
            known |= {name: tuple(known.get(name, ())) for name in ("notes", "alternatives")}
            known["status"] = Status(known["status"])
            return cls(**known)
        except KeyError as error:
            raise InputError(f"not a result: the key {error} is missing") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"not a result: {error}") from None
