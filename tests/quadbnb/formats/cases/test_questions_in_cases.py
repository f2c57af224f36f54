"""Cases and files that ask for a cover, a centre, unserved demand or whole customers."""

import csv
import dataclasses

import numpy as np
import pytest

import quadbnb as qb
from quadbnb.progress import summary_lines
from tests.support import data_file

CUSTOMERS = "id,demand,x,y\na,6,0,0\nb,6,1,0\nc,1,10,0\nfar,1,50,0\n"
SITES = "id,x,y,opening_cost\nA,0,0,5\nB,4,0,1\nC,10,0,2\n"
HOLDING = "id,x,y,capacity\nA,0,0,8\nB,4,0,8\nC,10,0,8\n"


def case(folder, keys, sites=SITES, **settings):
    (folder / "c.csv").write_text(CUSTOMERS)
    (folder / "s.csv").write_text(sites)
    (folder / "case.toml").write_text(f'customers = "c.csv"\nsites = "s.csv"\n{keys}')
    return qb.read(folder / "case.toml", **settings)


def test_a_median_keeps_to_its_capacities_with_each_customer_whole(tmp_path):
    keys = 'problem = "pmedian"\np = 2\ncost_per_km = 1\ntoday = "A,C"'
    problem = case(tmp_path, keys, HOLDING, problem="pmedian")
    result = qb.solve(problem)
    assert (result.status, result.objective) == ("optimal", 6 * 3 + 6 + 46)
    assert result.solution["assignment_names"] == ["A", "B", "B", "B"]
    assert result.today["objective"] == 6 * 9 + 40
    assert list(qb.tables(problem, result)["customers"].site_today) == ["A", "C", "C", "C"]
    curve = qb.sensitivity(problem, {"p": (1, 3)}, exact=True).points
    assert [point["objective"] for point in curve] == [None, 70, 58]
    assert qb.solve(case(tmp_path, keys, HOLDING, interaction_cost_per_km=1)).objective == 74
    with pytest.raises(qb.InvalidSolution, match="site 'A' serves 12, above its capacity of 8"):
        qb.check(problem, {"open": [0, 2], "assignment": [0, 0, 2, 2]})
    with pytest.raises(qb.InvalidSolution, match="customer 'b' goes to closed site 'B'"):
        qb.check(problem, {"open": [0, 2], "assignment": [0, 1, 2, 2]})


def test_least_loads_come_from_a_column_below_a_title(tmp_path):
    sites = "Our schools\nid,x,y,capacity,minimum load\nA,0,0,20,13\nB,4,0,20,0\n"
    problem = case(tmp_path, 'problem = "cfl"\ncost_per_km = 1\nopening_cost = 0', sites)
    assert qb.solve(problem).objective == pytest.approx(6 + 10 + 46)


def test_a_remote_customer_may_go_unserved(tmp_path):
    keys = 'problem = "pmedian"\np = 2\ncost_per_km = 1\nmax_distance = 9\nopening_cost = 0'
    assert qb.solve(case(tmp_path, keys)).status == "infeasible"
    result = qb.solve(problem := case(tmp_path, keys, unserved_cost=100))
    assert (result.objective, result.solution["unserved_names"]) == (106, ["far"])
    lines = summary_lines(problem, result)
    assert (lines["Demand × distance"], lines["Penalty for unserved"]) == ("6", "100")
    assert lines["Unserved"] == "1 (7.1% of the demand): far" and "Service cost" not in lines


def test_a_note_says_when_no_site_at_all_would_be_cheaper():
    result = qb.solve(qb.UFL([5, 6], [[1, 1], [1, 1]], exponent=1, unserved_cost=2))
    assert result.objective == 7 and "to serve nobody would cost 4" in result.notes[0]


def test_a_setting_turns_one_cover_into_the_other(tmp_path):
    keys = 'problem = "cover"\nwithin = 4\np = 1'
    assert qb.solve(case(tmp_path, keys)).objective == 12
    assert qb.solve(case(tmp_path, keys, share=0.9)).solution["open_names"] == ["B", "C"]
    assert qb.solve(case(tmp_path, keys, p=2, max_opening_cost=3)).objective == 13
    assert (
        "no site can serve customer 'far' within 4;"
        in qb.solve(case(tmp_path, keys, share=1)).notes[0]
    )
    assert "leave out customer 'far'" in qb.solve(case(tmp_path, keys, share=0.99)).notes[0]
    assert "costs 3 to open" in qb.solve(case(tmp_path, keys, p=2, max_opening_cost=2)).notes[0]


def test_a_centre_breaks_ties_by_the_mean_distance(tmp_path):
    result = qb.solve(case(tmp_path, 'problem = "center"\np = 2'), heuristics="none")
    assert (result.objective, result.solution["open_names"]) == (40, ["A", "C"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('problem = "cover"\np = 1', "'within' is missing"),
        ('problem = "cover"\nwithin = 1\np = 1\nshare = 1', "not both"),
        ('problem = "cover"\nwithin = 1\nshare = 95', "share is 95"),
        ('problem = "centre"\np = 4', "at most the number of sites, 3"),
        ('problem = "ufl"\ncost_per_km = 1\nexponent = 2\nunserved_cost = 1', "exponent = 1"),
        ('problem = "pmedian"\np = 1\ncost_per_km = 1\nunserved_cost = -1', "unserved_cost is -1"),
        ('problem = "cfl"\ncost_per_km = 1\ncapacity = 9\nsingle_source = "yes"', "true or false"),
    ],
)
def test_bad_keys_are_refused(tmp_path, keys, cause):
    with pytest.raises(qb.InputError, match=cause):
        case(tmp_path, keys)


def test_what_has_no_proof_is_refused_up_front(tmp_path):
    split = qb.generate("cfl", sites=4, customers=5)
    for problem in (
        qb.generate("centre", sites=5, p=2),
        qb.Cover(distances=[[1.0]], within=2, share=0.5),
        dataclasses.replace(split, single_source=True),
        dataclasses.replace(split, min_load=1),
    ):
        with pytest.raises(qb.InputError, match="no proof is possible"):
            qb.solve(problem, proof=tmp_path / "proof.npz")


def test_a_proof_of_a_cover_does_not_pass_for_a_wider_one(tmp_path):
    problem, path = qb.generate("cover", sites=30, p=3), tmp_path / "proof.npz"
    result = qb.solve(problem, proof=path, gap=0)
    assert qb.check(problem, result, path) == result.objective
    with pytest.raises(qb.InvalidSolution, match="rejected"):
        qb.check(dataclasses.replace(problem, within=23), result.solution, path)


@pytest.mark.parametrize("seed", range(4))
def test_squared_flows_may_go_unserved(seed, tmp_path):
    drawn = qb.generate("cfl", sites=4, customers=5, seed=seed, exponent=2, ratio=1.2)
    problem = dataclasses.replace(drawn, opening_cost=drawn.opening_cost / 50, unserved_cost=3)
    model = qb.Model()
    y, x = model.binary("y", 4), model.continuous("x", (4, 5), lower=0, upper=1)
    model.add(x.sum(axis=0) <= 1)
    model.add(x @ problem.demand <= problem.capacity * y)
    model.add(y.sum() >= 1)
    left = 3 * (problem.demand.sum() - (x @ problem.demand).sum())
    model.minimise(problem.opening_cost @ y + (problem.service_cost * x**2).sum() + left)
    known = pytest.approx(qb.solve(model, gap=1e-7).objective, rel=1e-6)
    result = qb.solve(problem, gap=1e-7, heuristics="none", proof=tmp_path / "proof.npz")
    assert (
        result.solution["unserved"] and qb.check(problem, result, tmp_path / "proof.npz") == known
    )


def test_constraints_on_flows_and_on_who_is_covered():
    whole = qb.CFL([1, 1], 5, [1, 1], [[1, 4], [3, 1]], single_source=True, min_open=2)
    flow = whole.variables["flow"]
    assert qb.solve(whole, constraints=[flow[0, 0] == flow[0, 1]]).solution["assignment"] == [1, 1]
    cover = qb.Cover(distances=np.eye(2), demand=[1, 2], within=0, p=1)
    assert qb.solve(cover, constraints=[cover.variables["covered"][0] >= 1]).objective == 1
    assert qb.solve(cover, constraints=[cover.variables["covered"][1] <= 0]).objective == 1


def test_the_questions_about_san_francisco():
    with open(data_file("san-francisco/questions.csv")) as file:
        for row in csv.DictReader(file):
            given = (setting.split("=") for setting in row["set"].split())
            settings = {key: value == "true" or float(value) for key, value in given}
            problem = qb.read(data_file("san-francisco/questions.toml"), row["problem"], **settings)
            assert qb.solve(problem).objective == pytest.approx(float(row["optimum"]), rel=1e-4)


def test_a_graph_file_is_read_as_a_centre():
    assert qb.solve(qb.read(data_file("pmedian/pmed2.txt"), "center")).objective == 98


def test_an_experiment_sweeps_a_cover(tmp_path):
    case(tmp_path, 'problem = "cover"\nwithin = 4\np = 1')
    (tmp_path / "plan.toml").write_text(
        'start_from_optimum = true\n[[instances]]\nfiles = "case.toml"\nsweep = { p = [1, 2] }\n'
        '[configurations.dual]\n[configurations.lp]\nrelaxation = "linear"'
    )
    runs = qb.experiment(tmp_path / "plan.toml", tmp_path / "out").runs
    assert sorted(run["objective"] for run in runs) == [12, 12, 13, 13]
