"""A run of each problem with a tree to stop in, or to share among workers."""

import os
import time

import numpy as np

import quadbnb as qb
from tests.support import hard_ufl


def maximised_model():
    rng, model = np.random.default_rng(0), qb.Model()
    x = model.integer("x", 12, 0, 3)
    model.add(rng.integers(20, 60, (3, 12)) @ x <= 333)
    model.maximise(rng.integers(40, 60, 12) @ x - x @ x)
    return model


def evaluating(parent):
    """A worker's service."""
    return lambda text: eval(text, {"os": os, "time": time, "parent": parent})


RUNS = {
    "ufl": (hard_ufl, {}),
    "ufl-benders": (lambda: hard_ufl(14, 30), {"relaxation": "benders"}),
    "ufl-depth": (hard_ufl, {"node_selection": "depth-first"}),
    "balanced": (lambda: qb.generate("balanced", sites=8, customers=20), {}),
    "pmedian": (lambda: qb.generate("pmedian", sites=14, p=4), {"relaxation": "rlt"}),
    "qap": (lambda: qb.generate("qap", size=8), {}),
    "qmst": (lambda: qb.generate("qmst", vertices=8), {}),
    "minlp": (maximised_model, {}),
}
