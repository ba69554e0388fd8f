"""A sheet of an xlsx workbook."""

import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.cells.names import name_key
from scenarios.readers.cells.numbers import is_number
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources import archives
from scenarios.readers.sources.header import TableEdges, find_table
from scenarios.readers.sources.sheet import Hints, Row, Sheet

# A workbook is held in memory whole, as Python objects.
MAX_CELLS = 50_000_000
# A program that writes formulas without computing them sets this attribute, and saves 0 as each result.
_UNCOMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def open_workbook(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    import openpyxl

    try:
        with archives.unpacked(path, options) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with zipfile.ZipFile(file) as archive:
                archives.check_expansion(path, sum(member.file_size for member in archive.infolist()))
                settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            # A formula with no saved result looks like an empty cell, so the formulas are read as well as the results.
            books = [openpyxl.load_workbook(file, read_only=True, data_only=saved) for saved in (True, False)]
            with closing(books[0]), closing(books[1]):
                title = _pick_sheet(path, books[0], options)
                rows = _rows(path, books[0][title], books[1][title], bool(_UNCOMPUTED.search(settings)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: is not a readable xlsx workbook ({error})") from None
    sheet = find_table(TableEdges(str(path), options, ragged=True), rows, hints)
    sheet.opening["sheet"] = options.sheet or title
    sheet.facts.insert(0, f"It is a workbook, of which the sheet {title!r} was read.")
    return sheet


def _rows(path: Path, results: Any, formulas: Any, uncomputed: bool) -> list[Row]:
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    for number, (cells, written) in enumerate(zip(results.iter_rows(), formulas.iter_rows(values_only=True)), 1):
        checks.within(str(path), count := count + len(cells), MAX_CELLS, "cells in a workbook")
        rows.append((number, list(map(_content, cells, written)), written if uncomputed else ()))
    saved = [(own, j, formula) for _, own, written in rows for j, formula in enumerate(written) if formula != own[j]]
    computed = {j for own, j, _ in saved if own[j]}
    for own, j, formula in saved:
        if own[j] == 0 and j not in computed:
            own[j] = getattr(formula, "text", formula)
    return [(number, own) for number, own, _ in rows]


def _content(cell: Any, formula: Any) -> Any:
    if cell.value is not None:
        return cell.value
    # A formula that returned an empty string has no value either, but it has the type of a result.
    return "" if formula is None or cell.data_type in ("str", "s") else str(getattr(formula, "text", formula))


def _pick_sheet(path: Path, book: Any, options: ReadOptions) -> str:
    titles = {name_key(sheet.title): sheet.title for sheet in book.worksheets}
    if options.sheet is not None and (name_key(options.sheet) in titles or not options.files_using("sheet")):
        options.use("sheet")
        return titles[checks.choice(f"{path}: sheet", name_key(options.sheet), titles)]
    filled = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows = sheet.iter_rows(max_row=100, values_only=True)
        filled[sheet.title] = sheet.sheet_state == "visible", any(is_number(cell) for row in rows for cell in row)
    title = max(filled, key=filled.__getitem__)
    if len(filled) > 1:
        remedy = f"{flag('sheet')} picks another"
        options.note(f"{path.name} has {len(filled)} sheets; {title!r}, the first with numbers, was read. {remedy}.")
    return title
