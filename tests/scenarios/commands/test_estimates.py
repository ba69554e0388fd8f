"""Each command works where the reference is an estimate, and says that it is one."""

import json
from pathlib import Path

import pytest

from tests.large_markets import search_market

SCENARIO = """
utility = "quasilinear"
advertisers = "budgets.csv"
log = "log.csv"
policy = ["pid", "equilibrium"]
seeds = 1
auction = { format = "second-price" }
"""


@pytest.fixture(autouse=True)
def files(write):
    market = search_market(0, 3000)
    bids = market.valuations.values[:2000].tocoo()
    rows = (f"{row},a{i},{bid}" for row, i, bid in zip(bids.row, bids.col, bids.data))
    write("log.csv", "\n".join(["impression,advertiser,value", *rows]))
    write("budgets.csv", "\n".join(["advertiser,budget", *(f"a{i},{1 + i % 5}" for i in set(bids.col))]))
    write("s.toml", SCENARIO)


def test_solve(pacelab):
    answer = json.loads(pacelab("solve", "s.toml", "--json", "--tolerance", "1e-4").stdout)
    proof = answer["certificate"]
    assert answer["estimate"] and proof["of_revenue"] and proof["budget"] + proof["mispricing"] <= 1e-4
    shown = pacelab("solve", "s.toml").stdout
    assert "of revenue (tolerance 0.001)" in shown and "at target" not in shown
    assert "tolerance: expected a share" in pacelab("solve", "s.toml", "--tolerance", "0", code=2).stderr


def test_run(pacelab, monkeypatch):
    # Writing the trajectories of so many advertisers would take most of the time.
    monkeypatch.setattr("scenarios.reports.run_report.csv_bytes", lambda table: b"")
    pacelab("run", "s.toml", "--hindsight", "--tolerance", "0.002")
    report = Path("results/report.html").read_text()
    assert "the reference is an estimate" in report and "a tolerance of 0.002 of revenue" in report
    assert "evenly spaced sample" not in report


def test_what_if(pacelab):
    assert "These are estimates" in pacelab("what-if", "s.toml", "--set", "auction.reserve=0.3").stdout


def test_sweep(pacelab, write, here):
    write("s.toml", SCENARIO + "[sweep]\ntolerance = [0.001, 0.0001]\n")
    assert "2 market(s) solved" in pacelab("sweep", "s.toml", "--out", "swept", "--workers", "1").stdout
    assert "the reference is an estimate" in Path("swept/report.html").read_text()
