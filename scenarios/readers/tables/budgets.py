"""Read a table of advertisers and their budgets."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, tzinfo
from typing import Any, NamedTuple

import numpy as np

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells import dates
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import name_key
from scenarios.readers.cells.numbers import UNLIMITED, is_number
from scenarios.readers.file_report import first_few
from scenarios.readers.layout.layout import BUDGET_NUMBERS, Request, TimePart
from scenarios.readers.layout.times import read_times
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources.headings import DAILY, HEADINGS, KNOWN_HEADINGS
from scenarios.readers.sources.opening import open_sheet
from scenarios.readers.sources.sheet import Sheet
from scenarios.readers.tables.rows import DataRows, NeedsAllRows, read_with_layout

# Each advertiser may have a row for each period.
_MAX_ROWS = 2_000_000
_BOTH = {"budget", "daily_budget"}
_TYPED = date, np.datetime64


class FlightDate(NamedTuple):
    """A start or a stop, in seconds since 1970: in UTC if it has a `zone`, and otherwise on the log's own clock. It is
    `asked` for if its column is headed start or stop, or was named by the user. Other dates may be left out if the log
    has none, since an ad platform's export always has them."""

    seconds: float
    zone: tzinfo | None
    asked: bool


class BudgetRow(NamedTuple):
    """One row of the table. `settings` has the keys of a scenario file, and `dates` any start or stop given as a date.
    Only the log can tell whether a row that looks like a total is an advertiser. So `suspect` says why it looks like
    one, and `adds_up` that both its label and its numbers do."""

    label: str
    row: int
    settings: dict[str, Any]
    dates: dict[str, FlightDate]
    period: str | None
    suspect: str = ""
    adds_up: bool = False


def read_budgets(source: Any, options: ReadOptions, request: Request) -> list[BudgetRow]:
    return read_with_layout(_one_row_each(open_sheet(source, options), request), "budgets", request, _read)


def _read(rows: DataRows) -> list[BudgetRow]:
    sheet, roles = rows.sheet, rows.layout.roles
    table = rows.whole(_MAX_ROWS if "period" in roles else checks.MAX_ADVERTISERS + 10, "advertisers")
    if not rows.layout.settled:
        raise NeedsAllRows
    settings: list[dict[str, Any]] = [{} for _ in table.rows]
    moments: list[dict[str, FlightDate]] = [{} for _ in table.rows]
    if {"start", "stop"} <= roles.keys():
        # The stops are read first, since one on the 30th settles the order of day and month for the starts too.
        with suppress(InputError):
            _flight_dates(rows, table, "stop")
    for key, j in roles.items():
        places = np.arange(len(table.rows))
        if key in ("start", "stop"):
            for place, moment in (dated := _flight_dates(rows, table, key)).items():
                moments[place][key] = moment
            texts = {k: text for k in places.tolist() if k not in dated and (text := sheet.cell(table, k, j))}
            # Among dates, a word such as Ongoing says that there is none.
            if words := {text for text in texts.values() if dated and not any(map(str.isdigit, text))}:
                sheet.note(f"{first_few(sorted(words))} was read as no {key}.")
            places = np.array([k for k, text in texts.items() if text not in words], int)
        if key in BUDGET_NUMBERS:
            found = rows.amounts(table.take(places), key).tolist()
        else:
            codes, names = sheet.labels(table, j, key == "advertiser")
            found = [names[code] for code in codes.tolist()]
        for place, value in zip(places.tolist(), found):
            if value == value and value != "":
                settings[place]["name" if key == "advertiser" else key] = UNLIMITED if value == np.inf else value
    # Some platforms write 0 for the kind of budget that is not set. Taken at its word, nobody would bid.
    if all((own.get("budget") == 0) != (own.get("daily_budget") == 0) and own.keys() >= _BOTH for own in settings):
        sheet.note("each row has one budget of 0, which was read as not set.")
        settings = [{key: value for key, value in own.items() if key not in _BOTH or value} for own in settings]
    result = []
    for row, own, flight in zip(table.rows.tolist(), settings, moments):
        if DAILY.search(own.pop("budget_type", "")) and own.get("budget", UNLIMITED) != UNLIMITED:
            own["daily_budget"] = own.pop("budget")
        suspect = rows.layout.suspects.get(row, ())
        if not own.keys() & {"budget", "budget_share", "daily_budget"} and not suspect:
            cause = f"advertiser {own['name']!r} has no budget; write 0 if it sits out"
            raise sheet.error(cause, roles.get("budget"), row)
        result.append(BudgetRow(*sheet.located(row), own, flight, own.pop("period", None), *suspect))
    return result


def _flight_dates(rows: DataRows, table: Chunk, key: str) -> dict[int, FlightDate]:
    """Return the dates in a column, by row. As on ad platforms, a flight runs through the day on which it stops."""
    sheet, roles, column = rows.sheet, rows.layout.roles, rows.layout.roles[key]
    texts = [sheet.cell(table, place, column) for place in range(len(table.rows))]
    numbers = sheet.likely_numbers(table, [column])[:, 0]
    # Numbers are hours, unless they have eight digits or more, or the table's dates are a spreadsheet's day numbers.
    worded = "date" in sheet.heading_keys[column]
    starts = np.nan_to_num(sheet.likely_numbers(table, [column if worded else roles.get("start", column)]))
    serial = (worded or "start" in roles) and dates.are_serial_days(starts.max(keepdims=True))
    least = starts.max() / 2 if serial else dates.LEAST_COMPACT
    places = [k for k, text in enumerate(texts) if dates.is_time(text) or numbers[k] >= least]
    if not places or cells.dtype_kind(table.columns[column]) == "m":
        return {}
    if any(dates.is_clock(texts[k]) for k in places):
        raise sheet.error("has times with no date; write a date, or the hours from the start of the log", column)
    stamps = read_times(sheet, [TimePart(column, "stamp")], table.take(np.array(places)))
    if not stamps.dated:
        return {}
    # A typed date is stored with a midnight that nobody wrote, so it counts as a whole day.
    given, zone = cells.as_list(table.columns[column]), sheet.zones.get(column)
    whole_days = np.zeros(len(places), bool)
    for i, (k, at) in enumerate(zip(places, stamps.seconds) if key == "stop" else ()):
        typed = isinstance(given[k], _TYPED)
        whole_days[i] = not (at + dates.offset(zone, at)) % dates.SECONDS_PER_DAY if typed else _is_day(texts[k])
    if whole_days.any():
        sheet.note("a campaign that stops on a date bids until the end of that day.")
    zones = [zone or dates.zone_of(texts[k]) for k in places]
    asked = key in sheet.options.columns or sheet.heading_keys[column] == key
    seconds = stamps.seconds + dates.SECONDS_PER_DAY * whole_days
    return {place: FlightDate(at, own, asked) for place, at, own in zip(places, seconds, zones)}


def _is_day(text: str) -> bool:
    return len(text) <= 8 if text.isdecimal() else (dates.is_bare_date(text) and ":" not in text)


def _one_row_each(sheet: Sheet, request: Request) -> Sheet:
    """If the table has a column for each advertiser above one row of budgets, turn it to have a row for each."""
    if not sheet.headed or len(sheet.first.rows) > 1:
        return sheet
    columns = [j for j, name in enumerate(sheet.names) if name and sheet.heading_keys[j] not in HEADINGS["advertiser"]]
    names, budgets = [sheet.names[j] for j in columns], [cells.as_list(sheet.first.columns[j])[0] for j in columns]
    if not columns or not all(map(is_number, budgets)) or KNOWN_HEADINGS & {sheet.heading_keys[j] for j in columns}:
        return sheet
    if not {*map(name_key, names)} <= {*request.other_names()}:
        return sheet
    first = Chunk(sheet.first.rows.repeat(len(columns)), [names, budgets])
    sheet.facts.append("It has a column for each advertiser.")
    return replace(sheet, names=["advertiser", "budget"], first=first, key_columns={})
