"""Set the dates and the days of campaigns against the clock of a log."""

from datetime import UTC, datetime

import numpy as np

from equilibrium import InputError
from scenarios.loading.advertiser_matching import Entry
from scenarios.loading.schema import ScenarioSpec
from scenarios.readers.cells.dates import from_local
from scenarios.readers.options import ReadOptions, role_flags
from scenarios.readers.tables.periods import Timing
from simulator.setting.conditions import DAY


def with_hours(entry: Entry, timing: Timing, options: ReadOptions) -> Entry:
    """Convert an entry's start and stop from dates to hours of the run. A start before the log begins becomes 0."""
    if not entry.dates:
        return entry
    if timing.origin is None or timing.times is None:
        if not (key := next((key for key, own in entry.dates.items() if own.asked), None)):
            options.note("The budgets' dates were left out, since there is no log with dates to set them against.")
            return entry._replace(dates=None)
        flags = role_flags(**dict.fromkeys(entry.dates, "none"))
        remedy = f"write hours from the start of the run, or leave the dates out with {flags}"
        raise InputError(f"{entry.place}: {key} is a date, but there is no log with dates to set it against; {remedy}")
    hours = {
        key: float(from_local(np.array([own.seconds]), None if own.zone else timing.zone)[0] - timing.origin) / 3600
        for key, own in entry.dates.items()
    }
    if any(np.isnan([*hours.values()])):
        raise InputError(f"{entry.place}: the log's clock skips that time, as it goes forward for the summer")
    if hours.get("stop", 1) <= 0 or hours.get("start", 0) > timing.times.max():
        ends = timing.origin, timing.origin + 3600 * timing.times.max()
        first, last = (datetime.fromtimestamp(end, timing.zone or UTC) for end in ends)
        cause = f"its flight lies outside the log, which runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        raise InputError(f"{entry.place}: {cause}; if it sits out, give it a budget of 0 and no dates")
    spec = entry.spec.model_copy(update={key: max(own, 0.0) for key, own in hours.items()})
    return entry._replace(spec=spec, dates=None)


def run_length(spec: ScenarioSpec, entries: list[Entry], timing: Timing, options: ReadOptions) -> float | None:
    """Return the run's length in hours, or None if it ends with the log's last row. In a log with dates alone, that row
    lies at the start of the last day. If a flight starts on that day, the run lasts to its end."""
    duration = timing.duration or spec.duration
    if duration or timing.times is None:
        return duration
    last, latest = float(timing.times.max()), max(entries, key=lambda entry: entry.spec.start)
    if not 0 < last <= latest.spec.start:
        return None
    if timing.time_of_day != 0 or (timing.times % DAY).any() or latest.spec.start >= last + DAY:
        cause = f"{latest.spec.name!r} starts at hour {latest.spec.start:g}, but the run lasts {last:g} hours"
        raise InputError(f"{cause}; start it earlier, or lengthen the run with --set duration=HOURS")
    options.note(f"The run lasts to the end of the log's last day, on which {latest.spec.name!r} starts.")
    return last + DAY


def note_days(spec: ScenarioSpec, entries: list[Entry], timing: Timing, options: ReadOptions) -> None:
    """Say where the days of daily budgets, or of a profile, begin."""
    midnight = bool(spec.log and spec.log.days == "midnight")
    profiled = spec.traffic.profile is not None
    if timing.time_of_day is None:
        if midnight:
            options.note("--days midnight has no effect here, since no times of day were read from the log.")
    elif midnight or profiled or any(entry.spec.daily_budget is not None for entry in entries):
        hour, minute = divmod(int(timing.time_of_day * 60 + 1e-6), 60)
        first_row = f"{hour:02}:{minute:02}, the time of the log's first row; --days midnight begins them at midnight"
        begin = first_row if timing.time_of_day else "midnight, from which hours count"
        options.note(f"Days{', and the hours of the traffic profile,' * profiled} begin at {begin}.")
