"""Tables from where planners keep them: frames, GIS layers, a status column and road links."""

import json
import math
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import quadbnb as qb
from quadbnb.formats.cases import roads
from quadbnb.formats.reading import reading_of

TOWNS = pd.DataFrame(
    {
        "id": ["01", "Köln", "c", "d"],
        "population": [1500, 2200, 640, 900],
        "lon": [8.1, 8.4, 8.2, 8.9],
        "lat": [50.1, 50.2, 50.4, 50.3],
    }
)
SITES = pd.DataFrame(
    {
        "id": ["N", "S", "E"],
        "opening_cost": [7000.5, 9000, 40000],
        "lon": [8.15, 8.45, 8.85],
        "lat": [50.15, 50.25, 50.3],
    }
)
INF = math.inf


def case(customers=TOWNS, sites=SITES, **keys):
    keys = {"problem": "ufl", "exponent": 1, "cost_per_km": 1} | keys
    return qb.case(customers=customers, sites=sites, **keys)


def layer(frame, crs=4326):
    points = geopandas.points_from_xy(frame.lon, frame.lat, crs=4326)
    return geopandas.GeoDataFrame(frame.drop(columns=["lon", "lat"]), geometry=points).to_crs(crs)


def assert_same(problem):
    plain = case()
    assert (problem.site_names, problem.customer_names) == (plain.site_names, plain.customer_names)
    assert problem.service_cost == pytest.approx(plain.service_cost, rel=1e-6)
    assert problem.opening_cost.tolist() == plain.opening_cost.tolist() and problem.geographic


def test_a_frame_a_geopackage_and_a_csv_file_give_the_same_plan(tmp_path):
    for name, frame in (("customers", TOWNS), ("sites", SITES)):
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
        layer(frame, 25832).to_file(tmp_path / "all.gpkg", layer=name)
    keys = 'problem="ufl"\nexponent=1\ncost_per_km=1\ncustomers="all.gpkg"\nsites="all.gpkg"'
    (tmp_path / "case.toml").write_text(keys)
    files = case(tmp_path / "customers.csv", str(tmp_path / "sites.csv"))
    assert files.fingerprint() == case().fingerprint()
    problems = files, case(), qb.read(tmp_path / "case.toml")
    first, *others = map(qb.solve, problems)
    for result in others:
        assert result.solution["open_names"] == first.solution["open_names"] == ["N", "S"]
        assert result.objective == pytest.approx(first.objective)
    assert "4 rows from all.gpkg, layer 'customers'" in reading_of(problems[2]).lines[0]
    qb.write_solution(tmp_path / "plan.geojson", problems[2], others[1])
    site = json.loads((tmp_path / "plan.geojson").read_text("utf-8"))["features"][0]
    assert site["geometry"]["coordinates"] == pytest.approx([8.15, 50.15])


@pytest.mark.parametrize("crs", [4326, 3857, 31467, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
@pytest.mark.parametrize("suffix", ["", "gpkg", "shp"])
@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_layers_are_read_in_their_own_reference_systems(tmp_path, crs, suffix):
    tables = [layer(TOWNS, crs).assign(x=1, latitude=2), layer(SITES, 3035)]
    for k, frame in enumerate(tables if suffix else ()):
        tables[k] = tmp_path / f"{k}.{suffix}"
        frame.to_file(tables[k])
    assert_same(case(*tables))


@pytest.mark.parametrize("crs", [4326, 25832])
def test_geojson_and_zipped_shapefiles(tmp_path, crs):
    layer(TOWNS, crs).to_file(tmp_path / "towns.geojson")
    assert_same(case(tmp_path / "towns.geojson"))
    (tmp_path / "by_id.json").write_text(layer(TOWNS.set_index("id"), crs).to_json())
    assert_same(case(tmp_path / "by_id.json"))
    TOWNS.to_csv(tmp_path / "from.geojson.csv")
    assert_same(case(tmp_path / "from.geojson.csv"))
    layer(TOWNS, crs).to_file(tmp_path / "towns.shp")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("towns.*"):
            archive.write(part, part.name)
    assert_same(case(tmp_path / "all.zip"))


def test_a_district_is_at_its_centroid():
    districts = layer(TOWNS, 25832)
    assert_same(case(districts.set_geometry(districts.buffer(900))))


def test_the_case_may_name_the_system_of_x_and_y():
    points = layer(TOWNS, 25832).geometry
    grid = TOWNS[["id", "population"]].assign(easting=points.x, northing=points.y)
    assert_same(case(grid, crs="EPSG:25832"))
    in_km = TOWNS[["id", "population"]].assign(x_km=points.x / 1000, y_km=points.y / 1000)
    assert_same(case({"file": in_km, "crs": 25832}))
    assert_same(case(in_km.rename(columns={"x_km": "x", "y_km": "y"}), crs=25832, km_per_unit=1))
    bare = layer(TOWNS, 25832).set_crs(None, allow_override=True)
    assert_same(case(bare, crs="EPSG:25832"))
    for towns in (grid, bare):
        with pytest.raises(qb.InputError, match="customers: x and y have no reference system"):
            case(towns, layer(SITES))


def test_an_index_gives_the_ids_and_a_frame_the_distances():
    assert_same(case(TOWNS.set_index("id").rename_axis("tract"), SITES.set_index("id", drop=False)))
    assert case(TOWNS.drop(columns="id")[1:]).customer_names == ("1", "2", "3")
    table = pd.DataFrame(np.arange(12.0).reshape(4, 3), TOWNS.id, SITES.id)
    table.iloc[0, 1] = np.nan
    pairs = table.stack().rename_axis(["customer", "site"]).rename("distance")
    for given in (table, table.T[::-1], pairs, pairs.reset_index()):
        assert case(distances=given, cost_per_km=None).distances[:, 0].tolist() == [0, INF, 2]
    shares = {"budget": 1, "preference": table.fillna(0) / 20, "problem": "balanced"}
    assert case(sites=SITES.assign(capacity=9), **shares).preference[3, 2] == 0.55


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"customers": TOWNS.assign(population=[1, None, 2, 3])}, "row 2, column 'population'"),
        ({"customers": TOWNS.assign(id=pd.array([1, 2, None, 4]))}, "row 3, column 'id'"),
        ({"customers": TOWNS[:0]}, "the frame of customers: there are no rows"),
        ({"customers": np.ones((3, 2))}, "customers: file is array.* nor a frame"),
        (
            {"sites": layer(SITES).set_geometry([shapely.Point(8, 50), None, None])},
            "2: the geometry",
        ),
        ({"sites": layer(SITES, 3857).set_crs(4326, allow_override=True)}, "row 1: .* no place"),
        ({"crs": "British"}, "crs is 'British'"),
        ({"budgett": 3}, "unknown key 'budgett'"),
        ({"sites": SITES.assign(status=["", "planned", ""])}, "row 2, column 'status': 'planned'"),
    ],
)
def test_faults_are_named(keys, cause):
    with pytest.raises(qb.InputError, match=cause):
        case(**keys)


def test_faulty_gis_files_are_named(tmp_path):
    for name in ("a", "b"):
        layer(TOWNS).to_file(path := tmp_path / "two.gpkg", layer=name)
    assert_same(case({"file": path, "layer": "b"}))
    with pytest.raises(qb.InputError, match="the layers 'a' and 'b' could both .* layer = "):
        case(path)
    path.write_bytes(path.read_bytes()[:3000])
    layer(TOWNS).to_file(tmp_path / "a.shp"), (tmp_path / "a.shx").unlink()
    (tmp_path / "a.geojson").write_text('{"type": "Point"}')
    for name in ("two.gpkg", "a.shp", "a.geojson"):
        with pytest.raises(qb.InputError, match=f"{name}: (a damaged|not a GeoJSON)"):
            case(tmp_path / name)


def test_a_status_adds_to_the_rules():
    problem = case(sites=SITES.assign(status=["Open, required", "forbidden", None]), today="E")
    assert (problem.keep, problem.forbid, problem.today) == (("N",), ("S",), ("N", "E"))
    other = {"file": SITES.assign(status="planned"), "columns": {"status": ""}}
    assert (
        case(sites=other).fingerprint()
        == case(sites=SITES.assign(status="candidate")).fingerprint()
    )


LINKS = [
    *(("a", "x", 5, "no"), ("x", "a", 2, ""), ("x", "N", 0, ""), ("N", "S", 4, "yes")),
    *(("b", "S", 1, "0"), ("N", "b", 7, "-1"), ("S", "far", 1, "1"), ("a", "S", INF, "")),
]


def by_road(links=LINKS, customers="a b N", **keys):
    table = pd.DataFrame(links, columns=["from", "to", "length (m)", "oneway"])
    towns = pd.DataFrame({"id": customers.split(), "demand": 1})
    return case(towns, SITES[:2], roads=table, **keys)


def test_roads_lead_from_the_customer_to_the_site():
    problem = by_road()
    assert problem.distances.tolist() == [[2, 7, 0], [6, 1, 4]] and problem.distance_unit == "m"
    assert problem.service_cost[0, 0] == 0.002
    assert by_road(customers="a far").distances[:, 1].tolist() == [INF, INF]


def test_among_many_places_only_the_roads_within_reach_are_kept(monkeypatch):
    monkeypatch.setattr(roads, "FEW_PAIRS", 0), monkeypatch.setattr(roads, "_BATCH", 1)
    assert (1000 * np.asarray(by_road(max_distance=4).pairs)).tolist() == [[2, INF, 0], [INF, 1, 4]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"customers": "a B"}, "row 2, column 'id': 'B' is not a junction .* but 'b' is"),
        ({"links": [*LINKS, ("a", "b", -1, "")]}, "row 9, .* must not be negative"),
        ({"links": [*LINKS, ("a", "b", None, "")]}, "row 9, .* empty"),
        ({"links": [*LINKS, ("a", "b", 1, "T")]}, "row 9, column 'oneway': 'T' is not yes"),
        ({"distances": "d.csv"}, "roads or distances, not both"),
    ],
)
def test_faulty_roads(keys, cause):
    with pytest.raises(qb.InputError, match=cause):
        by_road(**keys)


def test_the_tables_are_the_workbooks_sheets(tmp_path):
    problem = case(today="E")
    result = qb.solve(problem, alternatives=1)
    qb.write_solution(tmp_path / "plan.xlsx", problem, result)
    frames = qb.tables(problem, result)
    assert list(frames) == ["summary", "sites", "customers", "alternatives"]
    for name in list(frames)[1:]:
        sheet = pd.read_excel(tmp_path / "plan.xlsx", name.capitalize(), dtype={"id": str})
        pd.testing.assert_frame_equal(frames[name], sheet, check_dtype=False)
    assert frames["sites"].total_cost.sum() == pytest.approx(result.objective)
