from bnb import limits
from bnb.search.plugins import Plugin


def test_the_deadline_stands_still_while_kernels_compile(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(limits.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(limits, "_compilation", limits._Compilation())
    deadline = limits.Deadline(3)
    now[0] += 1
    with limits.compiling():
        now[0] += 20
    assert (deadline.elapsed(), deadline.compile_seconds(), deadline.remaining()) == (1, 20, 2)
    now[0] += 2
    assert deadline.expired()


def test_a_plugin_is_not_charged_for_compiling(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(limits.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(limits, "_compilation", limits._Compilation())

    def first_call():
        now[0] += 1
        with limits.compiling():
            now[0] += 20

    plugin = Plugin(first_call, "heuristic", translation=None)
    plugin.call(first_call)
    assert plugin.statistics.seconds == 1
