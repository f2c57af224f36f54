"""What the named problems share: storage under their field names, and places on a map."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bnb.common import Floats, InputError, Ints, Solution
from bnb.problems.validation import number_array
from bnb.protocols import Problem


@dataclass(frozen=True, eq=False, repr=False)
class DataProblem(Problem):
    """A frozen dataclass whose fields are the keys of its native file."""

    settings: ClassVar[tuple[str, ...]] = ()
    """The fields that `--set` may give."""

    def _store(self, **fields: Any) -> None:
        """Replace fields by their validated form, from `__post_init__`."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def to_data(self) -> dict[str, Any]:
        """The fields that are set, under the keys of the native file."""
        fields = (field for field in dataclasses.fields(self) if field.init)
        data = {field.name: getattr(self, field.name) for field in fields}
        return {name: value for name, value in data.items() if value is not None}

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


@dataclass(frozen=True, eq=False, repr=False)
class LocationProblem(DataProblem):
    """A problem about sites and customers, which may have names and places.

    Coordinates are (x, y) pairs, or (longitude, latitude) in degrees if `geographic`.
    """

    _: KW_ONLY
    site_names: Sequence[str] | None = None
    customer_names: Sequence[str] | None = None
    site_coordinates: Floats | None = None
    customer_coordinates: Floats | None = None
    geographic: bool = False

    def _check_places(self, sites: int, customers: int) -> None:
        if not isinstance(self.geographic, bool | np.bool_):
            raise InputError(f"geographic is {self.geographic!r:.40}: it must be true or false")
        for what, count in (("site", sites), ("customer", customers)):
            key = f"{what}_names"
            if (names := getattr(self, key)) is not None:
                if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != count:
                    raise InputError(f"{key} must be a list of {count} names")
                self._store(**{key: tuple(str(name) for name in names)})
            key = f"{what}_coordinates"
            if (coordinates := getattr(self, key)) is not None:
                self._store(**{key: number_array(key, coordinates, (count, 2))})

    def _describe_open(self, sites: Ints) -> Solution:
        solution: Solution = {"open": sorted(sites.tolist())}
        if self.site_names is not None:
            solution["open_names"] = [self.site_names[site] for site in solution["open"]]
        return solution

    def serving_sites(self, solution: Solution) -> Ints:
        """For each customer the site that serves it, or most of it."""
        raise NotImplementedError
