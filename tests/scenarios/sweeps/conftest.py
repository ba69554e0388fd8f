import contextlib
import signal
import subprocess
import sys
import time
import uuid

import pytest


@pytest.fixture
def start(tmp_path):
    """Start Python in the background, with its messages in the file `log`, and make sure that it ends with the test."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, **options):
            log = tmp_path / f"{uuid.uuid4().hex}.log"
            with log.open("w") as file:
                process = subprocess.Popen([sys.executable, *arguments], stderr=file, start_new_session=True, **options)
            stack.callback(process.wait)
            stack.callback(process.kill)
            process.log = log
            return process

        yield start


@pytest.fixture
def no_page(monkeypatch):
    """Leave out a sweep's report page, which takes longer than a small sweep itself."""
    monkeypatch.setattr("scenarios.sweeps.report.sweep_page", lambda *parts: {})


@pytest.fixture
def wait_for():
    def wait_for(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait_for


@pytest.fixture
def own_modules(folder, monkeypatch):
    """Let a test import from its working folder, and forget what it imported."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name, module in list(sys.modules.items()):
        if str(folder) in repr(module):
            del sys.modules[name]


@pytest.fixture(autouse=True)
def interruptible():
    """A test run in the background ignores Ctrl-C, and would pass that on to the commands that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
