import pickle

import pytest

import quadbnb as qb
from quadbnb.experiments import publishing
from quadbnb.experiments.execution import executors


@pytest.fixture
def solved(monkeypatch):
    """Solves in this process and draws nothing. Holds the options of each solve."""
    calls = []

    def attempt(token, job, instance):
        calls.append(pickle.loads(job.options) | job.extra)
        try:
            result = qb.solve(pickle.loads(instance), **calls[-1])
        except qb.PluginError as error:
            return {"status": "error", "message": f"PluginError: {error}", "machine": {}}
        return {"status": result.status.value, "result": result.to_dict(), "machine": {}}

    monkeypatch.setattr(executors, "attempt", attempt)
    monkeypatch.setattr(publishing, "FIGURES", {})
    return calls
