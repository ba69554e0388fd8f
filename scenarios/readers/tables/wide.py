"""Read a table with a row per impression, and a column per advertiser or per feature; or one that is transposed."""

from dataclasses import replace
from typing import Any

import numpy as np

from equilibrium.support import checks
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.file_report import first_few
from scenarios.readers.options import role_flags
from scenarios.readers.sources.sheet import Sheet
from scenarios.readers.tables.details import DetailCollector, ValueLog
from scenarios.readers.tables.numbering import NameIndex
from scenarios.readers.tables.row_file import RowFile
from scenarios.readers.tables.rows import DataRows, read_with_layout

# Valuations of features are computed this many rows at a time, as there may be thousands of them.
_VALUED_ROWS = 4096


def read_wide(rows: DataRows, valuations: Any = None, segments: NameIndex | None = None) -> ValueLog:
    """Read a wide table. With `valuations`, its columns are features, from which the values are computed. In a table of
    bids, `segments` numbers the rows."""
    sheet, layout, columns = rows.sheet, rows.layout, rows.layout.values
    if valuations:
        found = first_few(sheet.names[j] for j in columns)
        if len(columns) != valuations.dimensions:
            cause = f"the valuations read {valuations.dimensions} feature(s), but the columns of numbers are: {found}"
            raise sheet.error(cause)
        sheet.options.note(f"The features are these columns of {sheet.short}, in this order: {found}.")
    checks.within(sheet.label, len(columns), checks.MAX_DENSE_ADVERTISERS, "advertisers")
    details, row_file, factors = DetailCollector(rows), None, np.array([layout.factors.get(j, 1) for j in columns])
    for chunk in rows.chunks():
        numbers = sheet.numbers(chunk, columns, None if valuations else 0.0)
        if valuations and numbers.max() > 1:
            row, place = np.argwhere(numbers > 1)[0].tolist()
            cause = f"a feature lies from 0 to 1, not at {numbers[row, place]:g}"
            raise sheet.error(cause, columns[place], chunk.rows[row])
        if segments:
            _refuse_repeats(segments, chunk, details.count)
        for part in np.array_split(numbers, -(-len(numbers) // _VALUED_ROWS)) if valuations else [numbers]:
            values = valuations(part) if valuations else part * factors if layout.factors else part
            row_file = row_file or RowFile(values.shape[1])
            row_file.append(values)
        details.add(chunk)
    assert row_file is not None
    extras, across = details.finish(row_file.width), "row" if sheet.flipped else "header row, column"
    return ValueLog(
        row_file.table(extras["supply"]),
        names=list(layout.names) or None,
        places=[f"{sheet.label}, {across} {sheet.place(j)}" for j in columns],
        replay=row_file if row_file.sampled and extras["supply"] is None else None,
        sampled=row_file.sampled,
        single_advertiser="value" in layout.roles,
        **extras,
    )


def _refuse_repeats(segments: NameIndex, chunk: Chunk, done: int) -> None:
    numbers = segments.read(chunk)
    if (repeats := np.flatnonzero(numbers != done + np.arange(len(numbers)))).size:
        earlier = numbers[repeats[0]]
        cause = f"duplicate segment {segments.names[earlier]!r}, also in row {segments.rows[earlier]}"
        remedy = f"If it has a row for each segment and advertiser, use {role_flags(advertiser='NAME', value='NAME')}"
        raise segments.sheet.error(f"{cause}. {remedy}", segments.column, chunk.rows[repeats[0]])


def read_transposed(rows: DataRows) -> tuple[ValueLog, list[str]]:
    """The log of a table with a row per advertiser, and the heading of each of its impressions or segments."""
    sheet, layout = rows.sheet, rows.layout
    terms: dict[str, list[float]] = {role: [] for role in ("budget", "target_cost") if role in layout.roles}
    parts, names, numbers = [], [], []
    for chunk in rows.chunks():
        numbers += chunk.rows.tolist()
        checks.within(sheet.label, len(numbers), checks.MAX_DENSE_ADVERTISERS + 5, "advertisers")
        checks.within(sheet.label, len(numbers) * len(layout.values), checks.MAX_TABLE_CELLS, "cells")
        parts.append(sheet.numbers(chunk, layout.values, np.nan))
        for role, own in terms.items():
            own += rows.amounts(chunk, role).tolist()
        if "advertiser" in layout.roles:
            codes, distinct = sheet.labels(chunk, layout.roles["advertiser"])
            names += [distinct[code] for code in codes]
    first = Chunk(np.array(layout.values) + 1, list(np.concatenate(parts)))
    options = replace(sheet.options, ignore=(), file=f"{sheet.options.file}, turned")
    headings = names or [str(k + 1) for k in range(len(numbers))]
    turned = Sheet(sheet.label, headings, bool(names), first, None, options, flipped=numbers, digest=sheet.digest)

    def read(turned: DataRows) -> ValueLog:
        own = {role: np.array(amounts)[list(turned.layout.values)] for role, amounts in terms.items()}
        budgets = own["budget"][None] if "budget" in own else None
        return replace(read_wide(turned), budgets=budgets, targets=own.get("target_cost"))

    return read_with_layout(turned, "turned", rows.request, read), [sheet.names[j] for j in layout.values]
