"""The live page without a browser: its server, what its controls solve, and its charts."""

import socket
import threading
import time
import urllib.request

import numpy as np
import pytest

from equilibrium import InputError, Linear, Market, PiecewiseLinear, solve
from scenarios import WhatIf, example_market, load_scenario
from simulator import simulate

pytest.importorskip("dash")

from scenarios.explorer import page
from scenarios.explorer.app import create_app
from scenarios.explorer.server import guard, open_server
from scenarios.explorer.session import Job, Session
from scenarios.explorer.winners import run_map, winners_chart


@pytest.fixture(scope="module")
def bundled():
    return Session(load_scenario())


def test_the_server_listens_on_loopback_and_names_a_port_in_use(bundled):
    with open_server(create_app(bundled), 0) as server:
        assert server.socket.getsockname()[0] == "127.0.0.1"
        threading.Thread(target=server.handle_request, daemon=True).start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{server.port}/", timeout=30) as answer:
            assert "default-src 'self'" in answer.headers["Content-Security-Policy"] and b'="http' not in answer.read()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"--port.*in use"):
        open_server(create_app(bundled), taken.getsockname()[1])


def test_other_sites_are_refused(bundled):
    guard(app := create_app(bundled))
    client = app.server.test_client()

    def status(**headers):
        return client.get("/_dash-layout", headers=headers).status_code

    assert status(Host="127.0.0.1:80") == status(Host="localhost:81", Origin="http://localhost:81") == 200
    assert status(Host="other.example") == status(Host="localhost.other.example") == 403
    assert status(Host="localhost:81", Origin="http://other.example") == status(Origin="null") == 403


def test_a_missing_extra_is_named(pacelab, monkeypatch):
    monkeypatch.setattr("scenarios.commands.explore._NEEDS", ("no_such_library",))
    assert 'pip install ".[explore]"' in pacelab("explore", code=2).stderr


def test_sliders_are_in_the_money_of_the_market_that_runs():
    session = Session(load_scenario(horizon=10_000))
    controls = {"format": "first-price", "reserve": 0.002, "budgets": {"2": 9.0}}
    market = example_market().with_impressions(10_000)
    expected = market.replace(reserve=0.002, budgets=np.where(np.arange(8) == 2, 9, market.budgets))
    assert session.changed(controls).market.budgets == pytest.approx(expected.budgets)
    assert session.solve(controls).multipliers == pytest.approx(solve(expected).multipliers)


def test_budgets_by_period_move_together(write):
    write("log.csv", "a,b\n1.5,2\n2.5,1\n1.5,3\n4.5,1\n")
    listed = 'advertisers = [{ name = "a", budgets = [1, 3] }, { name = "b", budget = 1 }]'
    session = Session(load_scenario(write("s.toml", f'log = {{ path = "log.csv", period_rows = 2 }}\n{listed}')))
    assert session.changed(session.start | {"budgets": {"0": 4}}).conditions.campaign("a").budgets == (2, 6)


def test_the_table_follows_the_hour_and_names_the_limit_that_binds(write):
    listed = '{ name = "a", budget = 100, daily_budget = 2, valuation = { knots = [0, 1], values = [1, 1] } }'
    text = f"impressions = 40\ntraffic.profile = {[1] * 24 + [3] * 24}\nadvertisers = [{listed}]"
    session = Session(load_scenario(write("s.toml", text)))

    def row(hour, budget):
        result = WhatIf(session.original, session.solve(session.start | {"budgets": {"0": budget}}))
        head, body = page.advertiser_table(result, [0], hour, session.scenario.conditions).children
        cells = (cell.children for cell in body.children[0].children)
        return dict(zip((one.children for one in head.children.children), cells))

    assert (row(1, 200)["Multiplier at hour 1"], row(30, 200)["Multiplier at hour 30"]) == (["0.2"], ["0.06667"])
    assert (row(30, 200)["Limit at hour 30"], row(30, 1)["Limit at hour 30"]) == ("daily budget of 2", "budget")
    assert row(1, 1)["Utility in all"] == ["40"] and "at most 2 a day" in str(
        page.budget_sliders(session, [0], session.start)
    )


def finished(job):
    while job.running:
        time.sleep(0.01)
    return job


def test_a_run_finishes_stops_or_says_why_not():
    session = Session(load_scenario(horizon=5_000))
    done = finished(Job.begin(session, session.start, {"sda": "sda"}))
    assert (done.stage, done.share, list(done.comparison.runs)) == ("Finished.", 1, ["sda"])
    assert "did you mean 'sda'" in finished(Job.begin(session, session.start, {"x": "sdaa"})).stage
    endless = Session(load_scenario(horizon=10**10))
    (job := Job.begin(endless, endless.start, {"sda": "sda"})).stop.set()
    assert finished(job).stage == "Stopped." and job.comparison is None


def test_one_feature_shows_the_allocation_with_names_as_text():
    lines = PiecewiseLinear.through([0, 1], [[1, 0], [0, 1]])
    figure, _ = winners_chart(solve(Market([1, 1], lines, names=["<b>a", "b"])), [0], 0)
    assert figure["data"][-1]["text"] == [["&lt;b&gt;a"] * 200 + ["b"] * 200]
    assert [trace["name"] for trace in figure["data"][:-1]] == ["highest of the others", "&lt;b&gt;a", "reserve"]


def test_two_features_make_a_map():
    answer = solve(Market([1, 1], lambda theta: theta, features=[None, None]), samples=1024)
    owners = winners_chart(answer, [0, 1], 0)[0]["data"][0]["text"]
    assert (owners[0][-1], owners[-1][0]) == ("advertiser-1", "advertiser-2")


def test_an_exact_map_has_polygons_with_stripes_where_they_are_shared():
    market = Market([2.75, 8.25, 2], Linear([[1, 0], [2, 0], [0, 1]]), impressions=50_000)
    areas = dict.fromkeys(market.names, 0)
    for trace in winners_chart(answer := solve(market), [0, 1, 2], 0)[0]["data"]:
        if "fill" in trace:
            areas[trace["name"]] += (
                np.dot(trace["x"][:-1], trace["y"][1:]) - np.dot(trace["x"][1:], trace["y"][:-1])
            ) / 2
    assert list(areas.values()) == pytest.approx([0.75 / 4, 0.75 * 3 / 4, 0.25], abs=0.01)
    cells, *borders = run_map(simulate(market, "equilibrium", 1), answer, [0, 1, 2])["data"]
    assert (cells["text"][0][-1], cells["text"][-1][0], len(borders)) == ("advertiser-2", "advertiser-3", 3)
    assert [np.mean(np.array(cells["text"]) == name) for name in areas] == pytest.approx(list(areas.values()), abs=0.02)


def test_three_exact_features_are_drawn_by_bid():
    _, *bars = winners_chart(solve(Market([1, 3], Linear([[1, 1, 1], [2, 2, 2]]))), [0, 1], 0)[0]["data"]
    assert [bar["y"] for bar in bars] == [pytest.approx([0.25] * 50), pytest.approx([0.75] * 50)]


def test_a_table_is_drawn_from_unsold_to_dearest():
    answer = solve(Market([9, 9], [[5, 0], [0, 2], [0.5, 0.5]], utility="quasilinear", reserve=1))
    bid, first, others = (np.array(trace["y"]) for trace in winners_chart(answer, [0], 0)[0]["data"])
    assert np.c_[bid, first, others][[5, 25, 45]].tolist() == [[0, 0, 0], [2, 0, 1], [5, 1, 0]]
