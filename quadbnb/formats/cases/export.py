"""The solution of a location problem as a workbook, a CSV table or a GeoJSON map layer."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Solution
from bnb.files import path_of, write_text
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from bnb.result import Result
from quadbnb.arguments import check_problem
from quadbnb.extras import require
from quadbnb.formats.cases.workbook import sheets, summary_rows, write_workbook
from quadbnb.formats.results import claim_of
from quadbnb.planning.plan import Columns, Plan
from quadbnb.recipes import location_entry
from quadbnb.reports.tables import csv_text

Record = dict[str, Any]


def check_export(path: str | os.PathLike[str], problem: Problem) -> None:
    """Find out before the solve whether `write_solution` will take this file and problem."""
    suffix = path_of(path).suffix.lower()
    check_problem(problem)
    if suffix not in (".xlsx", ".csv", ".geojson"):
        raise InputError(f"{path}: a solution is exported as .xlsx, .csv or .geojson")
    if not isinstance(problem, LocationProblem):
        raise InputError(f"{path}: only location problems are exported, not {problem.kind}")
    unplaced = problem.site_coordinates is None or problem.customer_coordinates is None
    if suffix == ".geojson" and unplaced:
        raise InputError(f"{path}: GeoJSON needs coordinates, and this instance has none")


def write_solution(
    path: str | os.PathLike[str], problem: Problem, solution: Solution | Result
) -> None:
    """Write each site and each customer by id, as `.xlsx`, `.csv` or `.geojson`."""
    check_export(path, problem)
    assert isinstance(problem, LocationProblem)
    if (given := claim_of(solution, problem).solution) is None:
        raise InputError(f"{path}: there is no solution to write")
    plan, suffix = Plan(problem, given), Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_workbook(path, plan, solution if isinstance(solution, Result) else None)
    else:
        write_text(path, _csv(plan) if suffix == ".csv" else _geojson(plan))


def tables(problem: Problem, result: Result | Solution) -> dict[str, Any]:
    """The workbook's sheets as pandas frames: "summary", "sites", "customers" and any others.

    Parameters
    ----------
    problem
        A location problem.
    result
        Its result, or a solution.
    """
    pandas = require("pandas", "frames")
    check_problem(problem)
    if not isinstance(problem, LocationProblem):
        raise InputError(f"only location problems have tables, not {problem.kind}")
    if (solution := claim_of(result, problem).solution) is None:
        raise InputError("there is no solution to make tables of")
    plan, run = Plan(problem, solution), result if isinstance(result, Result) else None
    frames = {"summary": pandas.DataFrame(summary_rows(plan, run), columns=["item", "value"])}
    return frames | {name.lower(): pandas.DataFrame(t) for name, t in sheets(plan, run).items()}


def _by_row(kind: str, columns: Columns) -> list[Record]:
    rows = zip(*columns.values(), strict=True)
    return [{"kind": kind, **dict(zip(columns, row, strict=True))} for row in rows]


def _csv(plan: Plan) -> str:
    problem, sites, customers, shares = plan.problem, plan.sites(), plan.customers(), plan.shares()
    sites["open"] = [int(is_open) for is_open in sites["open"]]
    fields = ["kind", "id", "open", "customers", *location_entry(problem.kind).csv_columns]
    axes = ("longitude", "latitude") if problem.geographic else ("x", "y")
    for table, places in (
        (sites, problem.site_coordinates),
        (customers, problem.customer_coordinates),
    ):
        if places is not None:
            table.update(zip(axes, places.T.tolist(), strict=True))
            fields += axes
    fields = list(dict.fromkeys((*fields, *sites, *customers, *shares)))
    records = _by_row("site", sites) + _by_row("customer", customers) + _by_row("share", shares)
    return csv_text(fields, ([record.get(key) for key in fields] for record in records))


def _feature(shape: str, coordinates: Floats, properties: Record) -> Record:
    geometry = {"type": shape, "coordinates": coordinates.tolist()}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _geojson(plan: Plan) -> str:
    at_site, at_customer = plan.problem.site_coordinates, plan.problem.customer_coordinates
    assert at_site is not None and at_customer is not None
    links = np.stack((at_customer[plan.pairs.customer], at_site[plan.pairs.site]), axis=1)
    customers = plan.customers()
    served = np.flatnonzero(plan.main >= 0)
    assignments = _by_row("assignment", customers)
    layers = (
        ("Point", at_site, _by_row("site", plan.sites())),
        ("Point", at_customer, _by_row("customer", customers)),
        ("LineString", links, _by_row("share", plan.shares())),
        ("LineString", links[plan.main[served]], [assignments[k] for k in served]),
    )
    features = [
        _feature(shape, places[k], record)
        for shape, places, records in layers
        for k, record in enumerate(records)
    ]
    layer = {"type": "FeatureCollection", "format_version": 1, "features": features}
    return json.dumps(layer, ensure_ascii=False, allow_nan=False) + "\n"
