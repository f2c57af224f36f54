"""A slice of bench/soundness.py: small models in random units, against enumeration."""

import pytest

from bench.soundness_models.judging import FAMILIES, build, run


@pytest.mark.parametrize("family", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_no_answer_is_wrong_and_all_are_proven(family):
    for seed in range(family, 8 * len(FAMILIES), len(FAMILIES)):
        trial = build(seed)
        assert run(trial, trial.options, seconds=60) == ("proven", ""), seed
