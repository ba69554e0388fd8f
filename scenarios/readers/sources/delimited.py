"""Delimited text. Python's own parser reads the first block and any irregular one, and PyArrow all the others."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from equilibrium import InputError
from scenarios.readers.cells.columns import Chunk, as_integers
from scenarios.readers.cells.names import name_key
from scenarios.readers.cells.numbers import EMPTY_WORDS, is_number
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources import text
from scenarios.readers.sources.header import HEAD_ROWS, TableEdges, find_table
from scenarios.readers.sources.sheet import Hints, Row, Sheet, WantedColumns, check_size

# A bare list of segments must not be split, so it gets a delimiter that no text holds.
_UNDIVIDED = "\x1f"
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# What 1.234 and 1,234 most likely mean under each delimiter.
_LIKELY = {",": {".": "point", ",": "point"}, ";": {",": "comma"}}
# PyArrow's cost for each column outweighs its speed in wider tables.
_WIDEST_FOR_ARROW = 10_000


def open_text(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    head: list[str] = []
    blocks = partial(text.blocks, path, options, text.SMALL_BLOCK if hints.later else 0)
    with closing(blocks()) as opened:  # type: ignore[type-var]
        taken, more = 0, False
        for block in opened:
            if more := len(head) >= HEAD_ROWS + (options.header_row or 0) and block.count(b"\n", 0, 1 << 20) > 1:
                break
            head += text.lines_of(block)
            taken += 1
            if more := taken > 4:
                break
    delimiter = _delimiter(head, options, hints)
    # A table that is too wide is refused before its cells are examined.
    for _, cells in islice(_rows(str(path), head, delimiter, 1), 3):
        check_size(str(path), 1, len(cells), hints.widest)
    edges, start = TableEdges(str(path), options, ragged=False), len(head) + 1
    sheet = find_table(edges, _rows(str(path), head, delimiter, 1), hints)
    sheet = replace(sheet, likely=_LIKELY.get(delimiter, sheet.likely))
    sheet.opening["delimiter"] = delimiter
    if len(sheet.names) > 1:
        sheet.facts.insert(0, f"It is text, with {_NAMES.get(delimiter, repr(delimiter))} between cells.")
    if more:
        sheet.rest = lambda wanted: _later_chunks(islice(blocks(), taken, None), sheet, edges, start, wanted)
    return sheet


def _delimiter(head: list[str], options: ReadOptions, hints: Hints) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if delimiter:
        options.use("delimiter")
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.I)):
        delimiter, head[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _sniff([line[:20_000] for line in head[:200] if line.strip()], hints)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{flag('delimiter')}: expected one character, 'tab' or 'space', not {delimiter!r}")
    return delimiter


def _split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    lines = (line.strip() for line in lines) if delimiter == " " else lines
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sniff(sample: list[str], hints: Hints) -> str:
    """Pick the delimiter that gives most lines equally many cells. Commas are tried late, as numbers hold them."""
    whole = (line.strip().strip('"') for line in sample[-50:][len(sample) > 1 :] if line.count('"') % 2 == 0)
    if any(name_key(line) in hints.segments for line in whole):
        return _UNDIVIDED
    best, most = ",", 0.0
    for delimiter in _NAMES:
        try:
            rows = list(_split(sample, delimiter))[-50:]
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreeing = max(widths.values(), default=0) / max(len(rows), 1)
        if delimiter == " " and (most or not _is_spaced(rows, sample, agreeing)):
            continue
        # If another delimiter fits, commas must split off at least one number, and not only cells like "5;3".
        if delimiter == "," and most and not any(map(is_number, rows[-1])):
            continue
        if agreeing > most + (0.5 if best != "," and most else 0) or (agreeing > 0 and not most):
            best, most = delimiter, agreeing
    return best


def _is_spaced(rows: list[list[str]], lines: list[str], agreeing: float) -> bool:
    """Whether spaces divide cells, and are not just inside names or numbers."""
    if not rows or len(rows[-1]) < 2 or is_number(lines[-1]):
        return False
    numbers = [is_number(cell) or cell in EMPTY_WORDS for cell in rows[-1][1:]]
    return all(numbers) or (any(numbers) and len(rows[-1]) > 2 and agreeing >= 1 - 1.5 / len(rows))


def _rows(label: str, lines: list[str], delimiter: str, start: int) -> Iterator[Row]:
    reader, done = _split(lines, delimiter), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and _has_stray_quote(lines[done : reader.line_num], cells, delimiter):
                raise csv.Error("a quotation mark is never closed")
            yield start + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{label}, row {start + done}: {error}") from None


def _has_stray_quote(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Whether a row spans several lines only by mistake: its quoting is invalid, or each line is a full row."""
    try:
        list(_split(lines, delimiter, strict=True))
    except csv.Error:
        return True
    return all(line.count(delimiter) == len(cells) - 1 > 0 for line in lines)


def _later_chunks(
    blocks: Any, sheet: Sheet, edges: TableEdges, start: int, wanted: WantedColumns | None
) -> Iterator[Chunk]:
    delimiter, wanted = sheet.opening["delimiter"], wanted or WantedColumns((), range(len(sheet.names)))
    as_text = dict.fromkeys([*wanted.amounts, *wanted.labels], pa.string())
    regular = not edges.margin and edges.width <= _WIDEST_FOR_ARROW and delimiter.isascii()
    for block in blocks:
        mark = sheet.reader.mark or ("point" if delimiter == "," and sheet.reader.stated != "comma" else None)
        typed = as_text | dict.fromkeys(wanted.amounts if mark else (), pa.float64())
        chunk = None
        for types in (typed, as_text) if regular else ():
            if chunk := _parse(block, sheet, edges, types, start):
                break
        yield chunk or edges.chunk(list(edges.filled(_rows(sheet.label, [*text.lines_of(block)], delimiter, start))))
        start += len(chunk.rows) if chunk else block.count(b"\n")


def _parse(block: bytes, sheet: Sheet, edges: TableEdges, types: dict[int, Any], start: int) -> Chunk | None:
    """Parse a block with PyArrow. Return None if it has any irregular row, which Python's parser must then read."""
    delimiter, names = sheet.opening["delimiter"], [str(j) for j in range(len(edges.header or sheet.names))]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names, block_size=max(1 << 21, 2000 * len(names))),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={str(j): kind for j, kind in types.items()},
                include_columns=[str(j) for j in types],
                null_values=["", *sheet.reader.met],
                decimal_point="," if sheet.reader.mark == "comma" else ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    quoted = b'"' in block
    if quoted and (table.num_rows != block.count(b"\n") or f'{delimiter} "'.encode() in block):
        return None
    columns: list[Any] = [None] * len(sheet.names)
    blank = np.ones(table.num_rows, bool)
    for j, column in zip(types, table.columns):
        if column.type == pa.string():
            columns[j] = as_integers(column.combine_chunks())
        if isinstance(columns[j], pa.Array):
            heading = sheet.names[j] if edges.header else ""
            blank &= compute.is_in(columns[j], pa.array(["", " ", heading])).to_numpy(zero_copy_only=False)
            continue
        columns[j] = column.to_numpy() if columns[j] is None else columns[j]
        missing = np.isnan(columns[j])
        # PyArrow takes the word NaN for a number.
        if np.count_nonzero(missing) != column.null_count:
            return None
        blank &= missing
    return None if blank.any() else Chunk(np.arange(start, start + table.num_rows), columns)
