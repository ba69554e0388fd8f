"""Read an hourly traffic profile."""

from typing import Any

import numpy as np

from equilibrium.support import checks
from equilibrium.support.checks import Floats
from scenarios.readers.cells import columns as cells
from scenarios.readers.layout.layout import HOURS_ACROSS, LEFT_OUT, Request
from scenarios.readers.layout.times import read_times
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources.opening import open_sheet
from scenarios.readers.sources.sheet import Hints
from scenarios.readers.tables.rows import DataRows, read_with_layout
from simulator.setting.conditions import MAX_HOURS


def read_profile(source: Any, options: ReadOptions) -> Floats:
    """Traffic in each hour. Rows are sorted by their day and hour if they have them, and must leave no hour out."""
    sheet = open_sheet(source, options, Hints(hours=True))
    for name in options.where:
        if sheet.lookup(name) is None:
            cause = f"traffic.where: there is no column {name!r}; {checks.suggest(name, sheet.names)}"
            raise sheet.error(cause)
    return read_with_layout(sheet, "profile", Request(), _read)


def _read(rows: DataRows) -> Floats:
    sheet, layout, table = rows.sheet, rows.layout, rows.whole(MAX_HOURS, "hours", len(rows.layout.values))
    stamps = read_times(sheet, layout.clock, table) if layout.clock else None
    when = stamps.values / (stamps.per_hour or 1) if stamps else np.arange(len(table.rows))
    order = np.argsort(when, kind="stable")
    traffic = sheet.numbers(table, layout.values, None)[order]
    if layout.shape == HOURS_ACROSS:
        if len(traffic) > 1 and traffic.shape[1] != 24:
            cause = f"has several rows of hours, which must then be whole days; keep one with {flag('where')}"
            raise sheet.error(cause)
        return traffic.ravel()
    if (jumps := np.flatnonzero(abs(np.diff(when[order]) - 1) > 1e-6)).size:
        before, after = order[jumps[0] : jumps[0] + 2]
        repeated = when[before] == when[after]
        cause = f"{'repeats the hour of' if repeated else 'is not one hour after'} row {table.rows[before]}"
        remedy = (repeated and _pick_one(rows)) or "a profile needs exactly one row for each hour"
        raise sheet.error(f"{cause}; {remedy}", layout.clock[-1].column, table.rows[after])
    return traffic.T.ravel()


def _pick_one(rows: DataRows) -> str | None:
    """How to keep one of several profiles, if a column tells them apart."""
    sheet = rows.sheet
    for j, use in sorted(rows.layout.uses.items()):
        names = cells.labels(sheet.first.columns[j])[1]
        if use.role == LEFT_OUT and 1 < len(names) <= len(sheet.first.rows) / 2:
            name, value = sheet.names[j], names[0]
            cause = f"it has a profile for each of {len(names):,}{'+' * bool(sheet.rest)} values of {name}"
            where = flag("where", f"{name}={value}")
            return f'{cause}. Keep one with {where}, or traffic.where = {{ "{name}" = "{value}" }}'
    return None
