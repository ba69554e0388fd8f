import json
from pathlib import Path

import pytest

from equilibrium import InputError
from scenarios import run_sweep

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_page")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
DASK = "from dask.__main__ import main; main()"
WITHOUT_PACELAB = f"import sys; sys.modules['scenarios'] = None; {DASK}"
SWEEP = 'log = "log.csv"\nhorizon = 50_000\nseeds = 6\n[sweep]\nticks = [10, 20]\n'
POLICY = "from shading import SHADE\n\nclass Shaded:\n    def start(self, brief):\n        return SHADE\n"


@pytest.fixture
def dask(start, wait_for, write, tmp_path_factory):
    """A scheduler that lacks pacelab, and whose workers run in a folder without the user's modules."""
    write("s.toml", SWEEP), write("log.csv", "a,b\n1,2\n2,1\n")
    file = Path("scheduler.json")
    scheduler = start("-c", WITHOUT_PACELAB, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    scheduler.address = json.loads(file.read_text())["address"]

    def join(program=DASK):
        flags = (*LOOPBACK, "--nthreads", "1", "--no-nanny")
        worker = start("-c", program, "worker", scheduler.address, *flags, cwd=tmp_path_factory.mktemp("worker"))
        wait_for(lambda: "Registered to" in worker.log.read_text())
        return worker

    scheduler.join = join
    return scheduler


@pytest.mark.slow
def test_a_sweep_uses_the_workers_that_have_pacelab_and_says_when_it_has_none(dask, write, pacelab, own_modules):
    write("shaded.py", POLICY), write("shading.py", "SHADE = 0.25")
    sweep = ("sweep", "s.toml", "--out", "out", "--scheduler", dask.address, "--policy", "shaded:Shaded")
    dask.join(WITHOUT_PACELAB)
    assert "pacelab is not installed there" in pacelab(*sweep, code=2).stderr
    dask.join()
    for shade in (0.25, 0.125):
        write("shading.py", f"SHADE = {shade}")
        result = pacelab(*sweep)
        assert "is left out" in result.stderr and "12 cell(s) run" in result.stdout
        assert Path("out/results.csv").read_text().count(f",{shade},") >= 24


@pytest.mark.slow
def test_lost_workers_and_a_lost_scheduler_are_reported_and_lose_no_cell(dask, monkeypatch, capfd, here):
    first, notes = dask.join(), []

    def replace_the_worker(said):
        for note in said:
            notes.append(note)
            dask.join()

    def kill(stage, share):
        if share > 0.1:
            first.kill()
        if share > 0.7:
            dask.kill(), dask.wait()

    monkeypatch.setattr("scenarios.sweeps.cluster.show_notes", replace_the_worker)
    monkeypatch.setattr("scenarios.sweeps.cluster._CONNECT_SECONDS", 5)
    with pytest.raises(InputError, match="the scheduler was lost"):
        run_sweep("s.toml", "cluster", scheduler=dask.address, progress=kill)
    assert len(notes) == 1 and "The last worker was lost" in notes[0]
    assert "Traceback" not in capfd.readouterr().err
    assert run_sweep("s.toml", "cluster", workers=1).reused >= 9
    run_sweep("s.toml", "local", workers=1)
    assert Path("cluster/results.csv").read_bytes() == Path("local/results.csv").read_bytes()
