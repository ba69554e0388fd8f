"""However a log writes its times, they come out as the same hours."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest

from equilibrium import InputError
from scenarios import load_scenario

HOURS = [0, 2, 7, 49]
# The clocks go forward in New York between the first two.
MOMENTS = [datetime(2023, 3, 12, 6, tzinfo=UTC) + timedelta(hours=h) for h in HOURS]
NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    ("heading", "pattern"),
    [
        *(("stamp_time", form) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%y%m%d%H%M%S", "%Y%m%d%H%M%S", "%y%m%d%H%M")),
        *(("timestamp", form) for form in ("%Y%m%d%H%M%S000", "%y%m%d%H%M%S000", "%Y%m%dT%H%M%SZ", "%Y%m%d %H:%M")),
        ("hour", "%y%m%d%H"),
        *(
            ("quand", form)
            for form in ("%y-%m-%d %H:%M", "%d.%m.%y %H:%M", "%Y年%m月%d日 %H:%M", "%a, %d %b %Y %H:%M:%S GMT")
        ),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M"),
        ("clock,on", "%I:%M %p,%Y-%m-%d"),
        ("date,time", "%Y%m%d,%H%M%S"),
        ("log_date,hour", "%Y%m%d,%H"),
        ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
        ("date,seen", "%Y-%m-%d,%Y-%m-%d %H:%M"),
        ("day,hour", "%d,%H"),
        ("weekday,hour", "%a,%H"),
    ],
)
def test_stamps(heading, pattern, load):
    rows = [
        f'"{when:{pattern}}",0.5' if "%a," in pattern[:3] and "GMT" in pattern else f"{when:{pattern}},0.5"
        for when in MOMENTS
    ]
    scenario = load(" / ".join([f"{heading},oak", *rows]))
    assert (scenario.market.names, scenario.conditions.times.tolist()) == (("oak",), pytest.approx(HOURS))


@pytest.mark.parametrize(
    "zone", ["%z", " %Z", " UTC%z", " America/New_York", "%z[America/New_York]", " GMT%z (Eastern)"]
)
def test_zones(zone, load):
    rows = [f"{when.astimezone(NEW_YORK):%Y-%m-%d %H:%M:%S{zone}},1" for when in MOMENTS]
    assert load(" / ".join(["timestamp,oak", *rows])).conditions.times.tolist() == HOURS


def test_an_unknown_zone_matters_only_beside_another(load):
    log = "timestamp,oak / 2023-03-26 01:00 MEZ,1 / 2023-03-26 04:00 MEZ,1"
    assert load(log).conditions.times.tolist() == [0, 3]
    with pytest.raises(InputError, match="time zone 'MESZ' is unknown"):
        load(log.replace("04:00 MEZ", "04:00 MESZ"))


@pytest.mark.parametrize(
    ("heading", "cells", "settings"),
    [
        ("Zeit [min]", [60 * h for h in HOURS], {}),
        ("elapsed_ms", [3_600_000 * h for h in HOURS], {}),
        ("seconds", [3600 * h for h in HOURS], {}),
        ("time (days)", [h / 24 for h in HOURS], {}),
        ("time", [3600 * h for h in HOURS], {"time_format": "seconds"}),
        ("time", [f"{h}:00:00" for h in HOURS], {}),
        ("time", [pd.Timedelta(hours=h) for h in HOURS], {}),
        ("time", [f"PT{h}H" for h in HOURS], {}),
        ("time", [f"{when:%Hh %j %Y}" for when in MOMENTS], {"time_format": "%Hh %j %Y"}),
    ],
)
def test_units_and_durations(heading, cells, settings, load):
    log = " / ".join([f"{heading},oak", *(f"{cell},0.5" for cell in cells)])
    assert load(log, **settings).conditions.times == pytest.approx(HOURS)


def test_typed_durations(write):
    spans = [timedelta(hours=h) for h in HOURS]
    book = openpyxl.Workbook()
    for row in [["since", "oak"], *([span, 1] for span in spans)]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    for content in (saved.getvalue(), pd.DataFrame({"since": spans, "oak": 1.0}).to_parquet()):
        assert load_scenario(write("log.dat", content)).conditions.times.tolist() == HOURS


def test_a_clock_without_a_date_passes_midnight(load):
    assert load("time,oak / 22:00,1 / 23:30,1 / 00:15,1").conditions.times.tolist() == [0, 1.5, 2.25]


def test_an_hour_under_an_unknown_heading_is_named_with_its_date(load):
    log = "Tag,Stunde,oak / 2023-03-12,6,0.5 / 2023-03-12,8,0.5 / 2023-03-14,7,0.5"
    with pytest.raises(InputError, match=r"--column time=Tag\+Stunde"):
        load(log)
    assert load(log, columns={"time": "1+2"}).conditions.times.tolist() == [0, 2, 49]
