"""Flights and days are set against the log's own clock."""

import io
import json
from datetime import date, datetime

import openpyxl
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


def test_a_typed_date_beside_a_time_keeps_its_last_day(write):
    rows = [["name", "budget", "stop"], ["oak", 1, date(2024, 5, 2)], ["elm", 1, datetime(2024, 5, 2, 9)]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    zoned = pd.DataFrame(rows[1:], columns=rows[0])
    zoned["stop"] = pd.to_datetime(zoned["stop"]).dt.tz_localize("Asia/Tokyo")
    for times, budgets in ((MOMENTS, write("budgets.xlsx", saved.getvalue())), (ZONED, zoned)):
        campaigns = load_scenario(log_at(times).assign(elm=2.0), budgets).conditions.campaigns
        assert (campaigns["oak"].stop, campaigns["elm"].stop) == (30, 15)


@pytest.mark.parametrize(
    "headings",
    [
        "start_date,end_date",
        "Start date,End date",
        "start,stopDate",
        "startDate,end",
        "Starts,Ends",
        "flight_start,end_time",
    ],
)
@pytest.mark.parametrize("day", ["2024-05-02", "20240502"])
def test_other_headings_for_the_dates_of_a_flight(headings, day, write):
    budgets = write("budgets.csv", f"advertiser,budget,{headings}\noak,1,{day},{day}\n")
    assert flight(load_scenario(log_at(MOMENTS), budgets)) == (6, 30)


def test_dates_beside_a_log_without_any(write):
    budgets = write("budgets.csv", "advertiser,budget,start,stop\noak,1,2024-05-02,2024-05-02\n")
    with pytest.raises(InputError, match="--column start=none --column stop=none"):
        load_scenario(log_at([0, 1, 2, 3]), budgets)
    assert flight(load_scenario(log_at([0, 1, 2, 3]), budgets, columns={"start": "none", "stop": "none"})) == (0, None)
    export = write("export.csv", "advertiser,budget,start_date,end_date\noak,1,2024-05-02,2024-05-02\n")
    scenario = load_scenario(log_at([0, 1, 2, 3]), export)
    assert flight(scenario) == (0, None) and "dates were left out" in " ".join(scenario.notes)
    with pytest.raises(InputError, match="start is a date"):
        load_scenario(log_at([0, 1, 2, 3]), export, columns={"start": "start_date"})


@pytest.mark.parametrize("word", ["Ongoing", "No end date"])
def test_a_word_among_dates_is_no_date(word, write):
    budgets = write("budgets.csv", f"advertiser,budget,End date\noak,1,{word}\nelm,1,2024-05-02\n")
    scenario = load_scenario(log_at(MOMENTS).assign(elm=2.0), budgets)
    assert (flight(scenario), scenario.conditions.campaign("elm").stop) == ((0, None), 30)
    assert f"{word} was read as no stop" in " ".join(scenario.notes)


@pytest.mark.parametrize(("start", "hours", "wins"), [("2024-05-02", 48, 2), ("2024-05-03", 72, 1)])
def test_a_flight_on_the_last_day_of_a_log_of_dates(start, hours, wins, write, pacelab):
    budgets = write("budgets.csv", f"advertiser,budget,start,stop\noak,9,{start},2024-05-03\n")
    log = write("log.csv", "date,oak\n2024-05-01,1\n2024-05-02,1\n2024-05-03,1\n")
    scenario = load_scenario(log, budgets, utility="quasilinear")
    assert scenario.conditions.hours == hours
    assert simulate(scenario.market, "unpaced", conditions=scenario.conditions).wins.tolist() == [wins]
    solved = json.loads(pacelab("solve", "log.csv", "--budgets", "budgets.csv", "--json").stdout)
    assert solved["advertisers"][0]["value"] == pytest.approx(wins)


def test_a_flight_that_starts_with_the_last_row_needs_a_duration(write):
    budgets = write("budgets.csv", "advertiser,budget,start\noak,1,2024-05-03 20:00\n")
    with pytest.raises(InputError, match="--set duration=HOURS"):
        load_scenario(log_at(MOMENTS), budgets)
    assert flight(load_scenario(log_at(MOMENTS), budgets, duration=51)) == (50, None)


def test_a_date_as_a_setting_is_refused_in_plain_words(pacelab, write):
    write("log.csv", "timestamp,oak\n2024-05-01 08:00,1\n2024-05-03 08:00,2\n")
    error = pacelab("solve", "log.csv", "--set", "advertisers.oak.start=2024-05-02", code=2).stderr
    assert "not 2024-05-02; only a table of budgets" in error


@pytest.mark.parametrize(
    ("heading", "stops"), [("stop", pd.to_datetime(["2024-05-02", None])), ("end_date", [45414, None])]
)
def test_an_open_ended_flight_in_a_frame(heading, stops):
    budgets = pd.DataFrame({"name": ["oak", "elm"], "budget": 1, heading: stops})
    campaigns = load_scenario(log_at(MOMENTS).assign(elm=2.0), budgets).conditions.campaigns
    assert (campaigns["oak"].stop, campaigns["elm"].stop) == (30, None)
