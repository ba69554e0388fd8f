"""Find the table among a file's rows: titles above it, its header if it has one, its units, and remarks below."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

import numpy as np

from equilibrium import InputError
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.dates import is_time
from scenarios.readers.cells.names import clean, heading_key, name_key
from scenarios.readers.cells.numbers import is_number, is_unit
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources.first_row import header_evidence, is_text, names_advertisers, starts_with_matrix_size
from scenarios.readers.sources.headings import HEADINGS, KNOWN_HEADINGS
from scenarios.readers.sources.sheet import Hints, NoRows, Row, Sheet, check_size, short_name

# Titles, header and units are looked for in this many rows.
HEAD_ROWS = 60
# And in this many of their cells, since a transposed table may have a million.
_HEAD_CELLS = 1000


@dataclass(eq=False)
class TableEdges:
    """Where the table lies in a file's rows: its cells are those from `margin` up to `width`. If rows are `ragged`, as
    in a workbook, they may omit empty cells at their end."""

    label: str
    options: ReadOptions
    ragged: bool
    margin: int = 0
    width: int = 0
    header: list[Any] | None = None
    left_out: dict[int, str] = field(default_factory=dict)

    def filled(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows that have any content."""
        blank: list[int] = []
        started = self.width > 0
        for number, cells in rows:
            if any(cell != "" and not (isinstance(cell, str) and cell.isspace()) for cell in cells):
                if blank:
                    self.leave_out(blank, "empty cells alone", "Write 0 for an impression that nobody values.")
                blank, started = [], True
                yield number, cells
            elif len(cells) > 1 and started:
                blank.append(number)

    def leave_out(self, numbers: Iterable[int], why: str, remedy: str = "") -> None:
        self.left_out.update(dict.fromkeys(numbers, why))
        self.options.note(f"In {short_name(self.label)}, rows were left out that hold {why}. {remedy}".strip())

    def chunk(self, rows: list[Row]) -> Chunk:
        margin, width, kept = self.margin, self.width, []
        for place, (number, cells) in enumerate(rows):
            if cells == self.header:
                self.leave_out([number], "the header again")
            elif len(cells) == width and not margin:
                kept.append((number, cells))
            elif len(cells) < width and not self.ragged and _is_remark(cells, len(rows) - place):
                self.leave_out([number], "a remark")
            elif (len(cells) < width and not self.ragged) or any(map(clean, cells[width:] + cells[:margin])):
                flags = "" if self.options.is_side_file else f", or see {flag('delimiter')} and {flag('header_row')}"
                cause = (
                    f"has {len(cells)} cell(s) where the table has {width}. Look for a missing or unquoted delimiter"
                )
                raise InputError(f"{self.label}, row {number}: {cause}{flags}")
            else:
                kept.append((number, cells + [""] * (width - len(cells))))
        columns = list(islice(zip(*(cells for _, cells in kept)), margin, width))
        return Chunk(np.array([number for number, _ in kept], int), columns or [()] * (width - margin))


def find_table(edges: TableEdges, rows: Iterable[Row], hints: Hints) -> Sheet:
    """Find the table that starts in `rows`, set its `edges`, and return a sheet of those rows."""
    label, options, stated = edges.label, edges.options, edges.options.header_row
    body = list(edges.filled(rows))
    check_size(label, 1, max((len(cells) for _, cells in body[:HEAD_ROWS]), default=0), hints.widest)
    if stated is None:
        above = _titles(_top_left(body), hints)
    else:
        options.use("header_row")
        above = sum(number < (stated or options.first_row) for number, _ in body)
    if stated != 0 and starts_with_matrix_size(label, body[above:], options):
        above, stated = above + 1, 0
    if not body[above:]:
        raise NoRows(f"{label}: has no rows{f' from row {stated} on' if stated else ''}")
    edges.left_out |= {number: "above the table" for number, _ in body[:above]}
    body = body[above:]
    (number, top), head = body[0], body[:HEAD_ROWS]
    if above and stated is None:
        remedy = "" if options.is_side_file else f"; see {flag('header_row')}"
        options.note(f"In {short_name(label)}, {above} row(s) above row {number} were skipped as titles{remedy}.")
    if stated != 0 and len(head) > 1:
        top[:] = _uncommented(top, head[1][1], hints) or top
        if not edges.ragged and _lacks_row_names(top, [cells for _, cells in head[1:]]):
            top.insert(0, "")
    edges.margin = min(_extent(cells)[0] for _, cells in head)
    source = "the run's record" if options.file in options.recorded else flag("header_row")
    evidence = f"{source} says so" if stated else None
    if stated is None:
        evidence = header_evidence(label, _top_left(head), edges.margin, options, hints)
    units = {}
    if evidence:
        edges.width, body = max(_extent(top)[1], 1), body[1:]
        edges.header = top if not any(map(is_number, top)) and len(top) > 1 else None
        if len(body) > 1 and _is_units(body[0][1], top):
            units = {j: clean(cell) for j, cell in enumerate(body[0][1][edges.margin :])}
            edges.leave_out([body.pop(0)[0]], "units")
    else:
        _fit_without_header(edges, body, hints)
    names = [clean(top[j]) if evidence else str(j - edges.margin + 1) for j in range(edges.margin, edges.width)]
    if not len((first := edges.chunk(body)).rows):
        raise NoRows(f"{label}: has a header but no rows")
    fact = f"Row {number} is the header: {evidence}." if evidence else "There is no header."
    sheet = Sheet(label, names, bool(evidence), first, None, options, [fact], edges.left_out, units)
    sheet.opening |= {"header_row": number} if evidence else {"header_row": 0, "first_row": number}
    return sheet


def _top_left(rows: list[Row]) -> list[Row]:
    return [(number, cells[:_HEAD_CELLS]) for number, cells in rows[:HEAD_ROWS]]


def _fit_without_header(edges: TableEdges, body: list[Row], hints: Hints) -> None:
    if edges.ragged:
        edges.width = max(len(cells) for _, cells in body[:HEAD_ROWS])
        return
    edges.margin, edges.width = 0, len(body[0][1])
    if edges.width != len(hints.advertisers) and not any(clean(cells[-1]) for _, cells in body):
        short = short_name(edges.label)
        edges.options.note(f"Every row of {short} ends in a delimiter, which was not taken for one more column.")
        edges.width -= 1


def _extent(cells: list[Any]) -> tuple[int, int]:
    """Where a row's content starts and ends."""
    start, after = (next((j for j, cell in enumerate(own) if clean(cell)), None) for own in (cells, reversed(cells)))
    return (0, 0) if start is None or after is None else (start, len(cells) - after)


def _is_remark(cells: list[Any], from_end: int) -> bool:
    """Whether a short row with no number is a comment, or a sentence among the last rows."""
    start = clean(cells[0])
    prose = start.startswith(("#", "```")) or (from_end <= 5 and (start.count(" ") > 1 or ": " in start))
    return prose and not any(map(is_number, cells))


def _titles(head: list[Row], hints: Hints) -> int:
    """How many rows stand above the table."""
    rows = [[cell for cell in cells if clean(cell)] for _, cells in head]
    widest = max(map(len, rows), default=0)
    if widest == 1:
        return _titles_of_list([row[0] for row in rows if row], hints)
    for k, ((_, cells), (_, following)) in enumerate(pairwise(head)):
        keys = {name_key(cell) for cell in rows[k]}
        over_numbers = any(map(is_number, following)) and not names_advertisers(following, hints)
        alone = len(cells) == len(following) == 2 and not clean(cells[0])
        named = all(key in hints.advertisers for key in keys)
        if any(key in hints.segments for key in keys):
            return k
        if over_numbers and (alone or named or _uncommented(cells, following, hints)):
            return k
        if not _is_title(rows[k], rows[k + 1 : k + 9], widest):
            return k
    return max(len(head) - 1, 0)


def _titles_of_list(cells: list[Any], hints: Hints) -> int:
    """In a single column, the table starts with a usual heading, or with the last word above its first number."""
    for k, cell in enumerate(cells[:9]):
        if name_key(cell) in hints.segments:
            break
        if heading_key(cell) in (*HEADINGS["segment"], hints.segment_heading):
            return k
        if is_number(cell):
            comment = k and clean(cells[k - 1]).startswith("# ") and not _uncommented([cells[k - 1]], [cell], hints)
            return k if comment else max(k - 1, 0)
    return next((k for k, cell in enumerate(cells) if not clean(cell).startswith("# ")), 0)


def _is_title(cells: list[Any], below: list[list[Any]], widest: int) -> bool:
    """Whether a row, given as its filled cells, is a title: a comment, a lone phrase, or a line of text above a row
    that makes a better header."""
    words = sum(map(is_text, cells))
    usual = _is_usual(cells)
    if not cells or (not usual and (clean(cells[0]).startswith("# ") or len(cells) == words == 1 < widest)):
        return True
    is_data = len(cells) > 2 and any(map(is_number, cells))
    is_header = words == len(cells) and len(cells) == widest and (usual or widest > 2)
    if is_data or is_header or not (words or any(map(is_time, cells))):
        return False
    better = (row for row in below if len(row) >= max(len(cells), 2) and all(map(_is_heading, row[:50])))
    if (header := next(better, None)) is None:
        return False
    # In a table of words alone, such as a log of keywords, every row would make a header.
    return len(header) > len(cells) or words < len(cells) or _is_usual(header) or any(map(is_number, below[-1]))


def _is_heading(cell: Any) -> bool:
    return is_text(cell) and not is_unit(cell)


def _is_usual(cells: list[Any]) -> bool:
    return any(heading_key(cell) in KNOWN_HEADINGS for cell in cells[:_HEAD_CELLS])


def _uncommented(cells: list[Any], following: list[Any], hints: Hints) -> list[Any] | None:
    """If a row is a header written as a comment, as NumPy writes it, return its names."""
    start = clean(cells[0])
    if not start.startswith("#") or name_key(start) in hints.advertisers:
        return None
    names = cells[1:] if start == "#" else [start[1:].strip(), *cells[1:]]
    if len(names) != len(following) or not all(map(clean, names)):
        return None
    if names_advertisers(names, hints) or _is_usual(names):
        return names
    prose = any(re.search(r"[:=]| .* ", clean(name)) for name in names) or (len(names) == 1 and " " in names[0])
    return names if start[:2].strip() == "#" and not prose and not hints.advertisers else None


def _lacks_row_names(top: list[Any], below: list[list[Any]]) -> bool:
    """Whether the header has no cell above the rows' names, as R's write.table leaves it."""
    if any(len(row) != len(top) + 1 for row in below) or not any(clean(row[-1]) for row in below):
        return False
    names = [clean(row[0]) for row in below]
    rising = len(names) > 1 and all(map(str.isdecimal, names)) and names == sorted(set(names), key=int)
    return rising or (len(set(names)) == len(names) and not any(map(is_number, names)))


def _is_units(cells: list[Any], header: list[Any]) -> bool:
    """Whether the row below the header gives units. A row of dashes alone does only under a usual heading, since
    elsewhere it is an impression that nobody values."""
    filled = [cell for cell in cells if cell != "" and clean(cell).strip("-–—")]
    return all(map(is_unit, filled)) and (bool(filled) or _is_usual(header))
