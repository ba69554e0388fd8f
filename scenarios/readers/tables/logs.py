"""Read a log of any shape."""

from dataclasses import replace
from typing import Any

from equilibrium import InputError
from scenarios.readers.cells.columns import labels
from scenarios.readers.cells.names import name_key
from scenarios.readers.layout.layout import Request
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources.opening import open_sheet
from scenarios.readers.sources.sheet import WIDEST_LOG, Hints
from scenarios.readers.tables.details import ValueLog
from scenarios.readers.tables.long import read_long
from scenarios.readers.tables.rows import DataRows, read_with_layout
from scenarios.readers.tables.segments import read_segments
from scenarios.readers.tables.wide import read_transposed, read_wide


def read_log(source: Any, bids: str | None, options: ReadOptions, request: Request, valuations: Any = None) -> ValueLog:
    """With `bids` the log lists segments, and with `valuations` its columns are features."""
    if valuations and (bids or options.transpose):
        raise InputError("a log of features cannot have bids or be transposed")
    if bids:
        return read_segments(source, bids, options, request)
    if options.transpose:
        return read_with_layout(open_sheet(source, options), "transposed", request, read_transposed)[0]
    if valuations:
        request = request._replace(known=(), features=valuations.dimensions)

    def read(rows: DataRows) -> ValueLog:
        return read_long(rows) if "advertiser" in rows.layout.roles else read_wide(rows, valuations)

    return read_with_layout(open_sheet(source, options, Hints(request.known, widest=WIDEST_LOG)), "log", request, read)


def names_in(source: Any, options: ReadOptions) -> set[str]:
    """Return the names in a log's headings and first rows. They include its advertisers, whatever its shape."""
    try:
        hints = Hints() if options.transpose else Hints(widest=WIDEST_LOG)
        sheet = open_sheet(source, replace(options, where={}, notes=[], used=set(), recorded={}), hints)
    except InputError:
        # The log is opened again with what the budgets tell about it, and a fault that remains is reported then.
        return set()
    first = (cell for column in sheet.first.columns[:50] for cell in labels(column[:2000])[1])
    return {name_key(name) for name in (*sheet.names, *first)} - {""}
