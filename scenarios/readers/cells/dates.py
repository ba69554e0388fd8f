"""Convert dates, times of day and durations, as people and programs write them, to seconds.

A stamp is any cell that gives a time. A compact stamp is a date written as one number, such as 20240314.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from equilibrium.support.checks import Floats, Ints
from scenarios.readers.cells.numbers import is_number

SECONDS_PER_DAY = 86400.0
ORDERS = ("dmy", "mdy", "ymd")
WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTH = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|"
    r"nov(?:ember)?|dec(?:ember)?"
)
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_DATE = re.compile(
    r"(?:\d{1,4}[/.-]\d\d?[/.-]\d{2,4}|\d{4}[/.-]\d\d?[/.-]\d)(?![./-]?\d)|\d{4}年|\d{8}[T _-]\d\d:?\d\d|"
    r"\d{1,4}[/.-]\d\d?[/.-]\d{2,4}[-_]\d\d?:\d\d|\d{4}-\d\d-\d\d[-_]\d\d[.-]\d\d|"
    rf"(?=.*\d\d)(?:{_WEEKDAY}\W+)?(?:\d\d?(?:st|nd|rd|th)?\W*)?(?:{_MONTH})\W*\d+(?:st|nd|rd|th)?(?:$|\W+\d)",
    re.I,
)
_CLOCK = re.compile(
    r"(?:(?P<days>\d+) ?d(?:ays?)?,? *)?(?P<hours>\d+)(?=:\d\d|h\d\d|h$| ?[ap]\.?m\b| ?[-–] ?\d\d?$| days?$)"
    r"(?:[:h](?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?|h)? ?(?P<half>[ap])?(?:\.?m\.?)?"
    r"(?P<whole_days> ?days?)?(?: ?[-–] ?\d\d?(?::\d\d)? ?(?:[ap]\.?m\.?)?)?$",
    re.I,
)
_SHORT_DATE = r"^(\d{1,2})([/.-])(\d{1,2})[/.-](\d{4}|\d{2})(?!\d),?(.*)$"
_ZONE = re.compile(
    r"(?:(?<=:\d\d)|(?<=\.\d{3})|(?<=\.\d{6})|(?<=T\d{6})|(?<=[AaPp][Mm]))\s*"
    r"(?P<zone>(?:GMT|UTC)? ?[+-]\d\d?(?::?\d\d)?|(?![AP]M\b)[A-Z]{2,5}|Z|\[?[A-Z][a-z]+/[\w/+-]+\]?)"
    r"(?: ?\(.*\)| ?\[.*\]| [A-Z]{2,5})?(?=$| \d{4}$)"
)
# The abbreviations of these zones, in winter and summer, are understood. The first to use one decides its meaning.
_PLACES = (
    *("UTC", "Europe/London", "Europe/Paris", "Europe/Athens", "Europe/Lisbon", "Europe/Moscow"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Halifax", "Asia/Tokyo", "Asia/Seoul", "Asia/Kolkata", "Asia/Hong_Kong"),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Perth", "Pacific/Auckland"),
)
# The formats that a compact stamp may have, by its number of digits.
_COMPACT = {
    8: ("%Y%m%d", "%y%m%d%H", "%d%m%Y", "%m%d%Y"),
    10: ("%Y%m%d%H", "%y%m%d%H%M"),
    12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"),
    14: ("%Y%m%d%H%M%S",),
    15: ("%Y%m%d%H%M%S%f", "%y%m%d%H%M%S%f"),
    16: ("%Y%m%d%H%M%S%f",),
    17: ("%Y%m%d%H%M%S%f",),
}
LEAST_COMPACT, BEYOND_COMPACT = 1e7, 1e17
# The years 1990 to 2100 in Unix time.
UNIX_SECONDS = 6.3e8, 4.1e9


def is_time(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, date | time | timedelta | np.datetime64 | np.timedelta64)
    text = cell.strip()[:80]
    return bool(_DATE.match(text) or re.match(r"P(\d+D|T\d)\w*$", text) or is_clock(text)) and not is_number(text)


def is_clock(cell: Any) -> bool:
    """Whether a cell is a time of day or a duration, with no date."""
    if not isinstance(cell, str):
        return isinstance(cell, time | timedelta | np.timedelta64)
    text = _ZONE.sub("", cell.strip()[:80]) if len(cell) > 11 or "-" not in cell else cell.strip()
    return bool(_CLOCK.match(text)) and not re.fullmatch(r"\d+ ?[-–] ?\d+", text)


def is_bare_date(cell: Any) -> bool:
    """Whether a cell is a date with no time of day, or with midnight."""
    text = re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", str(cell).strip())
    return is_time(cell) and not is_clock(cell) and ":" not in text and not re.search(r"\d{8}\D\d", text)


def is_weekday(cell: Any) -> bool:
    return bool(re.fullmatch(_WEEKDAY, str(cell).strip(" ."), re.I))


def seconds_of(stamps: Any) -> Floats:
    """Convert typed datetimes to seconds since 1970, or typed durations to seconds."""
    series = pd.Series(stamps)
    if series.dtype.kind == "M":
        series = series - pd.Timestamp(0, unit="s", tz=series.dt.tz)
    return np.array(series.dt.total_seconds(), float)


def parse(texts: list[str], zones: set[str]) -> dict[str, Floats]:
    """Convert texts to seconds under each of `ORDERS`, with NaN where that fails. Add the zones met to `zones`."""
    text = pd.Series(texts, dtype=object)
    if re.match(r"\d{4}-\d\d-\d\d(?![-_])", texts[0]):
        quick = seconds_of(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True))
        if not np.isnan(quick).any():
            return dict.fromkeys(ORDERS, quick)
    ranges = text.str.fullmatch(r"[\d:]{1,5} ?[-–] ?[\d:]{1,5}").to_numpy(bool)
    zone = text.str.extract(_ZONE)["zone"].mask(ranges)
    text = text.mask(zone.notna(), text.str.replace(_ZONE, "", regex=True))
    for pattern, replacement in (
        (r"(?i)(\d)\s*([ap])\.?m\.?$", r"\1 \2m"),
        (r"^(\d{4})年(\d+)月(\d+)日\s*", r"\1-\2-\3 "),
        (r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d):?(\d\d):?(\d\d)?", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4}-\d\d-\d\d)[-_](\d\d)[.-](\d\d)[.-]?(\d\d)?", r"\1 \2:\3:\4"),
        (r"^([\d/.-]{6,10})[-_](?=\d\d?:)|(/\d{4}):", r"\1\2 "),
        (r"(:\d\d:\d\d),(\d)", r"\1.\2"),
        (r"[: ]$", ""),
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    # Day and month are put in ISO order first, since the general parser would swap them quietly.
    parts = text.str.extract(_SHORT_DATE)
    if not (short := parts[0].notna()).any():
        return dict.fromkeys(ORDERS, _in_utc(_local(text), zone, zones))
    found = {}
    for order, (day, month, year) in zip(ORDERS, ((0, 2, 3), (2, 0, 3), (3, 2, 0))):
        spelt = parts[year].str.replace(r"^(9\d)$", r"19\1", regex=True).str.replace(r"^(\d\d)$", r"20\1", regex=True)
        spelt += "-" + parts[month].str.zfill(2) + "-" + parts[day].str.zfill(2) + parts[4]
        wrong = (parts[month].astype(float) > 12) | (parts[day].astype(float) > 31) | (parts[year].str.len() < 2)
        found[order] = _in_utc(_local(text.mask(short, spelt).mask(wrong, "")), zone, zones)
    return found


def _local(text: pd.Series) -> Floats:
    clock = text.str.extract("^" + _CLOCK.pattern, flags=re.I)
    days, hours, minutes, seconds = (
        clock[name].astype(object).fillna("0").str.replace(",", ".").astype(float).to_numpy()
        for name in ("days", "hours", "minutes", "seconds")
    )
    half = clock["half"].astype(object).fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p")) * np.where(clock["whole_days"].notna(), 24, 1)
    found = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    found[clock["hours"].isna().to_numpy() | (minutes > 59) | (seconds >= 61)] = np.nan
    if (rest := np.isnan(found) & text.str.match(r"P[\dT]").to_numpy(bool)).any():
        found[rest] = seconds_of(pd.to_timedelta(text[rest], errors="coerce"))
    for style in ("ISO8601", "mixed"):
        rest = np.isnan(found)
        rest[rest] = [bool(_DATE.match(cell)) for cell in text[rest]]
        if rest.any():
            found[rest] = seconds_of(pd.to_datetime(text[rest], format=style, errors="coerce", utc=True))
    return found


def _in_utc(local: Floats, zone: pd.Series, zones: set[str]) -> Floats:
    """Shift local times to UTC. An unknown zone is not shifted, which is harmless if the log has no other."""
    for name in zone.dropna().unique():
        zones.add(name)
        own = (zone == name).to_numpy(bool)
        local[own] = from_local(local[own], zone_named(name))
    return local


def from_local(seconds: Floats, zone: tzinfo | None) -> Floats:
    """Convert seconds since 1970 on a zone's own clock to UTC."""
    if zone is None or isinstance(zone, timezone):
        return seconds - (zone.utcoffset(None).total_seconds() if zone else 0)
    moments = pd.Series(pd.to_datetime(seconds, unit="s"))
    # When the clocks go back, an hour occurs twice. A stamp below an earlier one belongs to the second.
    summer = (moments >= moments.cummax()).to_numpy()
    return seconds_of(moments.dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT"))


def offset(zone: tzinfo | None, seconds: float) -> float:
    """How far a zone's clock is ahead of UTC at a moment."""
    return (datetime.fromtimestamp(max(seconds, 0), zone).utcoffset() or timedelta()).total_seconds() if zone else 0.0


def zone_of(text: str) -> tzinfo | None:
    """The zone that a stamp ends in."""
    found = _ZONE.search(text[:80]) if len(text) > 11 else None
    return zone_named(found["zone"]) if found else None


def zone_named(name: str) -> tzinfo | None:
    if given := re.search(r"([+-])([01]?\d):?(\d\d)?$", name):
        return timezone(int(given[1] + "1") * timedelta(hours=int(given[2]), minutes=int(given[3] or 0)))
    return _place(name) if "/" in name else _abbreviations().get(name)


def _place(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name.strip("[]"))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@cache
def _abbreviations() -> dict[str, timezone]:
    moments = [datetime(2024, month, 1, tzinfo=_place(name)) for name in reversed(_PLACES) for month in (1, 7)]
    return {"Z": UTC} | {str(one.tzname()): timezone(one.utcoffset() or timedelta()) for one in moments}


def compact(stamps: Ints) -> dict[str, Floats]:
    """Read whole numbers as compact stamps. Return their seconds under each format that fits them all."""
    digits, found = len(str(stamps.max())), {}
    for style in _COMPACT.get(digits, ()) if stamps.min() > 10 ** (digits - 2) else ():
        # Nearly all wrong formats fail on the first few stamps, which saves a pass over millions.
        if all(_lie_in(seconds := _compact(part, style, digits), UNIX_SECONDS) for part in (stamps[:100], stamps)):
            found[style] = seconds
    return found


def _compact(stamps: Ints, style: str, digits: int) -> Floats:
    fields: dict[str, Any] = {"H": 0, "M": 0, "S": 0, "f": 0}
    for letter in style[1::2]:
        digits -= (size := {"Y": 4, "f": digits}.get(letter, 2))
        fields[letter] = stamps // 10**digits % 10**size / (10**size if letter == "f" else 1)
    year = fields["Y"] if "Y" in fields else 2000 + fields["y"]
    clock = (fields["H"] * 60 + fields["M"]) * 60 + fields["S"] + fields["f"]
    valid = (fields["H"] < 24) & (fields["M"] < 60) & (fields["S"] < 60)
    return np.where(valid, calendar_days(year, fields["m"], fields["d"]) + clock, np.nan)


def calendar_days(year: Floats, month: Floats, day: Floats) -> Floats:
    """The start of each day in seconds since 1970, or NaN if there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("int64").astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("int64")
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return np.where(valid, days.astype("int64") * SECONDS_PER_DAY, np.nan)


def _lie_in(stamps: Floats, span: tuple[float, float], unit: float = 1) -> bool:
    return bool(span[0] < stamps.min() / unit <= stamps.max() / unit < span[1])


def epoch_unit(stamps: Any) -> float | None:
    """If the numbers look like Unix time, return how many of their units make a second."""
    return next((unit for unit in (1, 1e3, 1e6, 1e9) if _lie_in(stamps, UNIX_SECONDS, unit)), None)


def is_stamp(numbers: Floats) -> bool:
    """Whether numbers could be Unix time or compact dates."""
    if not len(numbers) or epoch_unit(numbers):
        return bool(len(numbers))
    if not LEAST_COMPACT <= numbers.max() < BEYOND_COMPACT or (numbers % 1).any():
        return False
    # A float has lost the last digits of a long stamp, which are only fractions of a second.
    step = 100 if numbers.max() > 1e15 else 1
    return bool(compact((numbers.astype(np.int64) + step // 2) // step * step))


def are_serial_days(stamps: Floats) -> bool:
    """Whether the numbers are days from 1990 to 2100, as spreadsheets count them."""
    return _lie_in(stamps, (32_874, 73_050))
