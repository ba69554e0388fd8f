"""Find the table among a file's rows: titles above it, its header if it has one, blank rows, and a total below."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any

from equilibrium import InputError
from scenarios.readers.numbers import NumberReader, is_number
from scenarios.readers.options import ReadOptions
from scenarios.readers.sheet import CHUNK_CELLS, KNOWN_HEADINGS, Chunk, Sheet, check_size
from scenarios.readers.text import clean, heading_key, name_key
from scenarios.readers.times import is_time

Row = tuple[int, list[Any]]
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?")


def lay_out(
    label: str, rows: Iterator[Row], options: ReadOptions, known: Collection[str], reader: NumberReader, ragged: bool
) -> Sheet:
    """`ragged` rows may omit empty cells at their end, as a workbook's do."""
    short = label.replace("\\", "/").rpartition("/")[2]
    rows = _filled(short, rows, options)
    if options.header_row:
        rows = (row for row in rows if row[0] >= options.header_row)
    head = list(islice(rows, 60))
    if not head:
        raise InputError(f"{label}: has no rows")
    check_size(label, 1, max(len(cells) for _, cells in head))
    skipped = 0 if options.header_row is not None else _titles(head)
    if skipped:
        options.note(
            f"In {short}, {skipped} row(s) above row {head[skipped][0]} were skipped as titles; see --header-row."
        )
    head = head[skipped:]
    margin = min(_extent(cells)[0] for _, cells in head)
    headed = _is_header(label, head, margin, options, known) if options.header_row is None else options.header_row > 0
    if headed:
        width = max(_extent(head[0][1])[1], 1)
    else:
        margin, width = margin if ragged else 0, max(len(cells) for _, cells in head) if ragged else len(head[0][1])
    names = (
        [clean(cell) for cell in head[0][1][margin:width]] if headed else [str(j + 1) for j in range(width - margin)]
    )
    chunks = _chunks(label, short, chain(head[headed:], rows), margin, width, ragged, options)
    if (first := next(chunks, None)) is None:
        raise InputError(f"{label}: has a header but no rows")
    return Sheet(label, names, headed, first, chunks, options, reader)


def _filled(short: str, rows: Iterator[Row], options: ReadOptions) -> Iterator[Row]:
    blank = None
    for number, cells in rows:
        if any(cell != "" and not (isinstance(cell, str) and cell.isspace()) for cell in cells):
            if blank:
                options.note(
                    f"In {short}, rows of empty cells were skipped. Write 0 for an impression that nobody values."
                )
            blank = False
            yield number, cells
        elif len(cells) > 1 and blank is not None:
            blank = True


def _extent(cells: list[Any]) -> tuple[int, int]:
    """Where a row's content starts and ends."""
    filled = [j for j, cell in enumerate(cells) if cell != "" and clean(cell)]
    return (filled[0], filled[-1] + 1) if filled else (0, 0)


def _is_text(cell: Any) -> bool:
    return bool(clean(cell).strip("-–—")) and not is_number(cell) and not is_time(cell)


def _titles(head: list[Row]) -> int:
    """How many rows stand above the table. A title has words, and is narrower than a row of words or numbers below it."""
    counts = [sum(clean(cell) != "" for cell in cells) for _, cells in head]
    for place, (_, cells) in enumerate(head[:-1]):
        known = [heading_key(cell) in KNOWN_HEADINGS for cell in cells]
        words = [cell for cell in cells if _is_text(cell)]
        comment = clean(cells[0]).startswith("# ") and not any(known)
        # A later row made of words alone is the header, however wide this one is.
        header_below = any(
            count > 1 and count >= counts[place] and all(_is_text(cell) or not clean(cell) for cell in below[:50])
            for count, (_, below) in zip(counts[place + 1 : place + 9], head[place + 1 :])
        )
        sparse = (
            counts[place] == 1 < max(counts)
            and bool(words)
            and clean(cells[_extent(cells)[0]]) != ""
            and not any(known)
        )
        has_data = any(map(is_number, cells)) and counts[place] > 2
        full = counts[place] == max(counts) and len(words) == counts[place] and (any(known) or counts[place] > 2)
        if not (
            comment or sparse or (header_below and not has_data and not full and (words or any(map(is_time, cells))))
        ):
            return place
    return len(head) - 1


def _is_header(label: str, head: list[Row], margin: int, options: ReadOptions, known: Collection[str]) -> bool:
    """A header has words above columns of numbers."""
    (number, cells), below = head[0], [row for _, row in head[1:20]]
    names = [clean(cell) for cell in cells[margin:] if clean(cell)]
    if any(heading_key(name) in KNOWN_HEADINGS for name in names):
        return True
    if len(names) > 1 and {name_key(name) for name in names} == set(known):
        return True
    counting = names in ([str(j + first) for j in range(len(names))] for first in (0, 1))
    if counting and len(names) > 1 and not clean(cells[margin]) and all(clean(row[margin]) for row in below):
        return True
    labelled = [any(j < len(row) and (_is_text(row[j]) or is_time(row[j])) for row in below) for j in range(len(cells))]
    words = [cell for cell, texts in zip(cells, labelled) if not texts and (_is_text(cell) or is_time(cell))]
    numbers = [cell for cell, texts in zip(cells, labelled) if not texts and is_number(cell)]
    if words and len(numbers) >= len(words):
        raise InputError(
            f"{label}, row {number}: has both numbers and text ({clean(words[0])[:40]!r}); mend the cell, or say "
            f"that this is the header with --header-row {number}"
        )
    if counting and len(names) > 2:
        options.note(
            f"Row {number} ({', '.join(names[:3])}, ...) was read as values. If it names columns, use --header-row {number}."
        )
    return bool(words) or (not numbers and all(map(_is_text, names)) and len(names) > 1)


def _chunks(
    label: str, short: str, rows: Iterator[Row], margin: int, width: int, ragged: bool, options: ReadOptions
) -> Iterator[Chunk]:
    batch = list(islice(rows, size := max(CHUNK_CELLS // width, 2)))
    while batch:
        following = list(islice(rows, size))
        if not following and len(batch) > 1 and _TOTAL.fullmatch(name_key(batch[-1][1][_extent(batch[-1][1])[0]])):
            options.note(f"In {short}, row {batch.pop()[0]} was skipped as a total.")
        for number, cells in batch:
            if len(cells) < width and ragged:
                cells += [""] * (width - len(cells))
            elif (len(cells) != width or margin) and (
                len(cells) < width or any(map(clean, cells[width:] + cells[:margin]))
            ):
                raise InputError(
                    f"{label}, row {number}: has {len(cells)} cell(s) where the table has {width}. Look for a missing or "
                    "unquoted delimiter, or see --delimiter and --header-row"
                )
        numbers, cells_by_row = zip(*batch)
        yield Chunk(numbers, list(islice(zip(*cells_by_row), margin, width)))
        batch = following
