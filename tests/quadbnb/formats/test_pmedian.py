import numpy as np
import pytest

import quadbnb as qb

GRAPH = "4 5 2\n1 2 9\n2 3 0\n3 4 5\n4 4 1\n2 1 3\n"
SQUARE = "FILE: three.txt\n3 3 0\n1 10 0 4 6\n2 20 4 0 2\n3 30 6 2 0\n"


@pytest.fixture
def read(tmp_path):
    def reading(text, **settings):
        (tmp_path / "case.txt").write_text(text)
        return qb.read(tmp_path / "case.txt", **settings)

    return reading


def test_a_graph_gives_shortest_paths_and_its_last_repeated_edge_counts(read):
    problem = read(GRAPH)
    assert problem.service_cost[0].tolist() == [0, 3, 3, 8]
    assert (problem.p, problem.has_interaction) == (2, False)


def test_settings_override_a_graph(read):
    problem = read(GRAPH, p=1, first=1)
    assert (problem.p, problem.sites, problem.customers) == (1, 1, 1)


def test_a_square_file_gives_both_kinds_of_cost(read):
    problem = read(SQUARE, problem="pmedian", p=2, first=2)
    assert problem.evaluate({"open": [0, 1]}) == 10 + 20 + 4


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (SQUARE, {}, "--set p="),
        (SQUARE, {"p": 3, "first": 2}, "at most the number of sites, 2"),
        (SQUARE, {"p": 1, "first": 4}, "only 3 points"),
        ("FILE: a\n1 2 0\n1 5 1 2\n", {"p": 1}, "1 sites and 2 customers"),
        ("3 2 1\n1 2 1\n2 4 1\n", {}, "line 3: 4 is not a vertex"),
        ("3 2 1\n1 2 -1\n2 3 1\n", {}, "line 2: -1 is a negative cost"),
        ("3 2 1\n1 2 1\n2 1 1\n", {}, "no path joins vertex 1 and vertex 3"),
        ("3 2 1\n1 2 1\n", {}, "ends too early"),
        ("3000000000 1 1\n1 2 1\n", {}, "cannot connect"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, text, settings, message):
    with pytest.raises(qb.InputError, match=message):
        read(text, problem="pmedian", **settings)


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_a_generated_instance_survives_a_native_file(tmp_path, suffix):
    problem = qb.generate("pmedian", sites=6, p=5, seed=1)
    qb.write(tmp_path / f"a.{suffix}", problem)
    assert qb.read(tmp_path / f"a.{suffix}").fingerprint() == problem.fingerprint()
    part = qb.read(tmp_path / f"a.{suffix}", first=3, p=2)
    assert np.array_equal(part.interaction_cost, problem.interaction_cost[:3, :3])
    assert part.site_coordinates.shape == (3, 2)


def test_the_generator_can_draw_customers_apart_from_sites():
    problem = qb.generate("pmedian", sites=8, customers=5, interaction=0)
    assert (problem.service_cost.shape, problem.p, problem.has_interaction) == ((8, 5), 2, False)
