"""Read a table with a row per pair of impression and advertiser. It stays sparse throughout."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from equilibrium import InputError, Table
from equilibrium.support import checks
from equilibrium.support.checks import Ints
from scenarios.readers.cells.columns import GrowingArray, combined_codes
from scenarios.readers.options import role_flags
from scenarios.readers.tables import row_file
from scenarios.readers.tables.details import DetailCollector, ValueLog
from scenarios.readers.tables.numbering import IdCollector, NameIndex
from scenarios.readers.tables.rows import DataRows

MAX_PAIRS = 100_000_000


def read_long(rows: DataRows, segments: NameIndex | None = None) -> ValueLog:
    """Impressions keep their order of first appearance. In a table of bids, `segments` numbers them."""
    bidders = NameIndex(rows.sheet, rows.layout.roles["advertiser"])
    # `_gather` frees its arrays of rows before `Table` copies the matrix, which lowers the peak memory.
    matrix, found = _gather(rows, bidders, segments)
    matrix.eliminate_zeros()
    table, places = Table(matrix, found["supply"]), [rows.sheet.where(row) for row in bidders.rows]
    log = ValueLog(table, names=bidders.names, places=places, **found)
    if matrix.nnz <= row_file.EXACT_CELLS or segments:
        return log
    sample = row_file.sample_rows(table.rows, matrix.nnz)
    replay = table if found["supply"] is None else None
    return replace(log, table=Table(matrix[sample], table.supply[sample]), replay=replay, sampled=True)


def _gather(rows: DataRows, bidders: NameIndex, segments: NameIndex | None) -> tuple[Any, dict[str, Any]]:
    """The values by impression and advertiser, and the log's details."""
    sheet, layout, details = rows.sheet, rows.layout, DetailCollector(rows)
    ids = [layout.roles["impression"], *layout.scopes] if "impression" in layout.roles else []
    keys = [IdCollector(sheet, j) for j in ids]
    advertisers, values, numbered = GrowingArray(np.int32), GrowingArray(float), GrowingArray(np.int32)
    for chunk in rows.chunks():
        advertisers.add(who := bidders.read(chunk))
        checks.within(sheet.label, len(bidders.names), checks.MAX_ADVERTISERS, "advertisers")
        checks.within(sheet.label, details.count + len(who), MAX_PAIRS, "rows in a long table")
        values.add(rows.amounts(chunk, "value", 0.0))
        for key in keys:
            key.add(chunk)
        if not keys:
            numbered.add(segments.read(chunk) if segments else np.arange(len(who)) + details.count)
        details.add(chunk, who)
    who = advertisers.take()
    groups = combined_codes(key.codes() for key in keys).astype(np.int32) if keys else numbered.take()
    matrix = sparse.csr_array((values.take(), (groups, who)), (int(groups.max()) + 1, len(bidders.names)))
    if matrix.nnz < len(who):
        raise _duplicate(rows, groups.astype(np.int64) * len(bidders.names) + who, details.lines.take())
    return matrix, details.finish(len(bidders.names), groups, who)


def _duplicate(rows: DataRows, pairs: Ints, lines: Ints) -> InputError:
    sheet, roles, again = rows.sheet, rows.layout.roles, int(pd.Series(pairs).duplicated().argmax())
    chunk = next(chunk for chunk in rows.chunks() if chunk.rows[-1] >= lines[again])
    key, place = roles.get("segment", roles.get("impression", 0)), int(np.searchsorted(chunk.rows, lines[again]))
    label, who = (sheet.cell(chunk, place, j) for j in (key, roles["advertiser"]))
    before = sheet.where(lines[(pairs == pairs[again]).argmax()]).removeprefix(f"{sheet.label}, ")
    cause = f"duplicate pair: {sheet.names[key]} {label!r} and advertiser {who!r} are also in {before}"
    joined, unnamed = role_flags(impression="A+B"), role_flags(impression="none")
    remedy = f"; if an impression has two ids, use {joined}, and if none, {unnamed}"
    return sheet.error(cause + remedy * ("segment" not in roles), None, lines[again])
