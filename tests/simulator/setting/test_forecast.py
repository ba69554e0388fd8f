"""What policies are told of a log in advance."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from equilibrium import InputError, Market
from scenarios import compare
from simulator import Campaign, Conditions, Simulation, policy_names, simulate, solve_reference

ROWS, BUDGETS = 1500, "advertiser,budget\na,10\nb,20\n"
PAST_DAYS = {"periods": [0, 24, 48], "duration": 72, "forecast": "past"}
CAMPAIGNS = {
    "a": Campaign(daily_budget=20, noise=0.2),
    "b": Campaign(start=3, stop=55, report_delay=0.5, target_cost=0.8, top_ups=[(20, 5)]),
}
SETTINGS = {
    "one period": (np.array, {}),
    "days across periods": (np.array, {"periods": [0, 15, 30, 45], "campaigns": CAMPAIGNS}),
    "sparse": (sparse.csr_array, {"periods": [0, 20, 40], "campaigns": CAMPAIGNS}),
}


def log(seed, first=0.0):
    """The third advertiser values nothing early on."""
    rng = np.random.default_rng(seed)
    times = np.sort(first + (60 - first) * rng.beta(1, 1 + seed, ROWS))
    return times, rng.random((ROWS, 3)) * (1 + seed) * (times[:, None] > [0, 0, 8]), rng.random(ROWS) * 0.3


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("policy", [name for name in policy_names() if name != "equilibrium"])
def test_under_past_later_rows_change_nothing_earlier(policy, setting, tmp_path):
    (table, settings), rows, cut = SETTINGS[setting], log(0), 450
    other = [np.concatenate([own[:cut], new[cut:]]) for own, new in zip(rows, log(2, rows[0][cut]))]

    def trace(times, values, prices, forecast):
        conditions = Conditions(60, times=times, prices=prices, ticks=40, forecast=forecast, **settings)
        market = Market([30, 25, 40], table(values), names=list("abc"))
        simulate(market, policy, 1, conditions=conditions, trace=tmp_path / "trace.parquet")
        return pd.read_parquet(tmp_path / "trace.parquet")

    first, second = trace(*rows, "past"), trace(*other, "past")
    assert first[:cut].equals(second[:cut]) and not first[cut:].equals(second[cut:])
    if policy not in ("fixed", "unpaced", "throttle"):
        assert not trace(*rows, "exact")[:cut].equals(trace(*other, "exact")[:cut])


def opened(times, **settings):
    values = np.arange(len(times) * 2).reshape(-1, 2) * [1, 0]
    return Simulation(Market([100, 100], values), "fixed", conditions=Conditions(times=times, **settings))


def planned(simulation, hours):
    return [(simulation.advance(hour), simulation.status(0).planned)[1] for hour in hours]


MORNINGS = np.r_[np.linspace(0, 11.99, 3000), np.linspace(12, 23.99, 1000)]


def test_the_brief_has_the_first_100_rows_and_later_periods_follow_the_earlier():
    simulation = opened(np.r_[MORNINGS, 24 + MORNINGS[::4], 48 + np.linspace(0, 24, 100)], **PAST_DAYS)
    seen, unseen = simulation.briefs
    assert (seen.mean_value, unseen.mean_value) == pytest.approx((99, 49.5), rel=0.011)
    assert seen.forecast.share([12, 36]) == pytest.approx([1 / 6, 1 / 2])
    assert planned(simulation, [12, 36, 60]) == pytest.approx([50, 75, 75], abs=0.5)


@pytest.mark.parametrize(("forecast", "without"), [("exact", 75), ("past", 50)])
def test_a_profile_beside_times_is_the_forecast(forecast, without):
    settings = {"duration": 24, "forecast": forecast}
    assert planned(opened(MORNINGS, **settings), [12]) == pytest.approx([without], abs=0.1)
    assert planned(opened(MORNINGS, profile=[1] * 12 + [4] * 12, **settings), [12]) == pytest.approx([20])


def test_the_forecast_changes_neither_the_impressions_nor_the_reference():
    times, values, _ = log(1)
    market, campaigns = Market([30, 25, 40], values), Campaign(daily_budget=15)
    ways = [{}, {"forecast": "past"}, {"profile": [1, 5]}]
    for order in ("logged", "resampled"):
        each = [Conditions(60, times=times, order=order, campaigns=campaigns, **way) for way in ways]
        assert len({simulate(market, "fixed", 1, conditions=one).spend.tobytes() for one in each}) == 1
        assert len({solve_reference(market, conditions=one).multipliers.tobytes() for one in each}) == 1


def test_a_comparison_says_what_was_told(pacelab, write, folder):
    times, values, _ = log(1)
    notes = compare(Market([30, 25, 40], values), conditions=Conditions(times=times)).notes
    assert any("the log's own traffic" in note and "over all rows" in note for note in notes)
    pd.DataFrame({"hour": times, "a": values[:, 0], "b": values[:, 1]}).to_csv("log.csv", index=False)
    pacelab("run", "log.csv", "--column", "time=hour", "--forecast", "past", "--budgets", write("b.csv", BUDGETS))
    assert "on the first 100 rows" in (folder / "results/report.html").read_text("utf-8")
    with pytest.raises(InputError, match="forecast"):
        Conditions(forecast="future")
