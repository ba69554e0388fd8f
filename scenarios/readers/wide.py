"""A table with a row per impression, and a column per advertiser or per feature."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from equilibrium import InputError, Table, checks
from scenarios.readers.log import ValueLog
from scenarios.readers.numbers import is_number, readings
from scenarios.readers.sheet import HEADINGS, Sheet
from scenarios.readers.store import Store
from scenarios.readers.text import clean, heading_key, name_key
from scenarios.readers.times import TimeReader, epoch_unit, is_time

_ID_HEADING = re.compile(r"(?i:unnamed: ?\d+|.*[\s_-]id)|.*[a-z]I[dD]")


class Columns(NamedTuple):
    values: list[int]
    label: int | None
    time: int | None
    supply: int | None


def classify(sheet: Sheet, known: Collection[str]) -> Columns:
    """Tell values from ids and times. A column named like a `known` advertiser always holds values."""
    stated = sheet.options.columns
    claimed = {j for j, name in enumerate(sheet.names) if sheet.headed and name_key(name) in known}
    label, time, supply = (
        None if (j := sheet.find(role)) in claimed else j for role in ("impression", "time", "supply")
    )
    aside = {label, time, supply}
    for j, name in enumerate(sheet.names):
        if j in aside or j in claimed:
            continue
        heading, cells = heading_key(name) if sheet.headed else "?", sheet.first.columns[j][:200]
        filled = [cell for cell in cells if clean(cell)] if j < 1000 else []
        if (heading in HEADINGS["time"] and "time" not in stated) or (
            filled and is_time(filled[0]) and is_time(filled[-1])
        ):
            aside.add(j)
            time = j if time is None and "time" not in stated else time
        elif _holds_ids(sheet, j, filled):
            aside.add(j)
            label = j if label is None else label
        elif j not in claimed and not sheet.options.transpose:
            _refuse_disguised(
                sheet, j, filled, time is None and "time" not in stated, label is None and "impression" not in stated
            )
    values = [j for j in range(len(sheet.names)) if j not in aside]
    if not values:
        raise InputError(f"{sheet.label}: no column holds values")
    if skipped := [sheet.names[j] or "(unnamed)" for j in sorted(j for j in aside if j is not None)]:
        sheet.options.note(
            f"In {sheet.short}, these columns are ids, times or supply, not values: {', '.join(skipped[:12])}."
        )
    return Columns(values, label, time, supply)


def _holds_ids(sheet: Sheet, j: int, filled: list[Any]) -> bool:
    name = sheet.names[j]
    named = sheet.headed and (
        not name or heading_key(name) in HEADINGS["impression"] or bool(_ID_HEADING.fullmatch(name))
    )
    if named and heading_key(sheet.options.columns.get("impression", "")) != "none":
        return True
    words = [name_key(cell) for cell in filled if not readings(cell)]
    # Only distinct words mark an id: a column of "n/a", or with one typo, is a mistake to report.
    return (
        j < 2
        and len(words) == len(filled) > 0
        and len(set(words)) == len(words)
        and (len(words) > 1 or (j == 0 and len(sheet.first.rows) == 1))
    )


def _refuse_disguised(sheet: Sheet, j: int, filled: list[Any], may_be_time: bool, may_be_id: bool) -> None:
    """Row numbers and Unix times under an unknown heading look like values, and only the user can tell."""
    if len(filled) < 4 or (j > 1 and j != len(sheet.names) - 1) or not all(map(is_number, filled)):
        return
    numbers = np.array([next(iter(readings(cell).values())) for cell in filled])
    steps, role = np.diff(numbers), None
    if may_be_id and j == 0 and len(sheet.names) > 1 and len(filled) > 5 and (steps == 1).all() and numbers[0] % 1 == 0:
        role, look = "impression", "counts up like an id"
    elif may_be_time and (steps >= 0).all() and steps.any() and epoch_unit(numbers):
        role, look = "time", "rises like Unix time"
    if role:
        cause = f"{look}; use --column {role}={j + 1} if it is one, or --column {role}=none if it holds values"
        raise sheet.error(sheet.first.rows[0], j, cause)


def read_wide(
    sheet: Sheet, known: Collection[str], duration: float | None, timed: bool, valuations: Any = None
) -> ValueLog:
    """With `valuations`, the columns are features, and those turn them into values."""
    columns = classify(sheet, known)
    names = [sheet.names[j] for j in columns.values] if sheet.headed and not valuations else None
    if not valuations:
        checks.within(sheet.label, len(columns.values), checks.MAX_ADVERTISERS, "advertisers")
    elif len(columns.values) != (wanted := valuations.dimensions):
        found = ", ".join(sheet.names[j] for j in columns.values[:12])
        raise InputError(
            f"{sheet.label}: the valuations read {wanted} feature(s), but the columns of numbers are: {found}"
        )
    places = [f"{sheet.label}, header row, column {j + 1}" for j in columns.values]
    clock = TimeReader(sheet, columns.time) if timed and columns.time is not None else None
    store, supply = None, []
    for chunk in sheet.chunks():
        numbers = sheet.numbers(chunk, columns.values, None if valuations else 0.0)
        if valuations and numbers.max() > 1:
            row, place = np.unravel_index((numbers > 1).argmax(), numbers.shape)
            raise sheet.error(
                chunk.rows[row], columns.values[place], f"a feature lies from 0 to 1, not at {numbers[row, place]:g}"
            )
        for part in np.array_split(numbers, -(-len(numbers) // 4096)) if valuations else [numbers]:
            values = valuations(part) if valuations else part
            store = store or Store(values.shape[1])
            store.append(values)
        if columns.supply is not None:
            supply.append(sheet.numbers(chunk, [columns.supply], None)[:, 0])
        if clock:
            clock.add(chunk)
    assert store is not None
    times = clock.hours(duration) if clock else None
    return ValueLog.stored(store, np.concatenate(supply) if supply else None, names, places, times)


def read_transposed(sheet: Sheet) -> ValueLog:
    """A row per advertiser, and a column per impression."""
    columns, budget = classify(sheet, ()), sheet.find("budget")
    label = columns.label if (named := sheet.find("advertiser")) is None else named
    wanted = [j for j in columns.values if j not in (label, budget)]
    parts, budgets, names, places = [], [], [], []
    for chunk in sheet.chunks():
        places += [f"{sheet.label}, row {row}" for row in chunk.rows]
        checks.within(sheet.label, len(places), checks.MAX_ADVERTISERS, "advertisers")
        checks.within(sheet.label, len(places) * len(wanted), checks.MAX_TABLE_CELLS, "cells")
        parts.append(sheet.numbers(chunk, wanted))
        if budget is not None:
            budgets.append(sheet.numbers(chunk, [budget], None)[:, 0])
        if label is not None:
            codes, distinct = sheet.labels(chunk, label)
            names += [distinct[code] for code in codes]
    own = np.concatenate(budgets) if budgets else None
    return ValueLog(Table(np.concatenate(parts).T), len(wanted), names or None, places, budgets=own)
