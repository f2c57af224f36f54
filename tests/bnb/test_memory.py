import gc

import pytest

import quadbnb as qb
from bnb.memory import FULL_COLLECTION_EVERY
from tests.support import random_ufl


def test_a_solve_puts_the_collectors_settings_back_even_if_it_fails():
    before, during = gc.get_threshold(), []

    def fail(event):
        qb.solve(random_ufl(1))
        during.append(gc.get_threshold())
        raise ValueError

    with pytest.raises(qb.PluginError):
        qb.solve(random_ufl(0), callbacks=[fail])
    assert during == [(*before[:2], FULL_COLLECTION_EVERY)]
    assert gc.get_threshold() == before
