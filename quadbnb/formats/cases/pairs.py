"""A value for each customer and site, from a list of pairs or from a matrix either way round."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnb.common import Floats, Ints
from bnb.problems.location.ids import listed, nearest
from bnb.problems.pairs.pairs import FEW_PAIRS, Pairs, check_matrix
from quadbnb.formats.cases import charts, headers
from quadbnb.formats.reading import warn
from quadbnb.formats.tables import Columns, Source, Table, plain, unit_of, without_unit

NO_ROAD = 1e15
"""A distance this long is how some programs write that there is none."""

Ids = Mapping[str, int]
"""Each id of a table, and its row."""


class PairTable(NamedTuple):
    values: Any
    """A matrix ``[customer][site]``; or `Pairs`, from a list of distances among many places."""
    unit: str
    account: str
    """The file and its layout, in words."""


def read(source: Source, roles: headers.Roles, customers: Ids, sites: Ids) -> PairTable:
    """Distances, infinite for a pair that is absent or empty; or shares from 0 to 1, 0 for it."""
    return _Reader(source, roles, customers, sites).read()


class _Reader:
    def __init__(self, source: Source, roles: headers.Roles, customers: Ids, sites: Ids) -> None:
        self._roles, self._ids = roles, {"customer": customers, "site": sites}
        self._value = list(roles)[-1]
        self._sparse = self._value == "distance"
        self._source = source
        self._folded = {what: _by_folded(ids) for what, ids in self._ids.items()}
        self._table = Table(source, self._match)

    def _match(self, cells: Sequence[str]) -> Columns:
        pairs = headers.candidates(cells[:100], self._roles, self._source.columns)
        if len(pairs) == len(self._roles):
            return pairs
        wide, tall = (self._across(cells, what) for what in ("site", "customer"))
        whole = len(wide) == len(self._ids["site"])
        return max(pairs, wide if whole else max(wide, tall, key=len), key=len)

    def _across(self, cells: Sequence[str], what: str) -> Columns:
        """The columns that ids head, in any capitals, if they are most of the ids or the cells."""
        ids, found = self._ids[what], Columns()
        names = [unicodedata.normalize("NFC", str(cell)) for cell in cells]
        exact = set(names)
        for column, name in enumerate(names):
            meant = self._folded[what].get(name.casefold(), name) if column else name
            name = name if meant in exact else meant
            if name in ids and (column or names.count(name) == 1):
                found.setdefault(f"{what} {name}", []).append(column)
        return found if len(found) == len(ids) or 2 * len(found) >= len(cells) > 1 else {}

    def read(self) -> PairTable:
        table = self._table
        for row_is, column_is in (("customer", "site"), ("site", "customer")):
            if any(table.has(f"{column_is} {name}") for name in self._ids[column_is]):
                return self._matrix(row_is, column_is)
        if any(table.has(role) for role in self._roles):
            return self._listed()
        raise table.error(
            f"{table.shown_header()} has neither the columns customer, site and {self._value}, "
            f"nor the sites' ids, such as {next(iter(self._ids['site']))!r:.40}"
        )

    def _values(self, column: int) -> Floats:
        return self._table.lengths(column) if self._sparse else self._table.shares(column)

    def _blank(self, first: str, second: str) -> Floats:
        shape = len(self._ids[first]), len(self._ids[second])
        check_matrix(*shape)
        return np.full(shape, np.nan if self._sparse else 0.0)

    def _listed(self) -> PairTable:
        table = self._table
        customer, site, value = map(table.column, self._roles)
        if self._turned(customer, site):
            customer, site = site, customer
        users, sites = self._rows_of(customer, "customer"), self._rows_of(site, "site")
        down, across = self._ids.values()
        keys = users * len(across) + sites
        if not np.diff(np.sort(keys)).all():
            _, first, same = np.unique(keys, return_index=True, return_inverse=True)
            row = int((first[same] != np.arange(len(keys))).argmax())
            raise table.error(f"this pair is also in row {table.row_number(first[same[row]])}", row)
        numbers, filled = self._values(value), ""
        given = users, sites, numbers
        if self._sparse:
            known = ~np.isnan(numbers)
            given = users[known], sites[known], numbers[known]
            more, filled = charts.completion(table, given, down, across, {})
            users, sites = (
                np.append(users, more[0][more[2] > 0]),
                np.append(sites, more[1][more[2] > 0]),
            )
            stay = ~np.isin(keys[known], more[0] * len(across) + more[1])
            given = charts.joined((given[0][stay], given[1][stay], given[2][stay]), more)
        self._check_complete(users, "customer")
        if self._sparse:
            self._check_complete(sites, "site")
        named = zip(self._roles, (customer, site, value), strict=True)
        roles = ", ".join(f"{role} = {table.header[column]!r:.40}" for role, column in named)
        header = table.header[value]
        unit = headers.unit_of_distance(header)
        read = self._pairs(given[2], header, unit, f"{table.summary}; {roles}{filled}")
        if self._sparse and len(down) * len(across) > FEW_PAIRS:
            users, sites, length = (
                part[read.values < np.inf] for part in (*given[:2], read.values)
            )
            return read._replace(
                values=Pairs.from_list(sites, users, length, (len(across), len(down)))
            )
        values = np.nan_to_num(self._blank("customer", "site"), copy=False, nan=np.inf)
        values[given[:2]], values.flags.writeable = read.values, self._sparse
        return read._replace(values=values)

    def _pairs(self, values: Floats, header: str, unit: str, account: str) -> PairTable:
        if self._sparse:
            values[~(values < NO_ROAD)] = np.inf
            if (factor := self._table.factor("distance", header)) != 1:
                values *= factor
                account += f" × {factor:,.10g}"
                unit = unit if "distance" in self._source.scale else ""
        values.flags.writeable = self._sparse
        return PairTable(values, unit, account)

    def _turned(self, customer: int, site: int) -> bool:
        """Whether "from" and "to" plainly run from the sites to the customers."""
        table, (customers, sites) = self._table, self._ids.values()
        if table.source.columns.keys() & self._ids.keys() or table.cells(site)[0] in sites:
            return False
        neutral = plain(table.names[customer]).startswith(("from", "origin", "input"))
        return neutral and table.cells(customer)[0] in sites and table.cells(site)[0] in customers

    def _matrix(self, row_is: str, column_is: str) -> PairTable:
        table, down, across = self._table, self._ids[row_is], self._ids[column_is]
        present = {name: k for name, k in across.items() if table.has(f"{column_is} {name}")}
        for name in () if self._sparse else across:
            if name not in present:
                raise table.error(f"{table.shown_header()} lacks the {column_is} {name!r:.40}")
        if not (spare := table.spare_columns()):
            raise table.error(f"{table.shown_header()} has no column for the {row_is}s' ids")
        id_column = max(spare[:100], key=lambda k: len(down.keys() & set(table.cells(k))))
        table.ids(id_column)
        rows = self._rows_of(id_column, row_is)
        values, filled = self._blank(row_is, column_is), ""
        columns = [table.column(f"{column_is} {name}") for name in present]
        for column, place in zip(columns, present.values(), strict=True):
            values[rows, place] = self._values(column)
        if self._sparse:
            spare.remove(id_column)
            self._check_headers(spare, column_is)
            cells, ways = np.nonzero(~np.isnan(values)), self._ways_back(spare, rows, down, across)
            more, filled = charts.completion(
                table, (cells[0], cells[1], values[cells]), down, across, ways
            )
            values[more[:2]], rows = more[2], np.append(rows, more[0][more[2] > 0])
            self._check_complete(
                np.append([*present.values()], more[1][more[2] > 0]), column_is, "column"
            )
        self._check_complete(rows, row_is)
        at = columns[0] if table.header[columns[0]] != table.names[columns[0]] else id_column
        account = f"{table.summary}, one for each {row_is}{filled}"
        values = values if row_is == "customer" else values.T.copy()
        unit = unit_of(header := table.header[at])
        return self._pairs(values, header if at == id_column else f"({unit})", unit, account)

    def _ways_back(self, spare: list[int], rows: Ints, down: Ids, across: Ids) -> dict[str, Floats]:
        """The columns of a chart that a row's id heads, in the order of the columns' ids."""
        places, ways = [down.get(name, -1) for name in across], {}
        for column in spare:
            if (name := unicodedata.normalize("NFC", self._table.names[column])) in down:
                by_row = np.full(len(down) + 1, np.nan)
                by_row[rows] = self._values(column)
                ways[name] = by_row[places]
        return ways

    def _check_headers(self, spare: list[int], what: str) -> None:
        """Refuse a column of numbers under a header that is neither an id nor a familiar word."""
        table = self._table
        for column in spare:
            name = table.names[column]
            known = headers.is_familiar(name) or any(name in ids for ids in self._ids.values())
            known |= plain(without_unit(name)) in ("total", "min", "max", "mean")
            if not known and table.is_numeric(column):
                raise table.error(f"row {table.header_row}: {self._unknown(name, what)}")

    def _rows_of(self, column: int, what: str) -> Ints:
        names, codes = self._table.coded(column)
        rows = np.array([self._ids[what].get(name, -1) for name in names])
        if rows.min() < 0:
            code = int(rows.argmin())
            row = int((codes == code).argmax())
            raise self._table.error(self._unknown(names[code], what), row, column)
        return rows[codes]

    def _unknown(self, name: str, what: str) -> str:
        alike = nearest(name, self._ids[what], cutoff=0.6)
        advice = "" if alike is None else f", but {alike!r:.40} is"
        return f"{name!r:.40} is not an id among the {what}s{advice}"

    def _check_complete(self, found: Ints, what: str, line: str = "row") -> None:
        names = list(self._ids[what])
        absent = np.flatnonzero(np.bincount(found, minlength=len(names)) == 0)
        if len(absent):
            if not self._sparse:
                raise self._table.error(f"no row for the {what} {names[absent[0]]!r:.40}")
            who = listed(what, names, absent)
            warn(f"{self._table.title} has no {line} for the {who}, so none of those pairs is used")


def _by_folded(ids: Ids) -> dict[str, str]:
    """The ids by their lower case, where that tells them apart."""
    folded = {name.casefold(): name for name in ids}
    return folded if len(folded) == len(ids) else {}
