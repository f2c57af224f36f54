import numba
import numpy as np
from numba.core.compiler import Flags
from numba.core.types.functions import BaseFunction

from bnb.kernels import inference, kernel


def test_the_options_read_as_numba_reads_them():
    flags = Flags()
    flags.nrt, flags.fastmath = True, {"reassoc"}
    usual = flags.values()
    with inference.remembered_types():
        assert flags.values() == usual


def test_numba_is_left_as_it_was():
    before = BaseFunction.get_call_type, Flags.values
    with inference.remembered_types(), inference.remembered_types():
        assert BaseFunction.get_call_type is not before[0]
    assert (BaseFunction.get_call_type, Flags.values) == before


def test_a_strict_kernel_gets_no_answer_that_was_meant_for_a_loose_one(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @kernel(allocates=True, fastmath={"nnan"})
    def loose(x):
        return np.isclose(x, x, 1e-5, 1e-8, False)

    @kernel(allocates=True)
    def strict(x):
        return np.isclose(x, x, 1e-5, 1e-8, False)

    assert loose(1.0)
    assert not strict(np.nan)
