import csv
import io
import json
import random
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bnb.common import InputError
from quadbnb.formats.cases import read, write_solution

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEAD = 'format_version = 1\nproblem = "balanced"\nbudget = 2\n'
FILES = 'customers = "users.csv"\nsites = "sites.csv"\n'
DECAY = "preference = { rate = 0.1 }\n"
USERS = "id,demand,latitude,longitude\n007,1234,48.125,11.5\nKöln,800,48.25,11.75\n"
SITES = "id,capacity,latitude,longitude\n01,1500.5,48.125,11.5\n02,2000,48.5,11.25\n"


@pytest.fixture
def load(tmp_path):
    def load(users=USERS, sites=SITES, case=HEAD + FILES + DECAY, kind=None, settings=(), **more):
        files = {"users.csv": users, "sites.csv": sites, "case.toml": case}
        for name, content in (files | {k.replace("_", "."): v for k, v in more.items()}).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / "case.toml", kind, dict(settings))

    return load


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["A3"].number_format = "000"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def repacked(data, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return packed.getvalue()


BOOK = workbook(
    Users=[
        ["Plan"],
        ["ID", "Pop", "Lat", "Lon"],
        [7, 1234, 48.125, 11.5],
        ["Köln", 800, "48,25", 11.75],
    ]
)


def test_ids_stay_text_and_distances_are_geodesic(load):
    equator = "id,capacity,lat,lon\n01,5,0,1\n02,5,1,0\n"
    problem = load("id,demand,lat,lon\n007,1,0,0\n", equator)
    assert (problem.customer_names, problem.site_names) == (("007",), ("01", "02"))
    assert -10 * np.log(problem.preference[0]) == pytest.approx([111.319491, 110.574389])


@pytest.mark.parametrize(
    "users",
    [
        USERS.encode("utf-8-sig"),
        USERS.encode("utf-16"),
        USERS.replace("\n", "\r\n").encode("cp1252"),
        USERS.replace("ö", "o\u0308"),
        USERS.replace(",", "\t"),
        USERS.replace(",", ";").replace(".", ","),
        "sep=;\n" + USERS.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        USERS.replace("1234", '"1,234"'),
        USERS.replace("1234", "1\u202f234").replace("48.25", "４８．２５"),
        USERS.replace("id,demand,latitude,longitude", " ID , Population (2020), Lat ,LON"),
        "Plan, 2030\n,,,\n\n" + USERS.replace("\n", "\n\n") + "Source: made up\n",
        USERS.replace("\n", ',"a note, with\ntwo lines"\n'),
        BOOK,
        USERS + "Total,2034,48.2,11.6\n",
        USERS + "Source: census, 2020\n",
        USERS.replace("Köln", USERS.splitlines()[0] + "\nKöln"),
        "# id, demand, latitude, longitude\n" + USERS,
        USERS.replace("id,demand", "Town,total_population"),
        USERS.replace("id,demand", ",pop_2020"),
        USERS.replace("007", '="007"').replace("800", "800\u200b"),
        USERS.replace("48.25,11.75", "48°15'00\"N,11.75 E"),
        USERS.replace("\n", ',"1 High St, Flat 2, Block A\nTown, County, UK"\n'),
        USERS.replace("\n", ',"' + "1 2," * 50_000 + '"\n'),
    ],
    ids=range(23),
)
def test_files_as_people_save_them_read_like_clean_ones(load, users):
    assert load(users).fingerprint() == load().fingerprint()


@pytest.mark.parametrize(
    ("users", "message"),
    [
        (
            "id;demand;lat;lon\na;800;48;11\nb;1.234;48;11\n",
            r"row 3, column 'demand': '1.234' is ambig",
        ),
        ("id,demand,lat,lon\na,26.510,48,11\nb,800,48,11\n", "row 2.*'26.510' is ambiguous"),
        ("id;demand;lat;lon\na;1,5;48;11\nb;2.5;48;11\n", "row 3.*decimal mark ','"),
        (USERS.replace("Köln", "007"), "row 3, column 'id': the id '007' is also in row 2"),
        (USERS.replace("800", ""), "row 3, column 'demand': the cell is empty"),
        (USERS + "third\n", "row 4.*empty"),
        (USERS.replace("800", "nan"), "row 3.*not a number"),
        (USERS.replace("800", "-8"), "row 3.*negative"),
        (USERS.replace("48.25", "148.25"), "row 3, column 'latitude'.*-90 to 90"),
        (USERS.replace("48.25", "48,25"), "row 3: 5 cells, but the header has 4"),
        ('id,demand,lat,lon,note\na,1,48,11,"x\nb,1,48,11,y\n', "row 2: a quotation mark"),
        (USERS.replace("demand", "size"), "no column 'demand'"),
        ("id,pop,weight,lat,lon\na,1,2,48,11\n", "'pop' and 'weight' could both be the demand"),
        (USERS.splitlines()[0], "no rows below the header"),
        (BOOK[:-40], "damaged"),
        (USERS + "Total,5000,48,11\n", "row 4: seems to be a total"),
        (USERS + "#old,5,48,11\n", "row 4: is this row commented out"),
        (USERS.replace("Köln", "#N/A"), "row 3, column 'id': the cell holds the error #N/A"),
        (USERS.replace("48.25,11.75", "0,0"), "row 3: 0, 0 is far from the other places"),
        (USERS.replace("48.25,11.75", "11.75,48.25"), "row 3: latitude and longitude seem swapped"),
        (USERS.replace("48.25", "48.25E"), "row 3, column 'latitude': '48.25E' is not a number"),
        (USERS.encode() + b"\x81", "not a text file in UTF-8, UTF-16 or cp1252"),
        ("id,name,pop,lat,lon,alt\na,A,5,48,11,50\nb,7,48,11,60\n", "row 3: 5 cells, but"),
        ("id,pop,lat,lon,note\na,5,48,11,\nb,1,5,48,11,\n", "row 3: 6 cells, but"),
        (
            workbook(A=[["id", "pop", "lat", "lon"], [1, 2, 48, 11], ["=A2+1", "=B2", "=C2"]]),
            "row 3, column 'id': a formula with no saved value",
        ),
        ("<html><table>", "a web page"),
    ],
    ids=range(26),
)
def test_faults_are_named_by_file_row_and_cause(load, users, message):
    with pytest.raises(InputError, match=f"users.csv.*{message}"):
        load(users)


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_the_case_can_settle_an_ambiguous_number(load, mark, value):
    files = f'sites = "sites.csv"\ncustomers = {{ file = "users.csv", decimal = "{mark}", '
    files += 'columns = { demand = "Size" } }\n'
    assert load("id;size;lat;lon\na;1.234;48;11\n", case=HEAD + files + DECAY).demand[0] == value


def test_one_workbook_holds_both_tables(load):
    users, sites = (list(csv.reader(io.StringIO(text))) for text in (USERS, SITES))
    book = workbook(Tabelle1=sites, Tabelle2=users)
    case = HEAD + 'customers = "plan.XLSX"\nsites = "plan.XLSX"\n' + DECAY
    assert load(case=case, plan_XLSX=book).fingerprint() == load().fingerprint()


PLANE = (
    "id,demand,x,y,group\na,2,0,0,Urban\nb,1,0,0,x\n",
    "id,capacity,cost,x,y\ns,9,7,3,4\nt,9,8,0,1\n",
)


def test_the_first_piece_that_applies_to_the_group_counts(load):
    decay = "[preference]\nurban = [{ below_km = 5, rate = 1 }, { scale = 0.5, rate = 0 }]\n"
    problem = load(*PLANE, HEAD + FILES + decay + "default = { rate = 1, power = 2 }\n")
    assert problem.preference == pytest.approx(np.array([[0.5, np.exp(-1)], np.exp([-25, -1])]))


def test_metres_are_read_from_the_header_and_never_taken_for_kilometres(load):
    users, sites = "id,demand,x,y\na,2,690000,0\n", "id,capacity,x,y\ns,9,693000,4000\n"
    with pytest.raises(InputError, match="km_per_unit"):
        load(users, sites)
    marked = load(*(text.replace("x,y", "x (m),y_m") for text in (users, sites)))
    given = load(users, sites, settings={"km_per_unit": 0.001})
    assert marked.preference[0, 0] == given.preference[0, 0] == pytest.approx(np.exp(-0.5))


def test_x_and_y_are_not_taken_for_kilometres_against_the_evidence(load):
    degrees = [text.replace("latitude,longitude", "Y,X") for text in (USERS, SITES)]
    assert not load(*(text.replace(".125", ".1") for text in degrees)).geographic
    with pytest.raises(InputError, match="row 2, column 'X': x and y look like degrees"):
        load(*degrees)
    assert not load(*degrees, settings={"km_per_unit": 1}).geographic
    named = FILES.replace('= "', '= { columns = { longitude = "x", latitude = "y" }, file = "')
    case = HEAD + named.replace("\n", " }\n") + DECAY
    assert load(*degrees, case).fingerprint() == load().fingerprint()
    with pytest.raises(InputError, match="sites.csv.*km_per_unit"):
        load("id,demand,x (m),y (m)\na,2,3000,0\n", "id,capacity,x,y\ns,9,3000,4000\n")


def test_west_and_south_are_negative(load):
    users, sites = "id,pop,lat,lon (°W)\na,1,33°30'S,70.5\n", "id,cap,lat,lon\ns,5,-33.5,-70°30'\n"
    problem = load(users, sites)
    assert problem.customer_coordinates.tolist() == problem.site_coordinates.tolist()
    assert problem.site_coordinates.tolist() == [[-70.5, -33.5]]


def test_a_demand_is_never_passed_over_or_misscaled_in_silence(load):
    users, ufl = PLANE[0].replace("demand", "households"), {"cost_per_km": 1}
    with pytest.raises(InputError, match="column 'households': is this the demand"):
        load(users, PLANE[1], kind="ufl", settings=ufl)
    for header, cost in (("households", 10), ("", 5)):
        files = FILES.replace(
            '"users.csv"', f'{{ file = "users.csv", columns.demand = "{header}" }}'
        )
        assert load(users, PLANE[1], HEAD + files, "ufl", ufl).service_cost[0, 0] == cost
    assert load(USERS.replace("demand", "Population (thousands)")).demand[1] == 800_000


def test_a_case_written_on_another_system_finds_and_decodes_its_tables(load):
    case = HEAD.partition("\n")[2] + FILES.replace("users.csv", "Users.CSV") + DECAY
    users, sites = USERS.replace("Köln", "Łódź").encode("cp1250"), SITES.replace("02", "Żory")
    problem = load(users, sites, case + 'encoding = "cp1250"')
    assert (problem.customer_names[1], problem.site_names[1]) == ("Łódź", "Żory")


def test_a_hidden_sheet_gives_way_to_a_visible_one(load):
    rows = list(csv.reader(io.StringIO(USERS)))
    book = repacked(
        workbook(Old=rows[:2], New=rows),
        lambda _, data: data.replace(b'sheetId="2" state="visible"', b'sheetId="2" state="hidden"'),
    )
    assert load(book).fingerprint() == load().fingerprint()


TABLED = HEAD + FILES + 'preference = "likes.csv"\n'


@pytest.mark.parametrize(
    "likes",
    [
        "user,site,preference\n007,02,0.125\nKöln,01,1\nKöln,02,0.5\n",
        "Title\n;02;01\nKöln;50%;1\n007;0,125;0\n",
        "origin,destination,Preference (%)\n007,02,12.5\nKöln,01,100\nKöln,02,50\n",
        "01,name,id,02\n0,A,007,0.125\n1,B,Köln,0.5\n",
        "site,Köln,007\n02,0.5,0.125\n01,1,0\nTotal,1.5,0.125\n",
    ],
)
def test_preferences_come_from_a_list_or_a_matrix(load, likes):
    problem = load("id,demand\n007,1\nKöln,2\n", case=TABLED, likes_csv=likes)
    assert problem.preference.tolist() == [[0, 0.125], [1, 0.5]]


@pytest.mark.parametrize(
    ("likes", "message"),
    [
        ("user,site,preference\n7,01,1\n", "row 2.*'7' is not an id .*, but '007' is"),
        ("id,1,2\n007,1,1\n", "neither the columns .* nor the sites' ids, such as '01'"),
        ("user,site,value (%)\n007,01,1\nKöln,01,0.5\n", "are they percentages"),
        ("user,site,preference\n007,01,1\n007,01,0\n", "row 3: this pair is also in row 2"),
        ("user,site,preference\n007,01,1\n", "no row for the customer 'Köln'"),
        ("id,01\n007,1\nKöln,1\n", "lacks the site '02'"),
        ("id,01,02\n007,1,40\nKöln,1,1\n", "row 2, column '02': 40 is not within 0 to 1"),
    ],
)
def test_faults_in_preferences_are_named(load, likes, message):
    with pytest.raises(InputError, match=message):
        load(case=TABLED, likes_csv=likes)


def test_the_same_tables_make_the_other_location_problems(load):
    ufl = load(*PLANE, kind="ufl", settings={"cost_per_km": 3})
    assert ufl.opening_cost.tolist() == [7, 8]
    assert ufl.service_cost.tolist() == [[30, 15], [6, 3]]
    settings = {"cost_per_km": 3, "p": 1, "interaction_cost_per_km": 2}
    pmedian = load(*PLANE, kind="pmedian", settings=settings)
    assert pmedian.interaction_cost[0, 1] == pytest.approx(2 * 18**0.5)
    assert ufl.site_names == pmedian.site_names == ("s", "t")


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (HEAD + FILES + DECAY + "budgit = 1", "unknown key 'budgit'"),
        (HEAD + FILES, "'preference' is missing"),
        (HEAD + FILES + "preference = { rate = 0, scale = 2 }", "above 1"),
        (HEAD + FILES + "preference = { rate = 1, below_km = 5 }", "last piece"),
        (HEAD + FILES.replace("users", "nobody") + DECAY, "nobody.csv: cannot be read"),
        ("a = " + "[" * 100_000, "nested deeper"),
        ("a." * 100_000 + "a = 1", "nested deeper"),
        (HEAD.replace("budget = 2", "") + FILES + "[preference]\nbudget = 2", "belongs at the top"),
        (HEAD + "customers = “users.csv”", "straight quotation marks"),
        (HEAD + FILES.replace("users.csv", r"data\new.csv") + DECAY, "write paths with /"),
        (HEAD + FILES + DECAY + 'encoding = "klingon"', "unknown encoding"),
        ("[configurations.a]", "the plan of an experiment"),
    ],
    ids=range(12),
)
def test_faults_in_the_case_are_named(load, case, message):
    with pytest.raises(InputError, match=message):
        load(case=case)


def test_sizes_are_checked_before_memory_is_taken(load):
    bomb = repacked(BOOK, lambda name, data: data + b" " * 70_000_000 * ("sheet2" in name))
    with pytest.raises(InputError, match="unpacks to more than"):
        load(bomb)
    claim = repacked(BOOK, lambda _, data: data.replace(b'ref="A1:D4"', b'ref="A1:XFD900000000"'))
    assert load(claim).fingerprint() == load().fingerprint()
    rows = "".join(f"{k},1,0,0\n" for k in range(20_001))
    with pytest.raises(InputError, match="more than the limit"):
        load("id,demand,x,y\n" + rows, "id,capacity,x,y\n" + rows)


def mutated(data, rng):
    pieces = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b".",
        b"-",
        b"0",
        b"e999",
        b"\xff",
        b"\0",
        b"[",
        b"=",
        b"<",
    ]
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([*pieces, data[other : other + rng.randint(1, 30)]])
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 3, 20]) :]
    return data


@pytest.mark.parametrize("part", ["users", "case", "list", "matrix", "zip", "xml"])
def test_a_mutated_file_gives_a_problem_or_our_own_error(load, part):
    rng, outcomes = random.Random(part), set()
    region = (Path(__file__).parents[4] / "examples/region/case.toml").read_bytes()
    pairs, matrix = "user,site,value\n007,01,1\nKöln,02,0.5\n", "id,01,02\n007,1,0.25\nKöln,0.5,0\n"
    make = {
        "users": lambda: {"users": mutated(USERS.encode(), rng)},
        "case": lambda: {
            "users": PLANE[0].replace(",x\n", ",rural\n"),
            "sites": PLANE[1],
            "case": mutated(region, rng),
        },
        "list": lambda: {"case": TABLED, "likes_csv": mutated(pairs.encode(), rng)},
        "matrix": lambda: {"case": TABLED, "likes_csv": mutated(matrix.encode(), rng)},
        "zip": lambda: {"users": mutated(BOOK, rng)},
        "xml": lambda: {
            "users": repacked(BOOK, lambda _, d: mutated(d, rng) if rng.random() < 0.2 else d)
        },
    }[part]
    for _ in range(150):
        try:
            outcomes.add(load(**make()).kind)
        except InputError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
    assert "refused" in outcomes


def test_a_solution_is_exported_by_id(load, tmp_path):
    problem, solution = load(), {"open": [0], "assignment": [0, 0]}
    write_solution(tmp_path / "plan.CSV", problem, solution)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "plan.CSV").read_text("utf-8-sig"))))
    assert [(row["kind"], row["id"], row["open"], row["site"]) for row in rows] == [
        ("site", "01", "1", ""),
        ("site", "02", "0", ""),
        ("customer", "007", "", "01"),
        ("customer", "Köln", "", "01"),
    ]
    assert float(rows[0]["utilisation"]) == problem.describe(solution)["utilisation"][0]

    ufl = load(kind="ufl", settings={"cost_per_km": 1, "opening_cost": 5})
    write_solution(tmp_path / "plan.geojson", ufl, {"open": [1]})
    link = json.loads((tmp_path / "plan.geojson").read_text("utf-8"))["features"][-1]
    assert link["geometry"]["coordinates"] == [[11.75, 48.25], [11.25, 48.5]]
    assert link["properties"].items() >= {"kind": "assignment", "id": "Köln", "site": "02"}.items()
    with pytest.raises(InputError, match=r"\.csv or \.geojson"):
        write_solution(tmp_path / "plan.shp", problem, solution)


@pytest.mark.parametrize("code", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["äöüß", "Ort-ÄÖÜäöüß", "€", "“½” – ²°"])
def test_odd_names_do_not_sway_the_encoding(load, name, code):
    assert load(USERS.replace("Köln", name).encode(code)).customer_names[1] == name
