"""The checker trusts nothing: neither the proof, nor the solver, nor floating point."""

import ast
import dataclasses
import io
import itertools
import pkgutil
import shutil
import subprocess
import sys
import zipfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import quadbnb as qb
from bnb.problems.pairs import geometry
from quadbnb.proofs import checker
from tests.support import ROOT
from tests.support.proofs import KINDS, SumBranching, arrays_of, branching_problem, verdict_of

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def enumerated_optimum(problem):
    if problem.kind == "balanced":
        choices = itertools.product(range(problem.sites), repeat=problem.customers)
        solutions = ({"open": sorted(set(sites)), "assignment": sites} for sites in choices)
    else:
        solutions = filter(None, problem.candidates())
    values = []
    for solution in solutions:
        try:
            values.append(problem.evaluate(solution))
        except qb.InvalidSolution:
            continue
    return min(values)


def corrupt(proof, optimum, rng):
    """A copy with one fault. Most also claim too much, and hide the plan that would belie it."""
    proof = {key: array.copy() for key, array in proof.items()}
    numbers, listed, splits = proof["numbers"], proof["certificates"], proof["splits"]
    which, fault = rng.integers(len(listed)), rng.integers(9)
    span = slice(listed[:which, 2].sum(), listed[: which + 1, 2].sum())
    if fault == 0:
        proof["numbers"], proof["certificates"] = (
            np.delete(numbers, span),
            np.delete(listed, which, 0),
        )
    elif fault == 1 and len(splits):
        splits[rng.integers(len(splits)), rng.integers(3)] += rng.choice([-9, -1, 1, 2])
    elif fault == 2 and len(splits):
        proof["splits"] = np.delete(splits, rng.integers(len(splits)), 0)
    elif fault == 3:
        listed[which, rng.integers(2)] = rng.integers(2 * len(splits) + 2)
    elif fault == 4:
        numbers[rng.integers(len(numbers))] = rng.choice([np.nan, np.inf, -np.inf, 1e308, 1e129])
    elif fault == 5:
        numbers[rng.integers(len(numbers), size=3)] *= rng.choice([-1, 0, 1.5, 1e9, -1e17, 1e100])
    elif fault == 6:
        numbers[span] *= np.where(numbers[span] % 1, rng.choice([-1, 1.01, 2, 1e16]), 1)
    elif fault == 7:
        proof["whole"] = ~proof["whole"]
    if fault == 8 or rng.random() < 0.7:
        excess = rng.choice([1e-13, 1e-9, 1e-4, 0.01, np.inf, np.nan], p=[0.2] * 4 + [0.1] * 2)
        proof["bound"] = optimum * (1 + excess)
        del proof["open"]
    return proof


@pytest.mark.parametrize("kind", KINDS)
def test_no_corruption_confirms_a_bound_above_the_optimum(kind, path):
    """1,050 in all."""
    problem, rng, outcomes = branching_problem(kind, 3, 7), np.random.default_rng(0), set()
    optimum = enumerated_optimum(problem)
    branching = SumBranching() if kind == "ufl-2" else None
    qb.solve(problem, proof=path, gap=0, heuristics="none", branching=branching)
    proof = arrays_of(path)
    for _ in range(150):
        np.savez(memory := io.BytesIO(), **corrupt(proof, optimum, rng))
        path.write_bytes(memory.getvalue())
        try:
            assert verdict_of(problem, path).lower <= optimum
            outcomes.add("harmless")
        except checker.Rejected:
            outcomes.add("rejected")
    assert outcomes == {"harmless", "rejected"}


@pytest.mark.parametrize(
    ("kind", "relaxation"),
    [
        ("ufl-1", "location.dual:Dual"),
        ("ufl-2", "ufl.perspective:Perspective"),
        ("cfl-1", "cfl.lagrangian:Lagrangian"),
        ("balanced", "balanced.lagrangian:Lagrangian"),
        ("pmedian-pairs", "engines.sdp.relaxation:SdpRelaxation"),
    ],
)
def test_a_relaxation_that_overstates_its_bound_is_caught(kind, relaxation, path, monkeypatch):
    owner = pkgutil.resolve_name(f"relaxations.{relaxation}")
    honest = owner.solve

    def overstating(self, node):
        outcome = honest(self, dataclasses.replace(node, cutoff=node.cutoff / 1.01))
        outcome.bound *= 1.01
        outcome.x, outcome.solutions = None, ()  # or a plan would cap the bound
        return outcome

    problem = branching_problem(kind, 2, 12)
    monkeypatch.setattr(owner, "solve", overstating)
    result = qb.solve(problem, proof=path, heuristics="none", node_limit=1)
    with pytest.raises(qb.InvalidSolution, match="not shown to reach the bound"):
        qb.check(problem, result, proof=path)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "balanced"])
def test_a_proof_stands_or_falls_on_the_numbers(kind, path):
    problem = branching_problem(kind, 3)
    result = qb.solve(problem, proof=path, gap=0)
    closed = 1.0 - problem.values(result.solution, "open")
    for rise in (0.37, 1e12):
        dearer = dataclasses.replace(problem, opening_cost=problem.opening_cost + rise * closed)
        assert verdict_of(dearer, path) == verdict_of(problem, path)
    cheaper = dataclasses.replace(problem, opening_cost=problem.opening_cost * (1 - closed))
    assert qb.solve(cheaper).objective < result.bound
    with pytest.raises(checker.Rejected, match="not shown"):
        verdict_of(cheaper, path)


def test_rounding_cannot_be_used_to_gain_a_bound(path):
    """In floating point, the price 2^60 + 256 less the site's gain comes to 256, and not 129."""
    problem = qb.UFL([0], [[129.5]], exponent=1)
    qb.solve(problem, proof=path)
    forged = arrays_of(path) | {"bound": 130.0, "certificates": [[0, 0, 2]]}
    del forged["open"]
    np.savez(path, **forged | {"numbers": [0, 2.0**60 + 256]})
    with pytest.raises(checker.Rejected, match="not shown"):
        verdict_of(problem, path)


def test_the_interval_holds_the_optimum_in_exact_arithmetic(path):
    for seed in range(1, 30, 3):
        problem = branching_problem("ufl-2", seed, 4)
        opening, service = problem.opening_cost, problem.service_cost
        sets = (list(s) for k in range(1, 5) for s in itertools.combinations(range(4), k))
        optimum = min(
            sum(map(Fraction, opening[s]))
            + sum(1 / sum(1 / Fraction(q) for q in own) for own in service[s].T)
            for s in sets
        )
        qb.solve(problem, proof=path, gap=0)
        lower, upper, _ = verdict_of(problem, path)
        assert Fraction(lower) <= optimum <= Fraction(upper)


def test_choices_of_sites_and_of_users_match_enumeration(monkeypatch):
    rng, choices = np.random.default_rng(0), np.array([*np.ndindex(*[2] * 7)])

    def least(totals, allowed):
        sides = [[allowed & (choices[:, i] == t) for i in range(7)] for t in (0, 1)]
        return np.where(sides, totals, np.inf).min(axis=2)

    for _ in range(40):
        value, size = rng.integers(-5, 9, 7) * 1.0, rng.integers(1, 9, 7) * 1.0
        (fewest, most), need = np.sort(rng.integers(0, 8, 2)), float(rng.integers(0, size.sum()))
        counts, loads, totals = choices.sum(axis=1), choices @ size, choices @ value
        exact = least(totals, (fewest <= counts) & (counts <= most))
        bound, given = checker.by_count(value, fewest, most)
        assert bound == exact.min() and given == pytest.approx(exact)
        exact = least(totals, loads >= need)
        assert (checker.by_cover(value, size, need)[1] == exact).all()
        with monkeypatch.context() as patch:
            patch.setattr(checker, "MOST_STATES", 3)
            assert (checker.by_cover(value, size, need)[1] <= exact).all()
        price, loads = size * rng.uniform(-1.9, 1, 7), loads + 2
        best = (loads**2 / 15 - 2 * loads - choices @ price)[loads <= 15].min()
        found = [checker.best_users(size, price, 2, 15, 15, states) for states in (0, 2, 99)]
        assert max(found) <= best == pytest.approx(found[-1], abs=1e-9)


def test_geodesics_agree_with_pyproj_to_a_millimetre():
    rng = np.random.default_rng(0)
    ends = np.vstack((rng.uniform([-180, -90], [180, 90], (300, 2)), [[0, 0], [9, 0], [0, 90]]))
    for start in ends[-12:]:
        exact = geometry.between(start, ends, geographic=True)
        found = checker.geodesic(start, ends)
        assert abs(found - exact)[exact < 18_500].max() < 1e-6
        assert (found[exact >= 18_500] > 18_000).all() and found.max() < 20_100


def test_it_runs_alone_on_the_stored_sample(tmp_path):
    source = Path(checker.__file__)
    nodes = list(ast.walk(ast.parse(source.read_text())))
    imported = [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    imported += [name.name for n in nodes if isinstance(n, ast.Import) for name in n.names]
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"numpy"}
    command = [sys.executable, "-I", shutil.copy(source, tmp_path), SAMPLES / "instance.npz"]
    done = subprocess.run([*command, SAMPLES / "proof.npz"], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:39]) == (0, "confirmed: the optimum lies in [187.0, ")


def member(shape, content=b""):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(memory := io.BytesIO(), header)
    return memory.getvalue() + content


def test_a_damaged_file_is_rejected_with_the_cause(path, capsys):
    content, proof = (SAMPLES / "proof.npz").read_bytes(), arrays_of(SAMPLES / "proof.npz")

    def complaint():
        assert checker.main([str(SAMPLES / "instance.npz"), str(path)]) == 1
        return capsys.readouterr().out

    assert "cannot be read" in complaint()
    for damaged in (b"", content[:-30], content[:900] + b"x" * 200 + content[1100:], b"{}"):
        path.write_bytes(damaged)
        assert "damaged" in complaint()
    for change, cause in [
        ({"format_version": 2}, "format_version is not 1"),
        ({"problem": "cfl"}, "no proof for ufl"),
        ({"numbers": np.array([{}], dtype=object)}, "neither numbers nor text"),
        ({"splits": np.zeros(3)}, "wrong shape"),
        ({"splits": [[1, 0, 0]]}, "precedes its node"),
        ({"splits": [[0, 0, 0], [0, 1, 0]]}, "split twice"),
        ({"bound": 188}, "less than its bound"),
        ({"open": [99]}, "open must be whole numbers"),
        ({"more": 1}, "unknown array"),
    ]:
        np.savez(path, **proof | change)
        assert cause in complaint()
    for data, cause in ((member((2**40,)), "shorter than"), (bytes(10**8), "too large")):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            archive.writestr("numbers.npy", data)
        assert cause in complaint()


def test_an_array_of_the_wrong_type_or_shape_never_ends_in_a_traceback(path):
    problem = branching_problem("cfl-1", 1, 5)
    qb.solve(problem, proof=path, constraints=[problem.variables["open"][:3].sum() <= 2])
    proof, rejected = arrays_of(path), 0
    for key, array in proof.items():
        others = ["text", np.zeros(0), array.ravel()[:-1], array[None], np.full(array.shape, -1)]
        for other in others:
            np.savez(path, **proof | {key: other})
            try:
                verdict_of(problem, path)
            except checker.Rejected:
                rejected += 1
    assert rejected > 4 * len(proof)
