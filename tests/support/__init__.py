"""Helpers that the tests share."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

import quadbnb as qb

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("QUADBNB_DATA", ROOT.parent / "shared" / "data"))


def data_file(name):
    """A benchmark file; skips the test where the data is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in the benchmark data; set QUADBNB_DATA")
    return DATA / name


class RandomBranching:
    name = "random"

    def choose(self, point, candidates):
        return int(point.context.rng.choice(candidates))


def random_ufl(seed, scale=1.0, most_sites=7, **extra):
    """Small, and by turns plain, tied, with zero costs, or with costs of very different sizes."""
    rng = np.random.default_rng(seed)
    sites, customers = rng.integers(2, most_sites + 1), rng.integers(1, 7)
    opening, service = rng.uniform(0, 8, sites), rng.uniform(0.1, 30, (sites, customers))
    if seed % 4 == 1:
        opening, service = np.ceil(opening / 4), np.ceil(service / 10)
    if seed % 4 == 2:
        opening[rng.random(sites) < 0.3] = 0
        service[rng.random(service.shape) < 0.2] = 0
    if seed % 4 == 3:
        service *= 10.0 ** rng.integers(-1, 3, service.shape)
    return qb.UFL(opening * scale, service * scale, **extra)


def ufl_solutions(problem):
    fewest, most = problem.open_range
    for count in range(fewest, most + 1):
        for sites in itertools.combinations(range(problem.sites), count):
            yield {"open": list(sites)}


def ufl_optimum(problem, allowed=lambda sites: True):
    """By enumeration; infinite if nothing is allowed."""
    solutions = (s for s in ufl_solutions(problem) if allowed(set(s["open"])))
    return min(map(problem.evaluate, solutions), default=np.inf)


def hard_ufl(sites=30, customers=70, seed=1):
    """Each customer has three cheap sites, at random: a weak root bound, and so a real tree."""
    rng = np.random.default_rng(seed)
    dear = rng.random((sites, customers)).argsort(axis=0) >= 3
    service = rng.uniform(0, 2, dear.shape) + 60 * dear
    return qb.UFL(rng.uniform(40, 44, sites), service, exponent=1)


def run_cli(*arguments):
    """The command line in this process; returns its exit status."""
    from quadbnb.cli import main

    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code
