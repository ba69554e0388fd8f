"""Decide the layout of an hourly traffic profile, whose hours may run down or across."""

import re

import numpy as np

from scenarios.readers.cells import dates
from scenarios.readers.file_report import first_few
from scenarios.readers.layout import summaries
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.layout import HOURS_ACROSS, TimePart
from scenarios.readers.layout.time_columns import decide_clock

_TRAFFIC = ("trafficshare", "traffic", "share", "weight", "impressions", "volume", "count", "requests", "rate")


def decide_profile(draft: Draft) -> None:
    sheet, rows, columns = draft.sheet, len(draft.head.rows), range(len(draft.sheet.names))
    hours = {j: hour for j in columns if sheet.headed and (hour := _hour_in(sheet.names[j])) is not None}
    if rows > 1 or (sheet.headed and len(hours) < 2):
        decide_clock(draft, loose=True)
    days = [j for j in draft.free() if dates.is_weekday(sheet.names[j])]
    if len(hours) > 1 or (not sheet.headed and (rows == 1 or len(columns) in (24, 25))):
        others = [j for j in draft.free() if draft.sample(j).kind != "numbers"] + [*draft.uses]
        draft.shape, draft.values = HOURS_ACROSS, sorted(hours, key=hours.__getitem__) or sorted({*columns} - {*others})
        if not draft.values or (np.diff(sorted(hours.values())) != 1).any():
            raise sheet.error("a profile needs exactly one column of numbers for each hour, or one row")
    else:
        days.sort(key=lambda j: dates.WEEK.index(sheet.names[j][:3].lower()))
        draft.shape = "Each row is an hour's traffic."
        draft.values = days if len(days) > 1 else [_traffic_column(draft)]
        if draft.clock and all(part.kind in ("day", "weekday") for part in draft.clock):
            raise sheet.error("a profile has a row per hour, so beside the day it needs a column 'hour'")
    summaries.leave_out_rows(draft, draft.free("text"))


def _hour_in(heading: str) -> float | None:
    """The hour that a heading such as 9, h9, 09:00 or 9 AM names."""
    if numbered := re.fullmatch(r"(?i)(?:h|hour)?[ _]?(\d\d?)(?: ?[-–] ?\d\d?)?", heading):
        return float(numbered[1])
    return dates.parse([heading], set())["dmy"][0] / 3600 if dates.is_clock(heading) else None


def _traffic_column(draft: Draft) -> int:
    """Take the column of traffic. If no heading shows the hour, take a column of consecutive hours for that too."""
    sheet, traffic = draft.sheet, draft.take("traffic", headings=_TRAFFIC)
    numbers = [j for j in draft.free("numbers") if j not in sheet.key_columns]
    if all(part.kind in ("day", "weekday") for part in draft.clock):
        texts = draft.free("text")
        ranges = [j for j in texts if sum(_hour_in(str(cell)) is not None for cell in draft.sample(j).cells) > 1]
        if hour := ranges or [j for j in numbers if _has_each_hour(draft, j)][: len(numbers) - (traffic is None)]:
            best = max(hour, key=lambda j: (sheet.names[j] != "", len(set(draft.sample(j).cells))))
            draft.clock.append(TimePart(draft.assign(best, "time", "it has each of a run of hours"), "hour"))
            if len(draft.clock) == 1 and not draft.is_unique(best):
                _take_day(draft)
    if traffic is not None:
        return traffic
    others = [j for j in numbers if j not in draft.uses and sheet.names[j] and not draft.keys[j].endswith("id")]
    if not others or (len(others) > 1 and sheet.headed):
        raise sheet.error(f"head the column of traffic 'traffic'; found {first_few(sheet.names)}")
    if len(sheet.names) > 1:
        draft.note(f"column {others[-1] + 1} was read as the traffic in each hour.")
    return draft.assign(others[-1], "traffic", "it is the column of numbers that is left")


def _has_each_hour(draft: Draft, column: int) -> bool:
    numbers = draft.sheet.likely_numbers(draft.head, [column])[:, 0]
    hours, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    days = counts.max(initial=0) == 1 or (len(hours) == 24 and counts.min() == counts.max())
    return len(hours) > 1 and days and hours[0] % 1 == 0 and hours[0] < 24 and bool((np.diff(hours) == 1).all())


def _take_day(draft: Draft) -> None:
    """Take the column that tells the days apart when the hours repeat. It has one value for each day, up to 7."""
    rounds = len(draft.head.rows) // 24
    for j in draft.free():
        sample = draft.sample(j)
        counted = sample.whole and sample.numbers.max() <= 7
        if draft.codes(j).max() + 1 == rounds <= 7 and (counted or (sample.kind == "text" and rounds == 7)):
            draft.clock.insert(0, TimePart(draft.assign(j, "time", "it tells the days apart"), "weekday"))
            return
