import numpy as np
import pytest
from scipy import stats

import quadbnb as qb
from quadbnb.experiments.analysis.means import ratio_interval, shifted_geometric_mean
from quadbnb.experiments.folder import Folder


def test_without_a_shift_it_is_the_paired_t_interval_of_the_logarithms():
    own, base = np.random.default_rng(0).lognormal(4, 1, (2, 9))
    expected = np.exp(stats.ttest_rel(np.log(own), np.log(base)).confidence_interval())
    assert ratio_interval([*own], [*base], 0, range(9)) == pytest.approx(expected)
    repeated = [np.repeat(values, 5).tolist() for values in (own, base, range(9))]
    assert ratio_interval(*repeated[:2], 0, repeated[2]) == pytest.approx(expected)


def test_it_covers_the_true_ratio_19_times_in_20():
    rng = np.random.default_rng(1)

    def sample(instances):
        size, effect = rng.normal(4, 1, (instances, 1)), rng.normal(-0.5, 0.3, (instances, 1))
        noise = rng.normal(0, 0.4, (2, instances, 3))
        return [np.exp(v).ravel().tolist() for v in (size + effect + noise[0], size + noise[1])]

    top, bottom = (shifted_geometric_mean(values, 10) for values in sample(100_000))
    ends = [ratio_interval(*sample(8), 10, np.repeat(range(8), 3)) for _ in range(1000)]
    assert 930 <= sum(low <= top / bottom <= high for low, high in ends) <= 970


def study(path, **nodes):
    """One instance, with these nodes for each configuration and seed."""
    folder, runs = Folder(path), []
    for name, counts in nodes.items():
        for seed, count in enumerate(counts):
            fields = {"objective": 1.0, "bound": 1.0, "nodes": count, "seconds": 1.0}
            result = qb.Result(problem="ufl", status=qb.Status.OPTIMAL, **fields)
            folder.save_run(f"{len(runs)}", {"status": "optimal", "result": result.to_dict()})
            runs.append(["<i>", name, seed, f"{len(runs)}"])
    entry = {"name": "<i>", "problem": "ufl", "maximise": False, "tolerances": [1e-9, 0]}
    entry |= dict.fromkeys(("sweep", "known_objective", "optimum_run"))
    index = {"name": "", "baseline": "base", "start_from_optimum": False, "instances": [entry]}
    folder.save_index(index | {"shifts": {"nodes": 0, "seconds": 1}, "runs": runs})
    return qb.read_experiment(path)


def test_seeds_that_changed_nothing_are_named_and_give_no_interval(tmp_path):
    outcome = study(tmp_path, base=[108] * 4, same=[54] * 4, moved=[27, 108, 27, 108])
    lines = {line.split()[0]: line for line in outcome.table().splitlines() if line}
    assert "[" not in lines["same"] and "0.500  [0.140, 1.79]" in lines["moved"]
    said = "no difference to the nodes of 'base' on 1 of 1 instances; 'same' on 1 of 1 instances."
    for text in (str(outcome), outcome.table("spread"), outcome.table("nodes")):
        assert said in text
    marked = [line.endswith("no difference") for line in outcome.table("spread").splitlines()]
    assert marked[4:7] == [True, True, False]
    assert "[0.140, 1.79]" in outcome._repr_html_()
