"""Decide which columns give a row's time: one stamp, or a day and a time of day."""

import re
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from equilibrium import InputError
from equilibrium.support.checks import Floats
from scenarios.readers.cells import dates
from scenarios.readers.cells.dates import SECONDS_PER_DAY, is_stamp
from scenarios.readers.cells.units import heading_unit, split_suffix, split_unit
from scenarios.readers.layout.draft import SAMPLED, STATED, Draft, Sample
from scenarios.readers.layout.layout import TimePart
from scenarios.readers.layout.times import read_times, time_of_day
from scenarios.readers.sources.headings import HEADINGS

_TIME_WORD = re.compile(r"(?i)time|date|stamp|elapsed|[ _]at$|^t$|^ts[ _]")
_HOUR = re.compile(r"(?i)(event|local|utc|bid|request)?[ _]?(hours?|hr)([ _]?of[ _]?(the )?day)?( ?\(.*\))?")
_BOOKKEEPING = re.compile("(?i)load|sync|ingest|insert|import|export|updat|modif|process|etl")
# Headings that may give the row's own time, unlike signup_date, which names another event.
_OF_THE_ROW = re.compile(
    "(report(ing)?|event|stats?|data|log|impression|imp|auction|bid|request|served?|local|utc)?"
    r"(date|day|time|stamp|ts|dt|at|on|\d)*(local|utc)?"
)
_WEEKDAYS = ("dow", "dayofweek", "weekday")
_PLAIN = ("timestamp", "datetime", "time", "ts", "date", "eventtime")
_CALENDAR = ("year", "month", "day", "minute", "second", *_WEEKDAYS)
# The most by which a zone's clock differs from UTC.
_ZONES = 14 * 3600


def decide_clock(draft: Draft, loose: bool = False, barred: Collection[int] = ()) -> None:
    """Set `draft.clock`, from any columns but those `barred`. With `loose`, as for a traffic profile, a lone day or
    hour is enough, and the days may have any names."""
    if draft.declined("time"):
        return
    if len(stated := draft.stated("time")) > 1:
        parts = [TimePart(stated[0], _day_kind(draft, stated[0], True) or "day")]
        finer = zip(stated[1:], ("hour", "minute", "second"))
        parts += [TimePart(j, _clock_kind(draft, j) or kind) for j, kind in finer]
    else:
        free = [j for j in (*draft.free(), *draft.stated("impression")) if j not in barred and j in draft.keys]
        usual = [*dict.fromkeys(draft.headed(HEADINGS["time"]) + [j for j in free if _looks_like_time(draft, j)])]
        parts = _parts(draft, stated, usual, free, loose)
        if parts and not stated:
            parts = _settle_other_times(draft, parts, usual)
    for part in parts:
        share = f"; it gives the {part.kind.replace('stamp', 'date')}" * (len(parts) > 1)
        draft.assign(part.column, "time", (STATED if stated else "its heading or its cells show it") + share)
    draft.clock = parts
    if parts:
        draft.options.use("time_format")
        for j in draft.headed(_CALENDAR):
            if not draft.sample(j).fractional:
                draft.leave_out(j, "other columns give the time")


def _parts(draft: Draft, stated: list[int], usual: list[int], free: list[int], loose: bool) -> list[TimePart]:
    main = next(iter(stated + usual), None)
    candidates = list(dict.fromkeys([*stated, *usual, *free]))
    clock = next((TimePart(j, kind) for j in candidates if (kind := _clock_kind(draft, j))), None)
    others = [j for j in candidates if not clock or j != clock.column]
    days = [TimePart(j, kind) for j in others if (kind := _day_kind(draft, j, loose))]
    days.sort(key=lambda part: part.kind != "stamp")
    calendar = [TimePart(j, kind) for kind in ("year", "month", "day") for j in draft.headed([kind])[:1]]
    day = calendar if len(calendar) == 3 and all(draft.sample(j).whole for j, _ in calendar) else days[:1]
    if day and not clock:
        clock = _numbers_beside_date(draft, day[0], usual)
    parts = [*day, *([clock] if clock else [])]
    if main is not None and main not in [part.column for part in parts]:
        # A whole stamp needs no other column, and steps have a meaning only on their own.
        return [TimePart(main, "stamp")]
    if clock and clock.kind == "hour":
        parts += [TimePart(j, kind) for kind in ("minute", "second") for j in draft.headed([kind])[:1]]
    if len(parts) != 1 or loose:
        return parts
    column, kind = parts[0]
    unordered = kind == "day" and (np.diff(draft.sample(column).numbers) < 0).any()
    return [] if not stated and (kind == "weekday" or unordered) else [TimePart(column, "stamp")]


def _settle_other_times(draft: Draft, parts: list[TimePart], usual: list[int]) -> list[TimePart]:
    """Compare the chosen time with each other column of times, and refuse if either could be meant. A column is no
    rival if it is constant, agrees with the chosen time, or is headed as the time of another event. A full stamp
    replaces a chosen date on which it falls."""
    taken, main = {part.column for part in parts}, parts[0].column
    for j in [j for j in usual if j not in taken][:10]:
        sample = draft.sample(j)
        if (sample.kind != "times" and not is_stamp(sample.numbers)) or len(set(sample.cells)) < 2:
            continue
        ours, theirs = local_seconds(draft, parts, [TimePart(j, "stamp")])
        dated = len(parts) == 1 and _day_kind(draft, main, False) == "stamp"
        day, clock = _day_kind(draft, j, False), _clock_kind(draft, j)
        finer = _fall_on_days(theirs, ours) and not _BOOKKEEPING.search(draft.sheet.names[j])
        if dated and not (day or clock) and (finer or draft.options.release):
            parts, main = [TimePart(j, "stamp")], j
            continue
        gap = theirs - ours
        same_hour = clock and np.ptp(-gap % SECONDS_PER_DAY // 3600) <= 1
        same = np.ptp(gap) == 0 or (day and _fall_on_days(ours, theirs)) or same_hour
        matters = draft.request.timed or draft.request.period_rows or "period" in draft.roles
        outranked = draft.keys[main] in _PLAIN and not _OF_THE_ROW.fullmatch(draft.keys[j]) and (day or not dated)
        if matters and not same and not outranked:
            draft.doubt_between("time", main, j)
    return parts


def local_seconds(draft: Draft, *clocks: list[TimePart]) -> list[Floats]:
    """Read the first rows' local times under each choice of columns, with NaN where that fails. It leaves no notes."""
    sheet, found = copy(draft.sheet), []
    sheet.options, sheet.opening = replace(sheet.options, notes=[], used=set()), {}
    head = draft.head.take(np.arange(min(len(draft.head.rows), SAMPLED)))
    columns = [parts[0].column for parts in clocks]
    filled = [k for k in range(len(head.rows)) if all(re.search(r"\d", sheet.cell(head, k, j)) for j in columns)]
    for parts in clocks:
        try:
            stamps = read_times(sheet, parts, head.take(np.array(filled or [0])))
            found.append(stamps.seconds + dates.offset(stamps.zone, stamps.seconds[0]))
        except InputError:
            found.append(np.full(len(filled) or 1, np.nan))
    return found


def _fall_on_days(stamps: Floats, days: Floats) -> bool:
    """Whether each stamp falls on the matching day, in some time zone."""
    gap, day = stamps - days, SECONDS_PER_DAY
    return bool(gap.min() > -_ZONES and gap.max() < day + _ZONES and np.ptp(gap) < day and 0 <= np.median(gap) < day)


def _looks_like_time(draft: Draft, column: int) -> bool:
    """Whether a column holds times, or numbers that its heading and their order show to be times."""
    sample, heading = draft.sample(column), draft.sheet.heading(column)
    if sample.kind != "numbers" or not heading or not len(sample.numbers):
        return sample.kind == "times"
    rising, worded = (np.diff(sample.numbers) >= 0).all(), _TIME_WORD.search(heading)
    if worded and is_stamp(sample.numbers):
        return True
    # A sorted table has rising values, and advertisers with names such as "Shoes (US)" or "Prime Time D".
    unit = split_suffix(heading)[1]
    if not rising or not heading_unit(heading) or (unit.isupper() and heading != heading.upper()):
        return False
    bracketed = split_unit(heading)[1] not in ("", "us", "d", "micros")
    return bool(worded or (np.ptp(sample.numbers) and (bracketed or (not unit and heading.lower() not in _CALENDAR))))


def _day_kind(draft: Draft, column: int, loose: bool) -> str | None:
    sample, key = draft.sample(column), draft.keys.get(column, "")
    if sample.kind == "times":
        return "stamp" if _all(dates.is_bare_date, sample) else None
    if sample.kind == "text":
        named = sum(map(dates.is_weekday, sample.cells)) > 0.7 * len(sample.cells)
        return "weekday" if named or (loose and key in ("day", *_WEEKDAYS)) else None
    if not sample.whole or not len(numbers := sample.numbers):
        return None
    if re.search("date|day", key) and numbers.max() < 1e8 and (is_stamp(numbers) or dates.are_serial_days(numbers)):
        return "stamp"
    return "weekday" if key in _WEEKDAYS else "day" if key == "day" else None


def _clock_kind(draft: Draft, column: int) -> str | None:
    sample, hourly = draft.sample(column), _HOUR.fullmatch(draft.sheet.names[column])
    if sample.kind == "times":
        return "clock" if _all(dates.is_clock, sample) else None
    return "hour" if hourly and (sample.kind == "text" or 0 <= sample.numbers.max(initial=-1) <= 24) else None


def _numbers_beside_date(draft: Draft, day: TimePart, usual: list[int]) -> TimePart | None:
    """Find a column that gives the time of day as numbers such as 930, 93000 or 0.4, beside a date that varies."""
    for j in usual if day.kind == "stamp" and draft.codes(day.column).any() else ():
        numbers, heading = draft.sample(j).numbers, draft.sheet.names[j]
        timed = j != day.column and len(numbers) and "step" not in heading.lower()
        if timed and time_of_day(numbers, heading) is not None:
            return TimePart(j, "clock")
    return None


def _all(test: Callable[[Any], bool], sample: Sample) -> bool:
    """Whether all of a column's times pass a test. Its other cells are the labels of totals."""
    return all(test(cell) for cell in sample.cells if dates.is_time(cell))
