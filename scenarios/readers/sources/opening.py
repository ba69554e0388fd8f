"""Open a table, whatever holds it, and keep the rows that the user asked for."""

import re
import zlib
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import name_key
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources import archives
from scenarios.readers.sources.columnar import open_frame, open_parquet
from scenarios.readers.sources.delimited import open_text
from scenarios.readers.sources.folders import files_of, open_folder
from scenarios.readers.sources.header import HEAD_ROWS
from scenarios.readers.sources.json_lines import open_json_lines
from scenarios.readers.sources.sheet import Hints, Sheet, WantedColumns
from scenarios.readers.sources.workbook import open_workbook

# The first chunk, from which the layout is decided, has at least this many cells if the table does.
HEAD_CELLS = 20_000
_OPENERS = {"parquet": open_parquet, "workbook": open_workbook, "json": open_json_lines, "text": open_text}
_NO_HINTS = Hints()


def kind_of(path: Path, options: ReadOptions) -> str:
    """Tell a file's format from its first bytes, and return its key in `_OPENERS`."""
    start = next(archives.pieces(path, options, 512, 512), b"")
    if start.startswith(archives.OLD_WORKBOOK):
        raise InputError(f"{path}: is an old .xls workbook, or has a password; save it as plain .xlsx or CSV")
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{path}: is a tar archive; unpack it first")
    if start.startswith(b"%PDF-"):
        raise InputError(f"{path}: is a PDF, a binary file that holds no table; export the data as CSV or xlsx")
    if re.match(rb'\s*\[\s*\{\s*"', start):
        raise InputError(f"{path}: is a JSON array; save it as JSON lines, with one object on each line")
    if re.match(rb'[\xef\xbb\xbf\xfe\xff\s\0]*\{[\s\0]*["}]', start):
        return "json"
    return {archives.PARQUET: "parquet", archives.ZIP: "workbook"}.get(start[:4], "text")


def flags_taken(source: Any, options: ReadOptions) -> list[str]:
    """Return those of the flags in `OF_ONE_FILE` that a file of this format can use."""
    if not isinstance(source, str | Path):
        return []
    path = files_of(Path(source))[0]
    taken = {"text": ["delimiter", "header_row"], "workbook": ["sheet", "header_row"]}.get(kind_of(path, options), [])
    return taken + ["sheet"] * (archives.packing(path) == "zip")


def open_sheet(source: Any, options: ReadOptions, hints: Hints = _NO_HINTS) -> Sheet:
    if isinstance(source, str | Path):
        digest, recorded = _digest(path := Path(source)), options.recorded.get(options.file)
        if recorded:
            # In a file that was edited the table may have moved, but dates and numbers are still spelt as they were.
            kept = recorded.opening if recorded.digest == digest else {*recorded.opening} & {"dates", "decimal"}
            options = replace(options, **{key: recorded.opening[key] for key in kept})
        sheet = open_folder(path, options, hints, _open_file) if path.is_dir() else _open_file(path, options, hints)
        sheet.digest = digest
    else:
        sheet = open_frame(source, options, hints)
    named = {name: sheet.require("where", name, name) for name in options.where}
    return _selection(sheet, {j: [*options.where[name]] for name, j in named.items() if j is not None})


def _open_file(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    return _OPENERS[kind_of(path, options)](path, options, hints)


def _digest(path: Path) -> str:
    """The files' size and a checksum of their first megabytes, which is quick at any size."""
    size = checksum = 0
    for file in files_of(path):
        with file.open("rb") as content:
            size, checksum = size + file.stat().st_size, zlib.crc32(content.read(1 << 20), checksum)
    return f"{size}-{checksum:08x}"


def _selection(sheet: Sheet, allowed: dict[int, list[str]]) -> Sheet:
    """Keep the rows that have an `allowed` cell in each of those columns, and gather enough for a first chunk."""
    keys = {j: {name_key(value) for value in values} for j, values in allowed.items()}

    def chunks(wanted: WantedColumns | None, skipped: int = 0) -> Iterator[Chunk]:
        wanted = wanted and WantedColumns(wanted.amounts, {*wanted.labels, *keys})
        for chunk in islice(sheet.chunks(wanted), skipped, None):
            kept = np.ones(len(chunk.rows), bool)
            for j, values in keys.items():
                codes, names = cells.labels(chunk.columns[j])
                kept &= np.array([name_key(name) in values or _cell_key(name) in values for name in names])[codes]
            yield chunk if kept.all() else chunk.take(np.flatnonzero(kept))

    head, count, more = [], 0, False
    for chunk in chunks(None):
        head.append(chunk)
        count += len(chunk.rows)
        if more := sheet.rest is not None and count >= max(HEAD_ROWS, HEAD_CELLS / len(sheet.names)):
            break
    asked = " and ".join(f"{sheet.names[j]} is {' or '.join(values)}" for j, values in allowed.items())
    if not count:
        j, values = next(iter(allowed.items()))
        known = checks.suggest(values[0], cells.labels(sheet.first.columns[j])[1][:1000])
        raise sheet.error(f"{flag('where')} keeps no row, as there is none where {asked}; {known}")
    kept, taken = copy(sheet), len(head)
    kept.first, kept.rest = cells.concat_chunks(head), (lambda wanted: chunks(wanted, taken)) if more else None
    kept.facts += [f"Only the rows where {asked} were kept."] * bool(allowed)
    kept.key_columns |= dict.fromkeys(allowed, "it picks the rows")
    return kept


def _cell_key(name: str) -> str:
    """Drop the midnight that a typed date is stored with, so that the user can pick it by the date alone."""
    key = name_key(name)
    return key[:10] if key[10:19] in ("t00:00:00", " 00:00:00") and not key[19:].strip(".0") else key
