"""Read the columns that together say when each row happened."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from equilibrium import InputError
from equilibrium.support.checks import Floats
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells import dates
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.dates import SECONDS_PER_DAY
from scenarios.readers.cells.names import clean
from scenarios.readers.cells.numbers import is_number
from scenarios.readers.cells.units import PER_HOUR, heading_unit
from scenarios.readers.layout.layout import TimePart
from scenarios.readers.options import flag
from scenarios.readers.sources.sheet import Sheet

_SECONDS = {"day": SECONDS_PER_DAY, "weekday": SECONDS_PER_DAY, "hour": 3600.0, "minute": 60.0, "second": 1.0}
# If a log spans less than this with the year first, and more in every other order, the year comes first.
_NEARLY_A_YEAR = 300 * SECONDS_PER_DAY
# Unix time reaches 2,000,000,000 in 2033, and until then such numbers are more likely dates in compact form.
_FUTURE = 1.99e9
# A spreadsheet counts days from this many before 1970.
_SERIAL_DAYS = 25_569
# Texts are parsed this many at a time, since each takes a kilobyte meanwhile.
_PARSED = 200_000


class Timestamps(NamedTuple):
    """When each row happened. `per_hour` of the `values` make an hour; it is None for steps of unknown length. Dates
    count from 1970 in UTC, and were written in `zone`. Times that restart daily or weekly do so after `cycle`."""

    values: Floats
    per_hour: float | None
    cycle: float | None = None
    zone: tzinfo | None = None

    @property
    def dated(self) -> bool:
        return bool(self.per_hour and self.values.min() / self.per_hour > 366 * 24)

    @property
    def seconds(self) -> Floats:
        return self.values * (3600 / (self.per_hour or PER_HOUR["d"]))


def read_times(sheet: Sheet, parts: Sequence[TimePart], table: Chunk) -> Timestamps:
    seconds: Any = 0.0
    calendar, zone = list[Floats](), None
    for j, kind in parts:
        style, first = (sheet.options.time_format or "") * (j == parts[0].column), sheet.cell(table, 0, j)
        if kind in ("weekday", "day") and not is_number(first):
            seconds = seconds + _weekdays(sheet, table, j) * SECONDS_PER_DAY
        elif not is_number(first) or "%" in style:
            seconds, zone = seconds + _dates(sheet, table, j, style), zone or sheet.zones.get(j) or dates.zone_of(first)
        elif len(parts) == 1:
            return _interpreted(sheet, j, _numbers(sheet, table, j), kind == "plain")
        elif parts[0].kind == "year" and len(calendar) < 3:
            calendar.append(_numbers(sheet, table, j).astype(float))
        elif kind == "stamp":
            seconds = seconds + _interpreted(sheet, j, _numbers(sheet, table, j), False).seconds
        elif kind in _SECONDS:
            seconds = seconds + _numbers(sheet, table, j) * _SECONDS[kind]
        elif (clock := time_of_day(_numbers(sheet, table, j), sheet.names[j])) is not None:
            seconds = seconds + clock
        else:
            raise sheet.error("is not always a time of day", j)
    if calendar and np.isnan(seconds := seconds + dates.calendar_days(*calendar)).any():
        raise sheet.error("with the month and the day, is not always a date", parts[0].column)
    if len(parts) > 1:
        cycle = {"weekday": 7 * SECONDS_PER_DAY, "hour": SECONDS_PER_DAY}.get(parts[0].kind)
    else:
        cycle = SECONDS_PER_DAY if 0 <= seconds.min() <= seconds.max() < SECONDS_PER_DAY else None
    return Timestamps(seconds, 3600.0, cycle, zone)


def time_of_day(numbers: Any, heading: str) -> Any:
    """Convert the numbers beside a date to seconds since midnight, or return None if they are no times of day. They are
    in the heading's unit, or else are fractions of a day, hours, HHMM or HHMMSS."""
    if unit := heading_unit(heading):
        return numbers * (3600 / PER_HOUR[unit]) if numbers.max() <= 24 * PER_HOUR[unit] else None
    if numbers.max() <= 24:
        return numbers * (SECONDS_PER_DAY if numbers.max() < 1 else 3600.0)
    digits = numbers * (100 if numbers.max() <= 2400 else 1)
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    valid = numbers.max() >= 100 and hours.max() <= 24 and max(minutes.max(), seconds.max()) < 60
    return (hours * 60.0 + minutes) * 60 + seconds if valid else None


def _numbers(sheet: Sheet, table: Chunk, column: int) -> Any:
    """Whole numbers stay whole, since a float cannot hold a stamp of 17 digits."""
    if cells.dtype_kind(given := table.columns[column]) == "O":
        with suppress(pa.ArrowInvalid):
            given = cells.as_text(given).cast(pa.int64()).to_numpy()
    if cells.dtype_kind(given) in "iu":
        return given.astype(np.int64)
    return sheet.numbers(table, [column], None, signed=True, own_style=True)[:, 0]


def _interpreted(sheet: Sheet, column: int, numbers: Any, plain: bool) -> Timestamps:
    options, heading = sheet.options, sheet.names[column]
    if options.time_format:
        return Timestamps(numbers.astype(float), PER_HOUR.get(options.time_format))
    unit, per_second = heading_unit(heading), dates.epoch_unit(numbers)
    unit = None if plain and unit != "h" else unit
    if unit in (None, "h", "d") and not plain and (seconds := _compact(sheet, column, numbers, per_second)) is not None:
        return Timestamps(seconds, 3600.0)
    numbers = numbers.astype(float)
    if per_second and unit in (None, "h", "d"):
        return Timestamps(numbers, 3600 * per_second)
    if unit:
        return Timestamps(numbers, PER_HOUR[unit], 24.0 if unit == "h" and numbers.max() < 24 and not plain else None)
    if "step" not in heading.lower() and dates.are_serial_days(numbers):
        options.note(f"{heading!r} was read as a spreadsheet's dates, which count days.")
        return Timestamps((numbers * SECONDS_PER_DAY).round(3) - _SERIAL_DAYS * SECONDS_PER_DAY, 3600.0)
    return Timestamps(numbers, None)


def _compact(sheet: Sheet, column: int, numbers: Any, per_second: float | None) -> Floats | None:
    """Seconds, if the numbers are dates such as 20240314 or 14102122, and not more likely Unix time."""
    if (per_second and numbers.max() / per_second < _FUTURE and numbers.max() > 1e12) or (numbers % 1).any():
        return None
    options, heading = sheet.options, sheet.names[column]
    fits = dates.LEAST_COMPACT <= numbers.max() < dates.BEYOND_COMPACT
    found = dates.compact(numbers.astype(np.int64)) if fits else {}
    if found and per_second == 1 and numbers.max() < _FUTURE:
        remedy = flag("time_format", next(iter(found)))
        options.note(f"{heading!r} was read as Unix time. If it is a date, use {remedy}.")
        return None
    if by_flag := [style for style in found if style[1:6:2].lower() == options.dates]:
        options.use("dates")
    by_heading = [style for style in found if style.endswith("%H")] if heading_unit(heading) == "h" else []
    styles = by_flag or by_heading or [style for style in found if style.startswith("%Y")] or list(found)
    if any(not np.array_equal(np.diff(found[styles[0]]), np.diff(found[style])) for style in styles):
        either = " or ".join(flag("time_format", style) for style in styles)
        raise sheet.error(f"{numbers[0]:.0f} is a date in two ways; settle it with {either}", column)
    if len(found) > 1 and not by_flag:
        options.note(f"{heading!r} was read in the format {styles[0]}. {flag('time_format')} names another.")
    return found[styles[0]] if styles else None


def _weekdays(sheet: Sheet, table: Chunk, column: int) -> Floats:
    """Days by name. Those that are not English are taken in the order in which they appear."""
    codes, names = sheet.labels(table, column)
    if all(name[:3].lower() in dates.WEEK for name in names):
        return np.array([dates.WEEK.index(name[:3].lower()) for name in names])[codes]
    sheet.note("the days were taken in the order of their first rows.")
    return pd.factorize(np.array([name.casefold() for name in names]))[0][codes]


def _dates(sheet: Sheet, table: Chunk, column: int, style: str) -> Floats:
    options, example = sheet.options, sheet.cell(table, 0, column)
    if style and "%" not in style:
        raise sheet.error(f"holds dates or times, but {flag('time_format', style)} is for numbers", column)
    readings = _readings(sheet, table.columns[column], column, style)
    usable = {order: own for order, own in readings.items() if not np.isnan(own).any()}
    if not usable:
        bad = max(int(np.isnan(own).argmax()) for own in readings.values())
        like = f"in the format {style}" if style else "like the others"
        like += f"; see {flag('time_format')}" * (not style and not options.is_side_file)
        cause = f"{sheet.cell(table, bad, column)[:40]!r} is not a date or time {like}"
        raise sheet.error(cause, column, table.rows[bad])
    if len(readings) == 1:
        return usable.popitem()[1]
    options.use("dates")
    stated = options.dates or sheet.opening.get("dates")
    orders = [stated] if stated in usable else _plausible(sheet, usable, example)
    if options.dates and options.dates not in usable:
        options.note(f"The dates of {sheet.short} are {orders[0]}, whatever {flag('dates')} says.")
    # A log's times count from its first, but the dates of a flight must be right in themselves.
    found = [usable[order] - (0 if options.file == "advertisers" else usable[order][0]) for order in orders]
    if any(not np.array_equal(other, found[0]) for other in found[1:]):
        either = " or ".join(flag("dates", order) for order in orders)
        raise sheet.error(f"{example!r} can be read in several orders; settle it with {either}", column, table.rows[0])
    sheet.opening["dates"] = orders[0]
    return usable[orders[0]]


def _readings(sheet: Sheet, given: Any, column: int, style: str) -> dict[str, Floats]:
    """Seconds under each order of day, month and year, or under one if that makes no difference."""
    if cells.dtype_kind(given) in "Mm":
        return {"ymd": dates.seconds_of(given)}
    if isinstance(given, pa.Array) and not style:
        with suppress(pa.ArrowInvalid):
            return {"ymd": dates.seconds_of(given.cast(pa.timestamp("us")).to_numpy())}
    codes, unique = cells.factorize(given)
    texts, zones = [clean(cell) for cell in unique], set[str]()
    if style:
        try:
            moments = pd.to_datetime(pd.Series(texts), format=style, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f"{flag('time_format', style)}: {error}") from None
        return {"ymd": dates.seconds_of(moments)[codes]}
    parts = [dates.parse(texts[start : start + _PARSED], zones) for start in range(0, len(texts), _PARSED)]
    if len(zones) > 1 and (unknown := sorted(name for name in zones if not dates.zone_named(name))):
        raise sheet.error(f"the time zone {unknown[0]!r} is unknown; write it as an offset", column)
    orders = ["ymd"] if all(part["dmy"] is part["ymd"] for part in parts) else dates.ORDERS
    return {order: np.concatenate([part[order] for part in parts])[codes] for order in orders}


def _plausible(sheet: Sheet, readings: dict[str, Floats], example: str) -> list[str]:
    """Return the plausible orders of day, month and year. The year comes first only if the other orders would stretch a
    short log over years. In a date written with points, the day comes before the month."""
    spans = {order: np.ptp(own) for order, own in readings.items()}
    if "dmy" in spans and "." in example[:3]:
        spans.pop("mdy", None)
    others = [order for order in spans if order != "ymd"]
    if "ymd" not in spans or not others:
        return list(spans)
    if spans["ymd"] < _NEARLY_A_YEAR < min(spans[order] for order in others):
        sheet.note(f"{example!r} was read with its year first; see {flag('dates')}.")
        return ["ymd"]
    return others
