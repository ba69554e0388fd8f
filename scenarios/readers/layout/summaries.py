"""Decide which rows and columns of a table are totals of the others, and leave those out."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from pyarrow import compute

from equilibrium.support.checks import Floats
from scenarios.readers.cells import columns as cells
from scenarios.readers.file_report import first_few
from scenarios.readers.layout import sums
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.layout import Layout
from scenarios.readers.layout.marks import SIGNS, MarkedLabels, label_of, marks_of, row_marks
from scenarios.readers.layout.sums import Finding, Mark
from scenarios.readers.options import flag
from scenarios.readers.sources.sheet import Sheet

# Using more columns or rows than these adds no evidence. A large table uses fewer columns, as it holds all its rows.
_COLUMNS, _COLUMNS_IF_LARGE, _ROWS = 64, 6, 500
_LARGEST_PIVOT = 2_000_000


def _amounts(sheet: Sheet, layout: Draft | Layout) -> list[int]:
    roles = ("supply", "price", "outcome") if layout.values or "segment" in layout.roles else ("budget", "daily_budget")
    amounts = [*layout.values[:_COLUMNS], *(layout.roles[role] for role in roles if role in layout.roles)]
    return amounts[:_COLUMNS_IF_LARGE] if sheet.rest else amounts


def leave_out_rows(draft: Draft, others: Sequence[int] = ()) -> None:
    """Leave out the rows that are totals. A row is labelled by its ids, names and time, and the columns `others`."""
    named = [draft.roles[role] for role in ("segment", "impression", "advertiser", "period") if role in draft.roles]
    for j in [*named, *dict(draft.clock), *others][:20]:
        sample = draft.sample(j)
        draft.labels[j] = sample.kind == "times" or 2 * len(sample.numbers) >= len(sample.cells) > 0
    if not draft.settled:
        return
    # A table with no column of labels has its word for total in place of the first amount.
    amounts = _amounts(draft.sheet, draft)
    rows, (*columns, values) = draft.scan([*draft.labels] or amounts[:1], amounts)
    labels = {j: label_of(draft, j, *cells.labels(column)) for j, column in zip(draft.labels or amounts, columns)}
    marks, own = row_marks(draft, labels)

    def texts(row: int) -> list[str]:
        return [label.texts[label.codes[row]] for label in labels.values()]

    long = named[1:2] == [draft.roles.get("advertiser")]
    found = sums.find_totals(values, marks, [label.codes for label in labels.values()], unmarked=not long)
    if long and not draft.scopes and all(one.verdict != "total" for one in found.values()):
        found |= _in_pivot(values[:, 0], labels[named[0]], labels[named[1]])
    found |= {row: Finding(one.why, "doubt") for row, one in found.items() if own[row] and one.verdict == "total"}
    if draft.options.release == "0.1.0":
        total = any(re.fullmatch("(?i)(grand )?(totals?|sum|summe|gesamt):?", text) for text in texts(-1))
        found = {len(rows) - 1: Finding("is labelled as a total")} if total and len(rows) > 1 else {}
    if draft.options.file == "advertisers":
        # Only the log can tell whether a row of budgets that has a name is an advertiser.
        worded = {row for row, one in found.items() if marks[row] >= Mark.UNUSUAL and "sum" in one.why}
        labelled = np.flatnonzero(marks >= Mark.TOTAL_OR_NAME).tolist()
        found = dict.fromkeys(labelled, Finding("is labelled like a total")) | found
        draft.suspects = {int(rows[row]): (f"it {one.why}", row in worded) for row, one in found.items() if marks[row]}
        found = {row: Finding(one.why) for row, one in found.items() if not all(texts(row))}
    names = {row: f"{rows[row]} ({next(filter(None, texts(row)), '')[:40]!r})".removesuffix(" ('')") for row in found}
    draft.drop_rows({int(rows[row]): f"it {found[row].why}" for row in _to_leave_out(draft, "row", found, names)})


def _in_pivot(values: Floats, *axes: MarkedLabels) -> Iterator[tuple[int, Finding]]:
    """Pivot a long table, and yield the rows of any impression or advertiser that is the sum of the others."""
    if np.prod(shape := [len(axis.texts) for axis in axes]) <= _LARGEST_PIVOT:
        pivot = np.full(shape, np.nan)
        pivot[axes[0].codes, axes[1].codes] = values
        for matrix, axis in zip((pivot, pivot.T), axes):
            for code, one in sums.find_totals(matrix[:, :_ROWS], axis.marks.clip(0, Mark.AVERAGE)).items():
                yield from ((row, one) for row in np.flatnonzero(axis.codes == code).tolist())


def leave_out_columns(draft: Draft) -> None:
    """Take the columns that sum the others out of the values. None is a total by its heading alone, since an
    advertiser may be called Total."""
    sheet, columns = draft.sheet, draft.values
    if not 1 < len(columns) <= 20_000 or draft.options.release == "0.1.0":
        return
    marks = marks_of([sheet.heading(j) for j in columns], blank=Mark.NEUTRAL).clip(0, Mark.MISPLACED)
    if draft.claimed:
        # Once budgets name the advertisers, a column without one cannot be data.
        marks = np.where([j in draft.claimed for j in columns], Mark.DATA, Mark.MISPLACED)
    elif "advertiser" not in draft.roles and not draft.options.release:
        marks[marks == Mark.FREE_TEXT] = Mark.NEUTRAL
    # A pivot table heads its column of totals with the same word as its row of totals.
    dropped = np.flatnonzero(np.isin(sheet.first.rows, [*draft.left_out]))[-3:]
    marks[np.isin([sheet.names[j] for j in columns], [sheet.cell(sheet.first, k, 0) for k in dropped])] = Mark.MISPLACED
    head = draft.head.take(np.arange(min(len(draft.head.rows), _ROWS, max(200_000 // len(columns), 4))))
    found = sums.find_totals(sheet.likely_numbers(head, columns).T, marks)
    found = {columns[k]: Finding(why.replace("rows", "columns"), verdict) for k, (why, verdict) in found.items()}
    for j in _to_leave_out(draft, "column", found, {j: sheet.title(j) for j in found.keys() - draft.claimed}):
        draft.leave_out(j, f"it {found[j].why}")
    draft.values = [j for j in columns if j not in draft.uses]


def _to_leave_out(draft: Draft, what: str, found: dict[int, Finding], names: dict[int, str]) -> list[int]:
    """Return which of the rows or columns in `names` to leave out. The user's flag decides, or else the verdict."""
    stated, drop, keep = draft.options.totals, flag("totals", "drop"), flag("totals", "keep")
    if names or draft.suspects:
        draft.options.use("totals")
    dropped = [k for k in sorted(names) if stated == "drop" or (not stated and found[k].verdict == "total")]
    for k in [] if stated else sorted({*names} - {*dropped}, key=lambda k: (found[k].verdict, k))[:3]:
        if found[k].verdict == "doubt":
            draft.doubt(f"{what} {names[k]} {found[k].why}; use {drop} if it is a total, or {keep} if it is data")
        draft.note(f"{what} {names[k]} {found[k].why}, but was read as data. {drop} leaves it out.")
    if dropped:
        draft.note(f"{what}(s) {first_few(names[k] for k in dropped)} were left out as totals; {keep} reads them.")
    return dropped


def may_hold_totals(sheet: Sheet, layout: Layout, chunk: cells.Chunk) -> bool:
    """Whether a chunk of a large table has a label that is out of place, or a row with over a third of its sum."""
    for j, numeric in layout.labels.items():
        if chunk.columns[j] is not None and cells.dtype_kind(chunk.columns[j]) == "O":
            text = cells.as_text(chunk.columns[j])
            if compute.any(compute.match_substring_regex(text, SIGNS[numeric], ignore_case=True)).as_py():
                return True
    values = sheet.likely_numbers(chunk, _amounts(sheet, layout))
    sizes = values.sum(axis=1, where=values > 0)
    return bool(values.size) and 3 * sizes.max() > sizes.sum()
