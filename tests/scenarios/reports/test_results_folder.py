import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from equilibrium import InputError
from scenarios.reports.results_folder import ResultsFolder
from simulator.files import replacing

OLD = {"report.html": b"old", "table.csv": b"old", "figures/gone.png": b"old"}
NEW = {"report.html": b"new", "table.csv": b"new", "figures/come.png": b"new"}
SMALL = ("run", "--impressions", 2000, "--policy", "sda")
SCRATCH = ".pacelab-0123456789abcdef.partial"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def contents(folder="out"):
    return {path.relative_to(folder).as_posix(): path.is_dir() or path.read_bytes() for path in Path(folder).rglob("*")}


def publish(files, **subject):
    ResultsFolder("out", "run.json", subject).publish(files, {})
    return contents()


def fail_at(step, monkeypatch, failure):
    """Call `failure` in place of the `step`th call that changes the disk."""
    calls = itertools.count()
    for name, real in (("replace", os.replace), ("fsync", os.fsync)):

        def call(*arguments, real=real):
            return failure() if next(calls) == step else real(*arguments)

        monkeypatch.setattr(os, name, call)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", range(13))
def test_a_failure_at_any_step_leaves_the_earlier_results(step, error, folder, monkeypatch):
    before = publish(OLD)

    def fail():
        raise error

    fail_at(step, monkeypatch, fail)
    with pytest.raises(type(error)) as caught:
        publish(NEW)
    assert contents() == before
    if isinstance(error, OSError):
        assert Path(caught.value.filename) in [Path("out", name) for name in (*OLD, *NEW, "run.json", "")]


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("step", range(13))
def test_a_kill_at_any_step_mixes_nothing_and_the_next_command_restores_all(step, folder, monkeypatch):
    before = publish(OLD)
    if not (child := os.fork()):
        try:
            fail_at(step, monkeypatch, lambda: os._exit(9))
            publish(NEW)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    seen = {name: content for name, content in contents().items() if not name.startswith(".")}
    assert b"new" not in seen.values() or b"old" not in seen.values()
    assert "run.json" not in seen or seen == before
    with ResultsFolder("out", "run.json").held():
        pass
    assert contents() == before


@posix
@pytest.mark.parametrize(
    ("flags", "limit", "name"), [([], 20_000, ".csv"), (["--trace"], 5000, "trace-policy-1-seed-1.parquet")]
)
def test_a_full_disk_names_the_file_and_loses_nothing(flags, limit, name, pacelab):
    import resource

    pacelab(*SMALL, "--out", "out", *flags)
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        message = pacelab(*SMALL, "--seed", 2 - len(flags), "--out", "out", *flags, code=2).stderr.splitlines()[-1]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert message.startswith("Error: out/") and message.endswith(f"{name}: File too large") and "/." not in message
    assert contents() == before


def test_a_second_command_is_refused_while_the_first_lives_and_clears_up_after_its_death(folder):
    script = (
        "from scenarios.reports.results_folder import *\n"
        "with ResultsFolder('out', 'study.json').held() as scratch, replacing(Path('out/trace.parquet')) as partial:\n"
        "    scratch.write('big', b'big'), partial.write_text('big'), print(flush=True), input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="another pacelab command is writing there"):
            publish(NEW)
        with replacing(Path("out/mine")) as partial:
            partial.write_text("mine")
        assert list(contents().values()).count(b"big") == 2
        first.kill()
    assert set(publish(NEW)) == {*NEW, "figures", "run.json", "mine"}


@posix
def test_a_forked_child_does_not_keep_the_lock_of_its_killed_parent(folder):
    script = (
        "from simulator.files import *\n"
        "with locked(Path('out/.pacelab.lock')):\n"
        "    os.fork() or print(flush=True), os.read(0, 1), os._exit(0)"
    )
    Path("out").mkdir()
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        with pytest.raises(InputError, match="another pacelab command is writing there"):
            publish(NEW)
        parent.kill(), parent.wait()
        assert set(publish(NEW)) == {*NEW, "figures", "run.json"}


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_results_are_written_and_no_scratch_folder_is_taken_for_abandoned(code, write, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    write(f"out/{SCRATCH}/new/big", "big")
    assert set(publish(NEW)) == {*NEW, "figures", "run.json", SCRATCH, f"{SCRATCH}/new", f"{SCRATCH}/new/big"}


@posix
def test_links_in_place_of_a_scratch_folder_or_the_lock_are_not_followed(write):
    write("mine/new/notes", "mine"), Path("out").mkdir()
    before = contents("mine")
    Path("out", SCRATCH).symlink_to("../mine")
    publish(OLD)
    Path("out/.pacelab.lock").symlink_to("../mine/new/notes")
    with pytest.raises(OSError, match="out"):
        publish(NEW)
    assert contents("mine") == before and Path("out/.pacelab.lock").is_symlink()


def test_results_that_appeared_meanwhile_are_kept(folder):
    theirs = publish(OLD)
    shutil.move("out", "elsewhere")
    ours = ResultsFolder("out", "run.json")
    with pytest.raises(InputError, match="meanwhile"), ours.held():
        shutil.copytree("elsewhere", "out", dirs_exist_ok=True)
        ours.publish(NEW, {})
    assert contents() == theirs


def test_only_the_results_of_another_scenario_are_replaced_with_a_note(pacelab):
    said = ["replaces the earlier results" in pacelab(*SMALL, "--seed", seed).stderr for seed in (1, 1, 2)]
    assert said == [False, False, True]
    assert json.loads(Path("results/run.json").read_bytes())["scenario"]["seed"] == 2


def test_hidden_files_that_are_not_ours_are_kept(write):
    names = [".stranger.partial/notes", ".download.partial", ".pacelab-mine.partial/new/notes", SCRATCH]
    kept = [write(f"out/{name}", "PAR1") for name in names]
    publish(NEW)
    assert all(Path(name).exists() for name in kept)
