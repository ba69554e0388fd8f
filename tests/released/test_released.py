"""A program written for an earlier release runs unchanged, with the same results."""

import json
from pathlib import Path

import pytest

from tests.released import program, second_program

RECORDS = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def record(request):
    return json.loads(request.param.read_text("utf-8"))


def test_every_name_takes_the_arguments_that_it_took(record):
    today = program.interface()
    for name, parameters in record.items():
        if isinstance(parameters, str):
            now = today[name].split()
            positional = [one for one in parameters.split() if one[0] != "*"]
            assert now[: len(positional)] == positional, name
            assert {one.lstrip("*") for one in parameters.split()} <= {one.lstrip("*") for one in now}, name


@pytest.mark.parametrize(("written", "release"), [(program, "a47fd4f"), (second_program, "cf2dd6f")], ids=["1", "2"])
def test_the_results_are_the_same(written, release):
    """Each program is held to the record of its release, and of every later one."""
    found = written.results()
    records = [json.loads(path.read_text("utf-8")) for path in RECORDS]
    assert found.keys() <= records[[path.stem for path in RECORDS].index(release)].keys()
    for record in records:
        for name in found.keys() & record.keys():
            assert found[name] == pytest.approx(record[name], rel=1e-7, abs=1e-9), name
