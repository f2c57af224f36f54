import numpy as np
import pytest

import quadbnb as qb
from tests.support import run_cli


@pytest.mark.parametrize(("cost_class", "least"), [("a", 100), ("b", 1000), ("C", 10000)])
def test_costs_are_whole_and_fill_the_ranges_of_their_class(cost_class, least):
    problem = qb.generate("koerkel-ghosh", cost_class=cost_class)
    service, opening = problem.service_cost, problem.opening_cost
    assert (service.shape, problem.exponent) == ((250, 250), 1)
    assert np.unique(service).tolist() == list(range(1000, 2001))
    assert least <= opening.min() < 1.1 * least < 1.9 * least < opening.max() <= 2 * least
    assert problem.objective_traits().integral and (service != service.T).any()


def test_the_command_writes_the_same_symmetric_instance(tmp_path):
    path = tmp_path / "b.json"
    flags = ("--sites", 9, "--cost-class", "b", "--symmetric", "--seed", 4)
    assert run_cli("generate", "koerkel-ghosh", *flags, "-o", path) == 0
    problem = qb.generate("koerkel-ghosh", sites=9, cost_class="b", symmetric=True, seed=4)
    assert qb.read(path).fingerprint() == problem.fingerprint()
    assert (problem.service_cost == problem.service_cost.T).all()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"cost_class": "d"}, "a, b or c"), ({"symmetric": True, "customers": 3}, "250 customers")],
)
def test_bad_parameters_are_named(parameters, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.generate("koerkel-ghosh", **parameters)
