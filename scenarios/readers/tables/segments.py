"""Read a log of segments or keywords, valued by a table of bids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium import InputError, Table
from equilibrium.support import checks
from equilibrium.support.checks import Ints
from scenarios.readers.cells.columns import labels
from scenarios.readers.cells.names import name_key
from scenarios.readers.layout.layout import Request
from scenarios.readers.options import ReadOptions, role_flags
from scenarios.readers.sources.headings import HEADINGS
from scenarios.readers.sources.opening import flags_taken, open_sheet
from scenarios.readers.sources.sheet import WIDEST_LOG, Hints, Sheet
from scenarios.readers.tables.details import DetailCollector, ValueLog
from scenarios.readers.tables.long import read_long
from scenarios.readers.tables.numbering import NameIndex
from scenarios.readers.tables.row_file import EXACT_CELLS
from scenarios.readers.tables.rows import DataRows, read_with_layout
from scenarios.readers.tables.wide import read_transposed, read_wide

_OF_BIDS = ("value", "advertiser", "budget", "target_cost")


@dataclass(frozen=True, eq=False)
class SegmentLog:
    """A log to replay, in which impression k has the values in row `segments[k]` of `bids`."""

    bids: Table
    segments: Ints

    @property
    def rows(self) -> int:
        return len(self.segments)

    def take(self, rows: Ints) -> Any:
        return self.bids.values[self.segments[rows]]


def read_segments(source: Any, bids_source: str, options: ReadOptions, request: Request) -> ValueLog:
    """Read a log of segments and its bids. The table to solve has a row per segment, with its count in the log as
    supply. If the log has prices, outcomes, periods, or both supply and times, it has a row for each row of the log."""
    of_bids = {role: name for role, name in options.columns.items() if role in (*_OF_BIDS, "segment")}
    of_bids |= {role: "none" for role in ("impression", "time") if name_key(options.columns.get(role)) == "none"}
    of_log = {role: name for role, name in options.columns.items() if role not in _OF_BIDS}
    beside = options.for_side_file("bids", flags_taken(source, options), columns=of_bids)
    of_values = Hints() if options.transpose else Hints(request.known, widest=WIDEST_LOG)
    bids_sheet = open_sheet(bids_source, beside, of_values)
    hints = _hints(bids_sheet, options.transpose)
    sheet = open_sheet(source, replace(options, columns=of_log), hints)
    of_segments = request._replace(known=(), other_names=lambda: hints.segments)
    seen, logged, found = read_with_layout(sheet, "segments", of_segments, _read_log)
    # The log has been read, so the remaining roles must be in the bids, where a number may now name a column too.
    stated = {role: name for role, name in of_bids.items() if role != "segment" or not name.isdecimal()}
    ignored = [name for name in options.ignore if not name.isdecimal() or name in bids_sheet.names]
    bids_sheet.options = replace(bids_sheet.options, columns=stated, ignore=ignored, is_side_file=False)
    kind, read = ("transposed", read_transposed) if options.transpose else ("bids", _read_bids)
    of_bid_table = request._replace(period_rows=None, other_names=lambda: seen.numbers)
    bids, bid_on = read_with_layout(bids_sheet, kind, of_bid_table, read)
    values, row_of = _with_unbid_segments(bids, bid_on, seen, bids_sheet.label)
    segments, supply, timing = row_of[logged], found["supply"], found["timing"]
    found |= {"budgets": bids.budgets, "targets": bids.targets}
    unlike = found["outcomes"], found["prices"], timing.starts, None if supply is None else timing.times
    if any(own is not None for own in unlike):
        values = sparse.csr_array(values)
        checks.within(sheet.label, np.diff(values.indptr)[segments].sum(), checks.MAX_TABLE_CELLS, "bids")
        return replace(bids, table=Table(values[segments], supply), **found)
    table = Table(values, np.bincount(segments, supply, values.shape[0]))
    return replace(bids, table=table, replay=SegmentLog(table, segments) if supply is None else None, **found)


def _hints(bids: Sheet, transposed: bool) -> Hints:
    """The first segments of the bids, which help to tell the log's header and its column of segments."""
    if transposed:
        return Hints(segments={name_key(name) for name in bids.names[1:]}, widest=WIDEST_LOG)
    stated = [bids.require("columns", role, name) for role, name in bids.options.columns.items() if role == "segment"]
    usual = [bids.heading_keys.index(key) for key in HEADINGS["segment"] if key in bids.heading_keys]
    others = [j for j, name in enumerate(bids.names) if name not in bids.options.ignore]
    column = next((j for j in (*stated, *usual, *others) if j is not None), 0)
    segments = {name_key(name) for name in labels(bids.first.columns[column])[1] if name}
    return Hints(segments=segments, segment_heading=bids.heading_keys[column], widest=WIDEST_LOG)


def _read_log(rows: DataRows) -> tuple[NameIndex, Ints, dict[str, Any]]:
    seen, details, parts = NameIndex(rows.sheet, rows.layout.roles["segment"]), DetailCollector(rows), []
    for chunk in rows.chunks():
        parts.append(seen.read(chunk))
        details.add(chunk)
    return seen, np.concatenate(parts), details.finish(1)


def _read_bids(rows: DataRows) -> tuple[ValueLog, list[str]]:
    segments = NameIndex(rows.sheet, rows.layout.roles["segment"])
    bids = read_long(rows, segments) if "advertiser" in rows.layout.roles else read_wide(rows, None, segments)
    if bids.table.stored or bids.sampled:
        raise InputError(f"{rows.sheet.label}: a wide table of bids is limited to {EXACT_CELLS:,} values")
    return bids, segments.names


def _with_unbid_segments(bids: ValueLog, bid_on: list[str], seen: NameIndex, bids_label: str) -> tuple[Any, Ints]:
    """The bids, with a row of zeros if some segments have none, and the row of each segment of the log."""
    sheet, values = seen.sheet, bids.table.values
    row_of = {name_key(name): row for row, name in enumerate(bid_on)}
    rows = np.array([row_of.get(key, len(bid_on)) for key in seen.numbers], np.int32)
    if (unbid := np.flatnonzero(rows == len(bid_on))).size:
        first = f"{seen.names[unbid[0]]!r} in row {seen.rows[unbid[0]]}"
        if len(unbid) == len(rows):
            cause = f"none of its segments, such as {first}, is in {bids_label}; see {role_flags(segment='NAME')}"
            raise sheet.error(cause)
        sheet.options.note(f"{len(unbid):,} segment(s) of {sheet.short} have no bids and stay unsold, such as {first}.")
        values = sparse.vstack([sparse.csr_array(values), sparse.csr_array((1, bids.table.count))], format="csr")
    return values, rows
