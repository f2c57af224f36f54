"""The solution of a location problem as a CSV table or a GeoJSON map layer."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bnb.common import Floats, InputError, Solution
from bnb.files import path_of, write_text
from bnb.problems.balanced import Balanced
from bnb.problems.location import LocationProblem
from bnb.protocols import Problem
from bnb.result import Result
from quadbnb.arguments import check_problem
from quadbnb.formats.results import claim_of
from quadbnb.reports.tables import csv_text

Record = dict[str, Any]


def check_export(path: str | os.PathLike[str], problem: Problem) -> None:
    """Find out before the solve whether `write_solution` will take this file and problem."""
    suffix = path_of(path).suffix.lower()
    check_problem(problem)
    if suffix not in (".csv", ".geojson"):
        raise InputError(f"{path}: a solution is exported as .csv or .geojson")
    if not isinstance(problem, LocationProblem):
        raise InputError(f"{path}: only location problems are exported, not {problem.kind}")
    unplaced = problem.site_coordinates is None or problem.customer_coordinates is None
    if suffix == ".geojson" and unplaced:
        raise InputError(f"{path}: GeoJSON needs coordinates, and this instance has none")


def write_solution(
    path: str | os.PathLike[str], problem: Problem, solution: Solution | Result
) -> None:
    """Write each site and each customer by id, as `.csv` or `.geojson`."""
    check_export(path, problem)
    assert isinstance(problem, LocationProblem)
    if (given := claim_of(solution, problem).solution) is None:
        raise InputError(f"{path}: there is no solution to write")
    problem.evaluate(given)
    write = _csv if Path(path).suffix.lower() == ".csv" else _geojson
    write_text(path, write(problem, given))


def _records(problem: LocationProblem, solution: Solution) -> tuple[list[Record], list[Record]]:
    serving, is_open = problem.serving_sites(solution), problem.values(solution, "open") > 0.5
    site_ids = problem.site_names or range(len(is_open))
    site: Record = {
        "id": site_ids,
        "open": is_open.tolist(),
        "customers": np.bincount(serving, minlength=len(is_open)).tolist(),
    }
    customer: Record = {
        "id": problem.customer_names or range(len(serving)),
        "site": [site_ids[index] for index in serving],
    }
    if isinstance(problem, Balanced):
        load, liking = problem.loads(serving), problem.preference[np.arange(len(serving)), serving]
        site["capacity"], site["load"] = problem.capacity.tolist(), load.tolist()
        site["utilisation"] = (load / problem.capacity).tolist()
        customer["demand"], customer["preference"] = problem.demand.tolist(), liking.tolist()
        customer["load"] = (problem.demand * liking).tolist()
    return _by_row("site", site), _by_row("customer", customer)


def _by_row(kind: str, columns: Record) -> list[Record]:
    rows = zip(*columns.values(), strict=True)
    return [{"kind": kind, **dict(zip(columns, row, strict=True))} for row in rows]


def _csv(problem: LocationProblem, solution: Solution) -> str:
    sites, customers = _records(problem, solution)
    axes = ("longitude", "latitude") if problem.geographic else ("x", "y")
    fields = list(sites[0] | customers[0])
    for records, places in (
        (sites, problem.site_coordinates),
        (customers, problem.customer_coordinates),
    ):
        if places is not None:
            fields += [axis for axis in axes if axis not in fields]
            for record, place in zip(records, places.tolist(), strict=True):
                record.update(zip(axes, place, strict=True))
    for record in sites:
        record["open"] = int(record["open"])
    return csv_text(fields, ([record.get(key) for key in fields] for record in sites + customers))


def _feature(shape: str, coordinates: Floats, properties: Record) -> Record:
    geometry = {"type": shape, "coordinates": coordinates.tolist()}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _geojson(problem: LocationProblem, solution: Solution) -> str:
    sites, customers = _records(problem, solution)
    at_site, at_customer = problem.site_coordinates, problem.customer_coordinates
    assert at_site is not None and at_customer is not None
    links = np.stack((at_customer, at_site[problem.serving_sites(solution)]), axis=1)
    features = [
        *(_feature("Point", at_site[k], record) for k, record in enumerate(sites)),
        *(_feature("Point", at_customer[k], record) for k, record in enumerate(customers)),
        *(
            _feature("LineString", links[k], record | {"kind": "assignment"})
            for k, record in enumerate(customers)
        ),
    ]
    layer = {"type": "FeatureCollection", "format_version": 1, "features": features}
    return json.dumps(layer, ensure_ascii=False, allow_nan=False) + "\n"
