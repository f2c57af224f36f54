"""What the named problems share: storage under their field names."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bnb.common import InputError
from bnb.problems.labels import matched
from bnb.protocols import Problem


@dataclass(frozen=True, eq=False, repr=False)
class DataProblem(Problem):
    """A frozen dataclass whose fields are the keys of its native file."""

    settings: ClassVar[tuple[str, ...]] = ()
    """The fields that `--set` may give."""
    axes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For each array, what its axes count."""

    def _match_labels(self) -> None:
        """Put pandas objects in the order of the names, first thing in `__post_init__`."""
        self._store(**matched(vars(self), self.axes))

    def _store(self, **fields: Any) -> None:
        """Replace fields by their validated form, from `__post_init__`."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def to_data(self) -> dict[str, Any]:
        """The fields that are set, under the keys of the native file."""
        fields = (field for field in dataclasses.fields(self) if field.init)
        data = {field.name: getattr(self, field.name) for field in fields}
        return {name: value for name, value in data.items() if value is not None}

    def stored_data(self) -> dict[str, Any]:
        """`to_data` in plain values and arrays, as a file holds it."""
        return self.to_data()

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
        for key in data:
            if key not in fields:
                raise InputError(f"unknown key {key!r}; {cls.kind} has: {', '.join(fields)}")
        for name, field in fields.items():
            if name not in data and field.default is dataclasses.MISSING:
                raise InputError(f"the key {name!r} is missing")
        return cls(**data)

    def fingerprint(self) -> str:
        return digest({"problem": self.kind, **self.to_data()})

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}{list(shape)}" for name, shape in self.blocks().items())
        return f"<{type(self).__name__}: {shapes}>"


def digest(data: Mapping[str, Any]) -> str:
    """A hash of named arrays and plain values."""
    hashed = hashlib.sha256()
    for name, value in sorted(data.items()):
        if isinstance(value, np.ndarray):
            hashed.update(f"{name}{value.dtype.str}{value.shape}".encode())
            hashed.update(np.ascontiguousarray(value).reshape(-1).data)
        else:
            hashed.update(f"{name}={value!r};".encode())
    return hashed.hexdigest()
