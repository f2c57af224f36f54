"""Arguments that are swapped, or of the wrong kind, get an input error and write nothing."""

import itertools

import pytest

import quadbnb as qb

CALLS = {
    "read": ("path",),
    "read_result": ("path",),
    "read_sensitivity": ("path",),
    "read_experiment": ("path",),
    "solve": ("problem",),
    "sensitivity": ("problem",),
    "search_tree": ("result",),
    "check": ("problem", "result"),
    "write": ("path", "problem"),
    "write_tree": ("path", "result"),
    "write_cuts": ("path", "result"),
    "write_report": ("path", "problem", "result"),
    "write_solution": ("path", "problem", "result"),
}


@pytest.fixture(scope="module")
def values():
    problem = qb.generate("ufl", sites=3, customers=4)
    result = qb.solve(problem, record=True)
    return {"path": "out.csv", "problem": problem, "result": result, "none": None, "number": 1}


@pytest.mark.parametrize("name", CALLS)
def test_every_wrong_order_of_arguments_is_an_input_error(name, values, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kinds in itertools.product(values, repeat=len(CALLS[name])):
        if kinds != CALLS[name]:
            with pytest.raises(qb.InputError, match="expected a|out.csv: cannot be read"):
                getattr(qb, name)(*(values[kind] for kind in kinds))
    assert not list(tmp_path.iterdir())


def test_a_path_in_place_of_what_it_holds_names_the_reader():
    with pytest.raises(qb.InputError, match=r"a problem, not a path; use quadbnb\.read$"):
        qb.solve("plant.json")
    with pytest.raises(qb.InputError, match=r"a result, not a path; use quadbnb\.read_result$"):
        qb.search_tree("result.json")
