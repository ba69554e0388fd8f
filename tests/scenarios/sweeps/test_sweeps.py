import html
import importlib
import json
import os
import signal
import sys
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from equilibrium import InputError, SolveError
from scenarios import compare, load_scenario, run_scenario, run_sweep, verdict
from scenarios.sweeps.grid import expand
from scenarios.sweeps.workers import Task, local, worker_count
from simulator import solve_reference

MARKET = """
[[advertisers]]
name = "a"
budget = 300
valuation = { knots = [0, 1], values = [1, 3] }
[[advertisers]]
name = "b"
budget = 500
valuation = { knots = [0, 1], values = [2, 1] }
"""
GRID = '[sweep]\nseed = [1, 2]\npolicy = ["sda", "pid"]\n"auction.reserve" = [0.0, 1.0]\n'
SMALL = f"impressions = 1000\n{MARKET}{GRID}"
BUDGETS = "advertiser,budget\na,300\nb,500\n"
WAITING = """
import os, time

class Waiting:
    def start(self, brief):
        while os.path.exists("wait") and os.path.isdir("out/cells") and len(os.listdir("out/cells")) >= 2:
            time.sleep(0.05)
        return 0.5
"""


def test_a_sweep_gives_the_rows_of_single_runs_whatever_the_workers(write, pacelab, request):
    pacelab("sweep", write("s.toml", SMALL), "--out", "two", "--workers", 2)
    request.getfixturevalue("here")
    done = run_sweep("s.toml", "one", workers=1)
    assert (done.ran, done.solved, done.failures) == (8, 2, {})
    single = compare(load_scenario("s.toml").market.replace(reserve=1), ["pid"], [2]).advertisers
    swept = done.results.query("policy == 'pid' and seed == 2 and `auction.reserve` == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(swept, single.assign(**{"auction.reserve": 1.0}), check_exact=True)
    assert Path("one/results.csv").read_bytes() == Path("two/results.csv").read_bytes()
    page = Path("two/report.html").read_text("utf-8")
    assert "By auction.reserve" in page and page.index("the reference</t") < page.index("pid</t")
    best = done.summary.groupby("policy")["distance"].mean().idxmin()
    assert f"Over all settings: {best} " in page


@pytest.mark.parametrize("setting", ['auction.format = "vcg"\nimpressions = 3000', "", "log.period_rows = 100"])
def test_a_sweep_has_the_verdict_and_the_rows_of_a_run(setting, write, here, request):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.integers(1, 4, 400), "b": rng.integers(1, 4, 400)})
    write("log.csv", (rows.set_axis(["value", "price"], axis=1) if "period" in setting else rows).to_csv(index=False))
    budgets = 'budget_share = "1/4"' if "period" in setting else f'advertisers = "{write("b.csv", BUDGETS)}"'
    policies = 'seeds = 3\npolicy = ["pid", "equilibrium", "sda", "unpaced"]'
    text = f'log.path = "log.csv"\n{setting}\n{budgets}\n{policies}\n[sweep]\nticks = [50]'
    done = run_sweep(write("s.toml", text), "out")
    comparison = run_scenario(load_scenario("s.toml", ticks=50), "run")
    assert f"Over all settings: {verdict(comparison)}" in html.unescape(Path("out/report.html").read_text("utf-8"))
    pd.testing.assert_frame_equal(done.summary.drop(columns="ticks"), comparison.summary)
    assert ("equilibrium" in done.summary) == ("vcg" in setting), "only this market has several equilibria"
    request.getfixturevalue("no_page")
    again = run_sweep("s.toml", "out")
    assert (done.ran, again.ran) == (12, 0) and again.summary.equals(done.summary)


def test_only_what_is_missing_or_stale_is_run_again(write, here, no_page):
    write("log.csv", "a,b\n1,2\n2,1\n")
    assert run_sweep(write("s.toml", 'log = "log.csv"\n[sweep]\nseed = [1, 2]'), "out", workers=1).ran == 2
    next(Path("out/cells").iterdir()).write_text("{ damaged")
    more = run_sweep(write("s.toml", 'log = "log.csv"\n[sweep]\nseed = [1, 2, 3]'), "out", workers=1)
    assert (more.ran, more.reused, more.solved) == (2, 1, 0)
    write("log.csv", "a,b\n1,2\n4,1\n")
    changed = run_sweep("s.toml", "out", workers=1)
    assert (changed.ran, changed.reused) == (3, 0)
    assert changed.results["equilibrium_multiplier"][0] == pytest.approx(1 / 4)


def test_any_change_of_the_scenario_changes_its_cells(write):
    texts = [SMALL, SMALL.replace("300", "301"), "ticks = 7\n" + SMALL, "hard_budgets = false\n" + SMALL]
    keys = [cell.key for text in texts for cell in expand(Path(write("s.toml", text))).cells]
    assert len(set(keys)) == len(keys) == 32


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_a_stopped_sweep_resumes(stop, write, start, wait_for, here, no_page, own_modules):
    """The third cell waits, so that the signal always finds the sweep under way."""
    write("s.toml", f"impressions = 1000\nseeds = 16\n{MARKET}[sweep]\nticks = [10, 20]\n")
    write("waiting.py", WAITING), write("wait", "")
    flags = "--out", "out", "--workers", "1", "--policy", "waiting:Waiting"
    process = start("-m", "scenarios", "sweep", "s.toml", *flags)
    wait_for(lambda: len(list(Path("out/cells").glob("*.json"))) >= 2)
    process.send_signal(getattr(signal, stop))
    assert process.wait(60) in (130, -9)
    stored = len(list(Path("out/cells").glob("*.json")))
    Path("wait").unlink(), importlib.invalidate_caches()
    done = run_sweep("s.toml", "out", policies=[importlib.import_module("waiting").Waiting])
    assert (done.reused, done.ran, done.solved) == (stored, 32 - stored, 0) and done.ran


def test_a_failing_cell_loses_no_other(write, pacelab, here):
    sweep = '[sweep]\n"advertisers.a.budget" = [100, -1]\n"advertisers.b.start" = [0, 99]'
    result = pacelab("sweep", write("s.toml", f"impressions = 1000\n{MARKET}{sweep}"), "--out", "out", code=1)
    assert "-1 is negative" in result.stderr and "starts at hour 99" in result.stderr
    assert pd.read_csv("out/results.csv")["budget"].tolist() == [100, 500]
    assert len(json.loads(Path("out/sweep.json").read_bytes())["failures"]) == 3


def test_a_task_that_kills_its_process_loses_no_other():
    tasks = deque([Task("before", abs, (-1,)), Task("fatal", os._exit, (1,)), Task("after", abs, (-2,))])
    with local(2) as workers:
        assert {key: result for key, result, _ in workers.drain(tasks)} == {"before": 1, "fatal": None, "after": 2}


def test_windows_takes_no_more_workers_than_a_pool_allows(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(128), raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert worker_count(None) == worker_count(61) == 61
    with pytest.raises(InputError, match="61"):
        worker_count(62)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
@pytest.mark.slow
def test_ctrl_c_while_workers_start_prints_no_traceback(write, start, wait_for):
    process = start("-m", "scenarios", "sweep", write("s.toml", SMALL), "--out", "out", "--workers", "2")
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    wait_for(lambda: any("numpy" in Path(f"/proc/{one}/maps").read_text() for one in children.read_text().split()))
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(120) == 130
    assert process.log.read_text().splitlines() == ["0 of 8 cells done", "Interrupted."]


def test_each_seeds_hindsight_market_is_solved_once(write, here, no_page):
    done = run_sweep(write("s.toml", f"hindsight = true\n{SMALL}"), "out", workers=1)
    assert (done.ran, done.solved, done.solved_in_hindsight) == (8, 2, 4)
    single = compare(load_scenario("s.toml").market, ["sda", "pid"], [1, 2], hindsight=True).summary
    swept = done.summary.query("`auction.reserve` == 0")
    assert swept["hindsight_distance"].tolist() == pytest.approx(single["hindsight_distance"].tolist())


def test_the_reference_is_that_of_each_cells_auction_unless_it_is_steady(write, here):
    write("log.csv", "a,b\n10,4\n")
    top = 'log = "log.csv"\nhorizon = 200\nutility = "quasilinear"\nadvertisers_file = "b.csv"\n'
    write("b.csv", "advertiser,budget\na,5\nb,100\n")
    write("s.toml", f'{top}[sweep]\n"auction.format" = ["first-price", "second-price"]')
    # Paying its bid, the first spends its 5 at a multiplier of a half. Paying 4, it needs no pacing.
    for reference, multipliers in ((None, [0.5, 1]), ("steady", [0.5, 0.5])):
        results = run_sweep("s.toml", "out", reference=reference).results.query("advertiser == 'a'")
        assert results["equilibrium_multiplier"].tolist() == pytest.approx(multipliers)


@pytest.mark.parametrize("unsolved", [[0.0], [0.0, 1.0]])
def test_cells_without_a_reference_are_still_ranked(unsolved, write, here, monkeypatch):
    def solve(market, *setting, **options):
        if market.reserve in unsolved and options["reference"] == "exact":
            raise SolveError("none was found")
        return solve_reference(market, *setting, **options)

    monkeypatch.setattr("scenarios.analysis.references.solve_reference", solve)
    done = run_sweep(write("s.toml", SMALL), "out")
    assert done.summary["distance"].isna().sum() == 4 * len(unsolved) and not done.failures
    page = Path("out/report.html").read_text("utf-8")
    assert "has a price regret of" in page and f"{4 * len(unsolved)} of 8 cells have no reference" in page


def test_a_market_is_shared_only_by_cells_with_one_reference(write):
    def markets(sweep):
        return len(
            {cell.setting.reference_key for cell in expand(Path(write("s.toml", f"{MARKET}[sweep]\n{sweep}"))).cells}
        )

    assert markets('ticks = [5, 6]\nreport_delay = [0, 1]\npolicy = ["sda", "pid"]\nseed = [1, 2]') == 1
    assert markets('noise = [0, 1]\n"auction.format" = ["first-price", "gsp"]\nreference = ["exact", "steady"]') == 8


@pytest.mark.parametrize(
    ("top", "sweep", "message"),
    [
        ("", "", r"no \[sweep\] table"),
        ("", "seed = 3", "expected a list"),
        ("", "seed = [1, 1]", "share a seed"),
        ("seeds = 2", "seed = [1, 2]", "share a seed"),
        ("", "ticks = [5, 5]", "listed twice"),
        ("", '"auction.reserv" = [1]', "did you mean 'reserve'"),
        ("", '"advertisers.c.budget" = [1]', "no entry 'c'"),
        ("", "\n".join(f"{key} = {list(range(1, 100))}" for key in ("seed", "ticks", "duration")), "past the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_sweep_is_refused_at_once(top, sweep, message, write):
    with pytest.raises(InputError, match=message):
        run_sweep(write("s.toml", f"{top}\n{MARKET}[sweep]\n{sweep}"), "out")
    assert not Path("out").exists()
