import os
import sys

import pytest

from scenarios.reports import spare_cores
from scenarios.reports.figures.style import new_figure, render
from scenarios.reports.spare_cores import map_on_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def command(monkeypatch):
    monkeypatch.setattr("scenarios.reports.terminal.is_command", True)
    monkeypatch.setattr(spare_cores, "cores", lambda: 3)


def test_a_library_call_starts_no_process():
    assert map_on_cores(lambda item: os.getpid(), range(5)) == [os.getpid()] * 5


def test_the_command_shares_the_work_and_keeps_the_order(command):
    items, processes = zip(*map_on_cores(lambda item: (item, os.getpid()), range(7)))
    assert items == tuple(range(7)) and len(set(processes)) == 3
    assert map_on_cores(str, []) == []


def test_the_work_of_a_process_that_dies_is_done_here(command):
    here = os.getpid()
    assert map_on_cores(lambda item: item if os.getpid() == here else os._exit(1), range(5)) == list(range(5))


def test_an_error_in_another_process_is_raised_here(command):
    with pytest.raises(ZeroDivisionError):
        map_on_cores(lambda item: 1 / item, [1, 0, 2])


def test_a_figure_is_the_same_wherever_it_is_drawn(command):
    here, there = map_on_cores(render, [new_figure("A title")[0] for _ in range(2)])
    assert here == there
