"""Put a log's rows on a run's clock, which counts hours from the first, and divide them into periods."""

import re
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from scenarios.readers.cells.dates import is_time, offset, parse
from scenarios.readers.cells.names import natural_key
from scenarios.readers.layout.layout import Request
from scenarios.readers.layout.times import Timestamps
from scenarios.readers.options import flag, role_flags
from scenarios.readers.sources.sheet import Sheet
from simulator.setting.conditions import DAY

MAX_PERIODS = 10_000
# Enough for a policy to steer within a period, and few enough that hundreds of periods run quickly.
TICKS_PER_PERIOD = 100
_MOST_STEPS_AS_TICKS = 1000


class Timing(NamedTuple):
    """When a log's rows arrive, in hours from the start of the run.

    times        the hour of each row
    starts       with periods, the hour at which each starts; `duration` is the hour at which the last ends
    periods      each row's period; `ticks` is the number of ticks that suits one period
    time_of_day  if the rows have times of day, how many hours after midnight the run starts
    origin       if they have dates, the start of the run in seconds since 1970; `zone` is the log's time zone
    """

    times: Floats | None = None
    starts: Floats | None = None
    duration: float | None = None
    periods: Ints | None = None
    ticks: int | None = None
    time_of_day: float | None = None
    origin: float | None = None
    zone: tzinfo | None = None


def timing(sheet: Sheet, rows: int, stamps: Timestamps | None, periods: Ints | None, request: Request) -> Timing:
    """`periods` numbers each row's period from 0, in the order in which they run."""
    found = _timing(sheet, rows, stamps, periods, request)
    if not stamps or found.times is None or not (stamps.dated or stamps.cycle):
        return found
    first = float(stamps.seconds[found.times.argmin()])
    # Periods whose clock starts anew are laid out from midnight already.
    lead = ((first + offset(stamps.zone, first)) / 3600 - found.times.min()) % DAY
    found = found._replace(time_of_day=lead, origin=first if stamps.dated else None, zone=stamps.zone)
    if not request.midnight:
        return found
    return found._replace(
        times=found.times + lead,
        starts=None if found.starts is None else np.r_[0, found.starts[1:] + lead],
        duration=request.duration or (found.duration and found.duration + lead),
        time_of_day=0.0,
        origin=first - 3600 * lead if stamps.dated else None,
    )


def _timing(sheet: Sheet, rows: int, stamps: Timestamps | None, periods: Ints | None, request: Request) -> Timing:
    period_rows, duration = request.period_rows, request.duration
    if periods is not None and periods.any():
        return _by_column(sheet, stamps, periods, duration)
    if not period_rows or rows <= period_rows:
        return Timing(stamps and _hours(sheet, stamps, duration))
    checks.within(f"{sheet.label}: period_rows", -(-rows // period_rows), MAX_PERIODS, "periods")
    hours = _hours(sheet, stamps, duration) if stamps and stamps.per_hour else None
    order = np.argsort(stamps.values if hours is None else hours, kind="stable") if stamps else np.arange(rows)
    periods = np.empty(rows, np.int32)
    periods[order] = np.arange(rows) // period_rows
    return _evenly(periods, order, duration) if hours is None else _by_clock(hours, periods, duration)


def _hours(sheet: Sheet, stamps: Timestamps, duration: float | None) -> Floats:
    """Return hours since the first row. Rows that share a stamp are spread over the smallest step between stamps."""
    values, falls = stamps.values, -np.diff(stamps.values)
    # A clock with no date that falls by three quarters of a day has passed midnight.
    if stamps.cycle and (falls > 0).any() and falls[falls > 0].min() >= 0.75 * stamps.cycle:
        sheet.options.note(f"The times of {sheet.short} have no date, so a new day or week starts where they fall.")
        values = values + np.r_[0, np.cumsum(falls > 0)] * stamps.cycle
    values = values - values.min()
    if (values[1:] < values[:-1]).any():
        sheet.options.note(f"The rows of {sheet.short} are not in time order, and are replayed by their times.")
        order = np.argsort(values, kind="stable")
        values[order] = _spread(values[order], DAY * (stamps.per_hour or 1))
    else:
        values = _spread(values, DAY * (stamps.per_hour or 1))
    if stamps.per_hour:
        values /= stamps.per_hour
    else:
        assumed = f"it is taken to last {duration or DAY:g} hours"
        sheet.options.note(f"The time in {sheet.short} has no unit, so {assumed}; {flag('time_format')} names one.")
        values /= values.max() or 1
        values *= duration or DAY
    values.setflags(write=False)
    return values


def _spread(stamps: Floats, lone_step: float) -> Floats:
    starts = np.flatnonzero(np.r_[True, stamps[1:] > stamps[:-1]])
    if len(starts) == len(stamps):
        return stamps
    step = np.diff(stamps[starts]).min() if len(starts) > 1 else lone_step
    sizes = np.diff(starts, append=len(stamps))
    offsets = np.arange(len(stamps), dtype=float)
    offsets -= starts.repeat(sizes)
    offsets *= (step / sizes).repeat(sizes)
    offsets += stamps
    return offsets


def _by_column(sheet: Sheet, stamps: Timestamps | None, periods: Ints, duration: float | None) -> Timing:
    if stamps is None:
        return _evenly(periods, np.argsort(periods, kind="stable"), duration)
    first, last = _ends(stamps.values, periods)
    in_turn = (first[1:] > last[:-1]).all()
    if stamps.per_hour is None:
        return _by_steps(stamps.values - (first[periods] if in_turn else first.min()), periods, duration)
    if in_turn and not stamps.cycle:
        return _by_clock(_hours(sheet, stamps, duration), periods, duration)
    if stamps.dated:
        k = int((first[1:] <= last[:-1]).argmax())
        cause = f"period number {k + 2} starts before the one ahead of it ends"
        raise sheet.error(f"{cause}; use {role_flags(time='none')} or {role_flags(period='none')}")
    # The clock starts anew in each period, which lasts whole days.
    length = DAY * (last.max() / stamps.per_hour // DAY + 1)
    order = np.lexsort((stamps.values, periods))
    hours = stamps.values / stamps.per_hour + periods * length
    hours[order] = np.minimum(_spread(hours[order], length), np.nextafter((periods[order] + 1) * length, 0))
    return Timing(hours, np.arange(len(first)) * length, duration or len(first) * length, periods, TICKS_PER_PERIOD)


def _ends(values: Floats, periods: Ints, count: int = 0) -> tuple[Floats, Floats]:
    first, last = np.full((2, count or periods.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(first, periods, values)
    np.maximum.at(last, periods, values)
    return first, last


def _by_clock(hours: Floats, periods: Ints, duration: float | None) -> Timing:
    """Start each period at its first row. The last ends one mean gap after its last row, so that it is not empty."""
    duration = duration or float(hours.max()) * (1 + 1 / len(hours))
    return Timing(hours, _ends(hours, periods)[0], duration, periods, TICKS_PER_PERIOD)


def _by_steps(steps: Floats, periods: Ints, duration: float | None) -> Timing:
    """Every period has as many steps as the longest, counted from 0."""
    distinct = np.unique(steps)
    gap = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    count, order = round(distinct[-1] / gap) + 1, np.lexsort((steps, periods))
    shares = np.empty(len(steps))
    shares[order] = (steps[order] / gap + _midpoints(steps[order], periods[order])) / (distinct[-1] / gap + 1)
    return _equal_periods(periods, shares, duration, count if 1 < count <= _MOST_STEPS_AS_TICKS else TICKS_PER_PERIOD)


def _evenly(periods: Ints, order: Ints, duration: float | None) -> Timing:
    shares = np.empty(len(periods))
    shares[order] = _midpoints(periods[order])
    return _equal_periods(periods, shares, duration, TICKS_PER_PERIOD)


def _midpoints(*keys: Floats | Ints) -> Floats:
    """Place each row at the middle of its share of a run of equal keys, from 0 to 1, so none falls on a tick."""
    starts = np.flatnonzero(np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)])
    sizes = np.diff(starts, append=len(keys[0]))
    return (np.arange(len(keys[0])) - starts.repeat(sizes) + 0.5) / sizes.repeat(sizes)


def _equal_periods(periods: Ints, shares: Floats, duration: float | None, ticks: int) -> Timing:
    count = int(periods.max()) + 1
    length = duration / count if duration else DAY
    starts = np.arange(count, dtype=float) * length
    return Timing((periods + shares) * length, starts, duration or count * length, periods, ticks)


def running_order(names: list[str], periods: Ints, stamps: Timestamps | None) -> Ints:
    """Periods run by their dates, or else by the numbers in their names, or else as they first appear."""
    if stamps and stamps.dated:
        return np.argsort(_ends(stamps.values, periods, len(names))[0], kind="stable")
    if all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in names):
        return np.argsort([float(name) for name in names])
    if all(map(is_time, names)):
        orders = [np.argsort(own) for own in parse(names, set()).values() if not np.isnan(own).any()]
        return orders[0] if orders and all(np.array_equal(own, orders[0]) for own in orders) else np.arange(len(names))
    alike = len({re.sub(r"\d+", "9", name) for name in names}) == 1
    return np.argsort([*map(natural_key, names)]) if alike else np.arange(len(names))
