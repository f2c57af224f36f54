"""Tables as planners save them are read as they are meant, or refused with what settles it."""

import math

import openpyxl
import pytest

import quadbnb as qb
from quadbnb.formats.reading import reading_of
from quadbnb.formats.tables.units import multiplier

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TOWNS = "id,population,lat,lon\na,1500,47.1,-3.1\nb,2200,47.2,-3.4\nc,640,47.4,-3.2\n"
SITES = "id,opening cost,capacity,lat,lon\nN,70,3000,47.1,-3.1\nS,90,3000,47.2,-3.4\n"
PLACES = "id,demand,cost,capacity\nAsh,1,1,9\nElm,1,1,9\nOak,1,1,9\n"
CHART = [[0, 7, 15], [7, 0, 9], [15, 9, 0]]
INF = math.inf


@pytest.fixture
def load(tmp_path):
    def load(customers=TOWNS, sites=SITES, distances=None, more="", **options):
        lines = ['problem = "cfl"', "" if distances else "cost_per_km = 1"]
        for key, text in {"customers": customers, "sites": sites, "distances": distances}.items():
            if text is not None:
                (tmp_path / f"{key}.csv").write_text(text, encoding="utf-8")
                lines += [f'{key}.file = "{key}.csv"']
        lines += [f"{key.replace('__', '.')} = {value!r}" for key, value in options.items()]
        (tmp_path / "case.toml").write_text("\n".join([*lines, more]))
        return qb.read(tmp_path / "case.toml")

    return load


@pytest.mark.parametrize(
    ("factor", "units"),
    [
        (1e3, "k€|£000|£'000|000s|1,000 eur|in thousands|TEUR|$k|x1000|Tsd. €|× 1 000"),
        (1e6, "M€|£m|Mio. EUR|millions|$MM|1,000,000"),
        (1e9, "€bn|Mrd"),
        (1, "€|2000|65+|K-12|over 10,000|> 1000 €|kg|m³|€/t|per week|31/10/2030|kWh"),
        (math.nan, "per 1,000|€/1000 t|10 thousand|x 100|10^3|in 10,000|tens of thousands"),
    ],
)
def test_multipliers(factor, units):
    found = {unit: multiplier(unit) for unit in units.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, factor), nan_ok=True)


def test_a_headers_multiplier_is_applied_unless_a_scale_is_given(load):
    sites = SITES.replace("opening cost", "opening cost (k€)")
    problem = load(TOWNS.replace("population", "population (thousands)"), sites)
    assert problem.opening_cost.tolist() == [70_000, 90_000] and problem.demand[0] == 1_500_000
    assert "'opening cost (k€)' × 1,000" in reading_of(problem).lines[1]
    assert load(sites=sites, sites__scale__opening_cost=1).opening_cost.tolist() == [70, 90]
    sites = SITES.replace("\n", "\n,Mio. EUR,,,\n", 1)
    assert load(sites=sites).opening_cost.tolist() == [70e6, 90e6]
    lists = "from,to,cost (k€)\nAsh,Ash,2\nElm,Ash,3\nOak,Ash,4\n"
    assert load(PLACES, PLACES, lists).distances[0].tolist() == [2000, 3000, 4000]


@pytest.mark.parametrize(
    "sites",
    [
        "Candidate sites (all costs in £000)\n" + SITES,
        SITES + "\nAll costs in thousands\n",
        SITES + "Note: costs in k€\n",
        SITES.replace("opening cost", "opening cost (m)"),
        SITES.replace("opening cost", "opening cost (€ per 1000)"),
    ],
)
def test_a_multiplier_that_may_not_apply_is_refused_until_a_scale_settles_it(load, sites):
    with pytest.raises(qb.InputError, match=r"sites.csv: does .* scale = \{ opening_cost = 1000"):
        load(sites=sites)
    problem = load(sites=sites, sites__scale__opening_cost=1000)
    assert (problem.opening_cost[0], problem.capacity[0]) == (70_000, 3000)


@pytest.mark.parametrize(
    ("demand", "column", "other"),
    [
        ("per week", "capacity", "per year"),
        ("t/d", "capacity", "t p.a."),
        ("kg", "capacity", "tonnes"),
        ("weekly", "opening cost", "€/yr"),
    ],
)
def test_columns_in_different_units_are_refused(load, demand, column, other):
    towns = TOWNS.replace("population", f"demand ({demand})")
    sites = SITES.replace(column, f"{column} ({other})")
    with pytest.raises(qb.InputError, match="not in the same unit as .* beside .* scale"):
        load(towns, sites)
    assert load(towns, sites, customers__scale__demand=52).demand[0] == 78_000
    assert load(towns, SITES.replace(column, f"{column} ({demand})")).demand[0] == 1500


def test_a_title_may_give_the_period(load):
    title = "Weekly demand and yearly capacity\n"
    with pytest.raises(qb.InputError, match="year beside week"):
        load(title + TOWNS, title + SITES)


@pytest.mark.parametrize(
    ("title", "axes", "far"),
    [("", "easting,northing", 900), ("", "x,y", 21000), ("Grid in metres\n", "x,y", 900)],
)
def test_grid_coordinates_need_a_unit(load, title, axes, far):
    towns = f"{title}id,demand,{axes}\na,1,{far},0\n"
    sites = f"id,cost,capacity,{axes}\nN,1,1,{far},500\n"
    with pytest.raises(qb.InputError, match="km_per_unit"):
        load(towns, sites)
    assert load(towns, sites, km_per_unit=0.001).service_cost.tolist() == [[0.5]]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("population (65+),total population", r"'population \(65\+\)' and 'total population'"),
        ("demand,demand 2030", "'demand' and 'demand 2030' could both"),
        ("pupils,staff", "column 'pupils': is this or 'staff' the demand"),
    ],
)
def test_two_columns_for_the_demand_are_named(load, header, cause):
    towns = f"id,{header},lat,lon\na,3,4,47.1,-3.1\n"
    with pytest.raises(qb.InputError, match=cause):
        load(towns)
    assert load(towns, customers__columns__demand=header.split(",")[1]).demand.tolist() == [4]


def test_a_distance_beside_a_time_is_a_choice_and_qgis_writes_a_list(load):
    tables = "id,demand\na,1\n", "id,cost,capacity\nN,1,1\n"
    both = "customer,site,distance,time\na,N,5,8\n"
    with pytest.raises(qb.InputError, match="'distance' and 'time' could both be the distance"):
        load(*tables, both)
    assert load(*tables, both, distances__columns__distance="time").distances.tolist() == [[8]]
    for row in ("a,N,5", "N,a,5"):
        assert load(*tables, f"InputID,TargetID,Distance\n{row}\n").distances.tolist() == [[5]]


@pytest.mark.parametrize(
    "chart",
    [
        ",Ash,Elm,Oak\nAsh,-,7,15\nElm,7,-,9\nOak,15,9,-\n",
        ",Ash,Elm,Oak\nAsh,0,,\nElm,7,0,\nOak,15,9,0\n",
        ",Ash,Elm,Oak\nAsh\nElm,7\nOak,15,9\n",
        ",Ash,Elm,Oak\nAsh,,7,15\nElm,,,9\nOak,,,\n",
        ",Ash,Elm,Oak\nAsh,0,7,15\nElm,0,0,9\nOak,0,0,0\n",
        ",Ash,Elm\nElm,7,\nOak,15,9\n",
        "from,to,km\nAsh,Elm,7\nAsh,Oak,15\nOak,Elm,9\n",
    ],
)
@pytest.mark.parametrize("names", ["Ash Elm Oak", "1 2 3"])
def test_mileage_charts(load, chart, names):
    places = PLACES
    for old, new in zip(("Ash", "Elm", "Oak"), names.split(), strict=True):
        places, chart = places.replace(old, new), chart.replace(old, new)
    problem = load(places, places, chart)
    assert problem.distances.tolist() == CHART and not reading_of(problem).warnings


def test_half_a_chart_serves_where_only_some_places_are_sites(load):
    chart = ",Ash,Elm,Oak\nAsh,-\nElm,7,-\nOak,15,9,-\n"
    assert load(PLACES, "id,cost,capacity\nElm,1,9\n", chart).distances.tolist() == [CHART[1]]


def test_a_blank_in_a_whole_chart_is_no_road(load):
    chart = ",Ash,Elm,Oak\nAsh,-,7,\nElm,8,-,9\nOak,15,9,inf\n"
    assert load(PLACES, PLACES, chart).distances.T.tolist() == [
        [0, 7, INF],
        [8, 0, 9],
        [15, 9, INF],
    ]


def test_row_numbers_that_match_by_chance_are_not_one_place(load):
    places = "id,demand,cost,capacity\n1,1,1,9\n2,1,1,9\n"
    assert load(places, places, ",1,2\n1,4,\n2,5,-\n").distances.T.tolist() == [[4, INF], [5, INF]]
    with pytest.raises(qb.InputError, match="are the customer and the site '1' one place"):
        load(places, places, "from,to,km\n1,2,4\n2,1,5\n")


def test_a_total_may_come_first(load):
    towns = TOWNS.replace("\n", "\nTotal,4340,,\n", 1)
    assert load(towns).fingerprint() == load().fingerprint()


@pytest.mark.parametrize(
    ("towns", "cause"),
    [
        (TOWNS.replace("\n", "\nTotal,5000,47,-3\n", 1), "row 2: seems to be a total"),
        (TOWNS.replace("\n", "\nBrittany,4340,47,-3\n", 1), "row 2.* the sum of all the other"),
        (TOWNS.replace("\nc", "\nSouth total,3700,47,-3\nc"), "row 4: adds up other rows"),
        (TOWNS.replace("-3.4", "3.4"), "row 3, column 'lon': .* is the longitude wrong"),
        (TOWNS.replace("47.4", "-47.4"), "row 4, column 'lat': .* is the latitude wrong"),
        (TOWNS.replace("-3", "3"), "column 'lon': .* is the longitude wrong"),
    ],
)
def test_rows_that_are_no_such_place_are_refused(load, towns, cause):
    with pytest.raises(qb.InputError, match=cause):
        load(towns)


def test_places_on_both_sides_of_the_meridian_are_no_fault(load):
    rows = "".join(f"{k},1,1,9,51.5,{lon}\n" for k, lon in enumerate((-6, -3, -0.1, 0.2, 1.3, 6)))
    places = "id,demand,cost,capacity,lat,lon\n" + rows
    assert load(places, places).customers == 6
    vouched = {"customers__columns__latitude": "lat", "customers__columns__longitude": "lon"}
    assert load(TOWNS.replace("-3.4", "3.4"), **vouched).customers == 3


def test_hidden_rows_are_counted_aloud(load, tmp_path):
    book = openpyxl.Workbook()
    for line in TOWNS.splitlines():
        book.active.append(line.split(","))
    book.active.row_dimensions[3].hidden = book.active.row_dimensions[9].hidden = True
    book.save(tmp_path / "towns.xlsx")
    line = reading_of(load(None, more='customers = "towns.xlsx"')).lines[0]
    assert "3 rows from towns.xlsx, sheet 'Sheet', of which 1 hidden and counted" in line
