"""Flights and days are set against the log's own clock."""

from datetime import datetime

import pandas as pd
import pytest

from equilibrium import InputError
from scenarios import change_scenario, load_scenario
from simulator import simulate

MOMENTS = pd.to_datetime(["2024-05-01 18:00", "2024-05-01 23:00", "2024-05-02 01:00", "2024-05-03 20:00"])
ZONED = MOMENTS.tz_localize("Asia/Tokyo")


def log_at(times):
    return pd.DataFrame({"timestamp": times, "oak": 1.0})


def flight(scenario):
    return scenario.conditions.campaign("oak").start, scenario.conditions.campaign("oak").stop


@pytest.mark.parametrize(
    "times",
    [
        MOMENTS,
        ZONED,
        MOMENTS.strftime("%d.%m.%Y %H:%M"),
        ZONED.strftime("%Y-%m-%dT%H:%M%z"),
        MOMENTS.strftime("%Y%m%d%H%M%S"),
        (MOMENTS - datetime(1970, 1, 1)).total_seconds(),
        (MOMENTS - datetime(1899, 12, 30)).total_seconds() / 86400,
    ],
)
@pytest.mark.parametrize(
    ("dates", "hours"),
    [
        ("2024-05-01 22:00,2024-05-03 00:00", (4, 30)),
        ("2024-05-02,2024-05-02", (6, 30)),
        ("20240502,20240502", (6, 30)),
        ("05/02/2024,05/30/2024", (6, 702)),
        ("45414,45414", (6, 30)),
        ("1,50000", (1, 50_000)),
        ("2024-04-01,", (0, None)),
        ("2.5,2024-05-02 06:00", (2.5, 12)),
    ],
)
def test_dates_of_a_flight(times, dates, hours, write):
    budgets = write("budgets.csv", f"advertiser,budget,start,stop\noak,1,{dates}\n")
    assert flight(load_scenario(log_at(times), budgets)) == pytest.approx(hours)


def test_a_date_with_a_zone_of_its_own_and_typed_dates(write):
    budgets = write("budgets.csv", "advertiser,budget,start\noak,1,2024-05-01T12:00Z\n")
    assert flight(load_scenario(log_at(ZONED), budgets)) == (3, None)
    typed = pd.DataFrame({"name": ["oak"], "budget": 1, "from": datetime(2024, 5, 2), "to": datetime(2024, 5, 2)})
    scenario = load_scenario(log_at(MOMENTS), typed, columns={"start": "from", "stop": "to"})
    assert flight(scenario) == flight(change_scenario(scenario, {"advertisers.oak.budget": 2})) == (6, 30)


@pytest.mark.parametrize(
    ("times", "dates", "message"),
    [
        ([0, 1, 2, 3], "2024-05-02,", "start is a date, but there is no log with dates"),
        (MOMENTS, "2024-04-01,2024-04-30", "outside the log, which runs from 2024-05-01 18:00 to 2024-05-03 20:00"),
        (MOMENTS, "02/05/2024,", "--dates dmy or --dates mdy"),
        (MOMENTS, "08:00,", "has times with no date"),
    ],
)
def test_a_flight_that_cannot_be_placed_is_refused(times, dates, message, write):
    with pytest.raises(InputError, match=message):
        load_scenario(log_at(times), write("budgets.csv", f"advertiser,budget,start,stop\noak,1,{dates}\n"))


@pytest.mark.parametrize("times", [MOMENTS, ZONED])
@pytest.mark.parametrize(("days", "wins", "note"), [(None, 2, "at 18:00"), ("midnight", 3, "at midnight")])
def test_where_days_begin(times, days, wins, note, write):
    budgets = write("budgets.csv", "advertiser,budget,daily_budget\noak,9,1\n")
    scenario = load_scenario(log_at(times), budgets, days=days, utility="quasilinear")
    assert f"Days begin {note}" in " ".join(scenario.notes)
    assert simulate(scenario.market, "unpaced", conditions=scenario.conditions).wins.tolist() == [wins]


def test_flights_and_periods_move_with_midnight(write):
    budgets = write("budgets.csv", "advertiser,budget,start\noak,1,2024-05-02\n")
    scenario = load_scenario(log_at(MOMENTS).assign(period=[1, 1, 2, 2]), budgets, days="midnight")
    assert (scenario.conditions.times.tolist(), scenario.conditions.periods.tolist()) == ([18, 23, 25, 68], [0, 25])
    assert flight(scenario) == (24, None)
