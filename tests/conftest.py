import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from scenarios.commands.app import app

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# As in the `pacelab` command: the libraries make so many lasting objects that the usual rate of collecting is slow.
gc.set_threshold(200_000, 10, 100)
# Each worker has one core, so BLAS's own threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Fill Numba's cache before any workers start, since each would otherwise compile the same kernels."""
    if getattr(session.config.option, "numprocesses", None):
        script = Path(__file__).with_name("warm_up.py")
        for process in [subprocess.Popen([sys.executable, script, part]) for part in ("solvers", "simulator")]:
            process.wait()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def write(folder):
    """Write text or bytes to a file in the working folder, and return its name."""

    def write(name, content):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture
def pacelab(folder):
    """Run the command line in the working folder, and check its exit code."""

    def pacelab(*arguments, code=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return pacelab


@pytest.fixture
def first_sample(monkeypatch):
    """Keep estimates at their first sample, whatever its error."""
    monkeypatch.setattr("equilibrium.solvers.sampled.MOST_ROWS", 2**16)


@pytest.fixture
def drawn(sketched):
    """Ask for this to have reports draw their figures."""


@pytest.fixture
def sketched():
    """Ask for this to have a run's report build its figures, with their captions, and write them as empty files."""


@pytest.fixture(autouse=True)
def undrawn(request, monkeypatch):
    """Leave figures out of reports, since they take most of a small run's time."""
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr("scenarios.reports.html_page.render", lambda figure: {"png": b"", "pdf": b""})
    if "sketched" not in request.fixturenames:
        monkeypatch.setattr("scenarios.reports.run_report.figure_sections", lambda *_: ())
