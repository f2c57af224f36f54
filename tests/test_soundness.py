"""A slice of bench/soundness.py: small models in random units, against enumeration."""

from dataclasses import replace

import pytest

import quadbnb as qb
from bench.soundness_models import exactness, integer
from bench.soundness_models.judging import (
    FAMILIES,
    FIRST_EXACT,
    FIRST_INDEFINITE,
    FIRST_INTEGER,
    FIRST_NONCONVEX,
    FIRST_ON_OFF,
    build,
    run,
)


@pytest.mark.parametrize("family", range(len(FAMILIES)), ids=[f.__name__ for f in FAMILIES])
def test_no_answer_is_wrong_and_all_are_proven(family):
    for seed in range(family, 8 * len(FAMILIES), len(FAMILIES)):
        trial = build(seed)
        assert run(trial, trial.options, seconds=60) == ("proven", ""), seed


@pytest.mark.parametrize("family", integer.FAMILIES)
def test_the_methods_of_long_runs_prove_the_optimum(family):
    first, step = FIRST_INTEGER + integer.FAMILIES.index(family), len(integer.FAMILIES)
    for seed in range(first, first + 12 * step, step):
        trial = build(seed)
        assert run(trial, trial.options, seconds=60) == ("proven", ""), seed


def test_the_rounding_that_a_fixed_column_leaves_in_a_side_does_not_force_a_switch_on():
    trial = build(FIRST_INTEGER + 3590)
    assert trial.family == "fixed_charges" and "fixed variable" in trial.case.traits
    assert run(trial, trial.options, seconds=60) == ("proven", "")


@pytest.mark.parametrize("seed", [216, 250, 284, 692])
def test_a_big_m_does_not_make_a_free_columns_coefficient_noise(seed):
    trial = replace(build(FIRST_EXACT + seed), grown=0)
    assert trial.family == "robust_trend"
    assert run(trial, trial.options, seconds=60) == ("proven", "")


def test_no_answer_is_wrong_on_hostile_numbers_and_nine_in_ten_are_proven():
    seeds = range(FIRST_EXACT, FIRST_EXACT + 3 * len(exactness.FAMILIES))
    found = {t.seed: run(t, t.options | {"node_limit": 200}, 60) for t in map(build, seeds)}
    assert not {seed: cause for seed, (verdict, cause) in found.items() if verdict == "wrong"}
    assert sum(verdict == "proven" for verdict, _ in found.values()) >= 0.9 * len(seeds)


@pytest.mark.parametrize("seed", [4260, 4294, 4430, 7432, 7660])
def test_parallel_rows_and_tiny_units_do_not_turn_a_small_miss_into_another_answer(seed):
    trial = build(FIRST_EXACT + seed)
    assert trial.family in ("padded_rows", "map_discs")
    assert run(trial, trial.options, seconds=60) == ("proven", "")


def test_what_huge_costs_leave_in_tiny_units_is_not_taken_for_zero():
    trial = build(FIRST_EXACT + 5271)
    assert trial.family == "cancelling_costs"
    assert run(trial, trial.options, seconds=60)[0] != "wrong"


def test_a_miss_in_the_last_digits_gains_nothing_from_huge_costs():
    trial = build(FIRST_EXACT + 7583)
    assert trial.family == "cancelling_costs"
    assert qb.solve(trial.model, **trial.options).objective == trial.optimum


def test_squares_that_are_nearly_dependent_in_their_continuous_columns():
    trial = build(FIRST_EXACT + 8781)
    assert trial.family == "sheared"
    assert run(trial, trial.options, seconds=60) == ("proven", "")
    program = trial.model.program.multiplied_out()
    expanded = qb.Model.from_program(replace(program, source=None))
    result = qb.solve(expanded, **trial.options)
    assert result.status == "unproven" and (result.bound is None or result.bound <= trial.optimum)


def test_a_row_whose_columns_are_all_zero_may_keep_a_rounded_side():
    trial = build(FIRST_INDEFINITE + 1057)
    assert trial.options["relaxation"] == "sdp" and "fixed variable" in trial.case.traits
    assert run(trial, trial.options, seconds=60) == ("proven", "")


def test_the_fallback_branches_below_a_split_on_the_count():
    trial = build(FIRST_ON_OFF + 420)
    assert trial.options["relaxation"] == "perspective"
    assert run(trial, trial.options, seconds=60) == ("proven", "")


def test_a_fixed_columns_rounding_does_not_keep_a_switch_from_being_off():
    trial = build(FIRST_ON_OFF + 2367)
    assert trial.options["relaxation"] == "perspective" and "fixed variable" in trial.case.traits
    assert run(trial, trial.options, seconds=60) == ("proven", "")


def test_bounds_that_cross_by_rounding_do_not_empty_a_node():
    trial = build(FIRST_NONCONVEX + 3524)
    assert trial.family == "integer_curves"
    assert run(trial, trial.options, seconds=60) == ("proven", "")
