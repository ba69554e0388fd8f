"""Read a sheet's rows under its layout, and describe that layout to the user."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from equilibrium.support import checks
from equilibrium.support.checks import Floats
from scenarios.readers.cells.columns import Chunk, concat_chunks, without_rows
from scenarios.readers.cells.numbers import UNLIMITED
from scenarios.readers.file_report import MAX_SHOWN_ROWS, FileReport, TextTable
from scenarios.readers.layout.deciding import decide
from scenarios.readers.layout.layout import AMOUNTS, ColumnUse, Layout, Request
from scenarios.readers.layout.summaries import may_hold_totals
from scenarios.readers.sources.sheet import Sheet, WantedColumns

Result = TypeVar("Result")
_WORDS = {"budget": {UNLIMITED: np.inf}, "outcome": {"true": 1.0, "false": 0.0}}


class NeedsAllRows(Exception):
    """A large table's later rows may not fit the layout that was decided from its first."""


class DataRows(NamedTuple):
    sheet: Sheet
    layout: Layout
    request: Request

    def chunks(self) -> Iterator[Chunk]:
        """All rows of data, with the columns that have a role."""
        layout = self.layout
        amounts = {*layout.values, *(j for role, j in layout.roles.items() if role in AMOUNTS)}
        labels = {*layout.scopes, *(j for j, _ in layout.clock), *layout.roles.values(), *islice(layout.labels, 1)}
        for chunk in self.sheet.chunks(WantedColumns(amounts, labels - amounts)):
            if not layout.settled and may_hold_totals(self.sheet, layout, chunk):
                raise NeedsAllRows
            if len((chunk := without_rows(chunk, layout.left_out)).rows):
                yield chunk

    def whole(self, limit: int, unit: str, each: int = 1) -> Chunk:
        """Return all rows as one chunk. Each row counts as `each` of the `unit`, and more than `limit` is refused."""
        chunks = []
        for chunk in self.chunks():
            chunks.append(chunk)
            checks.within(self.sheet.label, each * sum(len(part.rows) for part in chunks), limit, unit)
        return concat_chunks(chunks)

    def amounts(self, chunk: Chunk, role: str, empty: float | None = np.nan) -> Floats:
        column, words = self.layout.roles[role], _WORDS.get(role)
        return self.sheet.numbers(chunk, [column], empty, words=words)[:, 0] * self.layout.factors.get(column, 1)


def read_with_layout(
    sheet: Sheet, kind: str, request: Request, read: Callable[[DataRows], Result], thorough: bool = False
) -> Result:
    """Decide the layout of a table of this `kind`, `read` the table under it, and record the layout. A large table is
    judged by its first rows. If `read` raises `NeedsAllRows`, the layout is decided again from all of them."""
    options, layout = sheet.options, decide(sheet, kind, request, thorough)
    # The report is stored before the rows are read, since it often explains an error in them.
    options.reports[options.file] = _report(sheet, layout)
    try:
        result = read(DataRows(sheet, layout, request))
    except NeedsAllRows:
        return read_with_layout(sheet, kind, request, read, thorough=True)
    for note in layout.notes:
        options.note(note)
    options.reports[options.file] = _report(sheet, layout)
    plain = {key: dict(own) if isinstance(own, Mapping) else own for key, own in vars(layout).items()}
    options.layouts[options.file] = plain | {"settled": True, "opening": {**layout.opening, **sheet.opening}}
    return result


def _report(sheet: Sheet, layout: Layout) -> FileReport:
    # Columns of values come last, so that a long list of them hides no other.
    uses = dict(sorted(layout.uses.items()))
    uses |= {j: uses.get(j, ColumnUse("values", "it holds numbers")) for j in layout.values[:MAX_SHOWN_ROWS]}
    columns = [
        [str(sheet.place(j)), sheet.heading(j), *uses[j], sheet.cell(sheet.first, 0, j)[:40]]
        for j in sorted(islice(uses, MAX_SHOWN_ROWS))
    ]
    what = "Row" if sheet.flipped else "Column"
    tables = [TextTable.of(f"{what}s", [what, "Heading", "Role", "Why", "First cell"], columns, len(sheet.names))]
    tables += rows_left_out({**sheet.left_out, **layout.left_out})
    return FileReport(sheet.label, [*sheet.facts, layout.shape], tables)


def rows_left_out(reasons: Mapping[int, str]) -> list[TextTable]:
    rows = [[str(row), why] for row, why in islice(sorted(reasons.items()), MAX_SHOWN_ROWS)]
    return [TextTable.of("Rows left out", ["Row", "Why"], rows, len(reasons))] if rows else []
