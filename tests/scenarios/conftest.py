import contextlib
import pickle
from types import SimpleNamespace

import pytest

from scenarios.sweeps.code_version import code_digest
from scenarios.sweeps.workers import Outcome, perform


@pytest.fixture
def here(monkeypatch):
    """Do a local sweep's tasks in this process, which saves the seconds that a worker takes to start."""

    def drain(queue):
        while queue:
            task = queue.popleft()
            yield Outcome(task.key, *perform(pickle.dumps(task), code_digest()))

    pool = contextlib.nullcontext(SimpleNamespace(drain=drain))
    monkeypatch.setattr("scenarios.sweeps.sweep.local", lambda count: pool)
    # A worker keeps importing users' modules from the text that it was sent, and later tests must not.
    monkeypatch.setattr("scenarios.sweeps.local_modules._importer.sources", {})
