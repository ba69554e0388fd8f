"""Decide whether a table's first row is a header."""

from collections.abc import Collection
from typing import Any

import numpy as np

from equilibrium import InputError
from equilibrium.support.checks import Floats
from scenarios.readers.cells.dates import is_time
from scenarios.readers.cells.names import clean, heading_key, name_key
from scenarios.readers.cells.numbers import EMPTY_WORDS, UNLIMITED, is_number, readings
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources.headings import HEADINGS, KNOWN_HEADINGS
from scenarios.readers.sources.sheet import Hints, Row

_OF_LABELS = {heading for role in ("impression", "advertiser", "segment", "time") for heading in HEADINGS[role]}


def is_text(cell: Any) -> bool:
    text = clean(cell)
    unread = text in EMPTY_WORDS or text.startswith("=") or text.lower() == UNLIMITED
    return bool(text.strip("-–—")) and not unread and not is_number(cell) and not is_time(cell)


def _value(cell: Any) -> float:
    return next(iter(readings(cell).values()), np.nan)


def names_advertisers(cells: list[Any], hints: Hints) -> bool:
    """Whether a row names the advertisers with budgets, each once. If their names are small numbers, which values could
    equal by chance, it must name them all."""
    keys = [name_key(cell) for cell in cells if clean(cell)]
    named = [key for key in keys if key in hints.advertisers]
    if not named or len(named) > len(set(named)):
        return False
    if all(key.isdecimal() and int(key) <= len(cells) for key in named):
        complete = len(named) == len(hints.advertisers) == sum(map(is_number, keys))
        return complete and len(cells) > 1
    # Only the first thousand cells of a row are examined.
    most = 2 * len(named) >= min(len(hints.advertisers), 1000)
    return most and all(_value(key) % 1 == 0 for key in keys if is_number(key))


def header_evidence(label: str, head: list[Row], margin: int, options: ReadOptions, hints: Hints) -> str | None:
    """Return the reason why the first row is a header, or None if it is data. If it could be either, refuse."""
    number, cells, below = head[0][0], head[0][1][margin:], [row[margin:] for _, row in head[1:20]]
    names = [clean(cell) for cell in cells if clean(cell)]
    if hints.segment_heading and hints.segment_heading in map(heading_key, names):
        return "it has the heading of the bids' segments"
    if any(name_key(name) in hints.segments and heading_key(name) not in HEADINGS["segment"] for name in names[:2]):
        return None
    if names_advertisers(cells, hints) and not any(names_advertisers(row, hints) and is_text(row[0]) for row in below):
        return "it names the advertisers who have budgets"
    labelled = [any(j < len(row) and (is_text(row[j]) or is_time(row[j])) for row in below) for j in range(len(cells))]
    words = [cell for cell, texts in zip(cells, labelled) if not texts and (is_text(cell) or is_time(cell))]
    numbered = [j for j, cell in enumerate(cells) if not labelled[j] and is_number(cell)]
    numbers = np.array([_value(cells[j]) for j in numbered])
    if hints.hours and len(numbers) > 2:
        hourly = below and numbers.min() < 24 and (np.diff(np.sort(numbers)) == 1).all()
        return "it counts the hours" if hourly else None
    # Among numbers, a word may be a row's label. It counts only if it is the heading of an id, a name or a time.
    usual: Collection[str] = KNOWN_HEADINGS
    if numbered and not words:
        usual = _OF_LABELS if below and not (numbers > np.floor(numbers)).any() else ()
    if any(heading_key(name) in usual for name in names):
        return "it has a usual heading"
    doubt = f"has both numbers and text ({clean(words[0])[:40]!r})" if len(numbers) >= len(words) > 0 else None
    # A header of numbers, such as campaign ids, has no decimal points.
    whole = all(clean(cells[j]).isdecimal() for j in numbered)
    if below and whole and not words and len(numbers) == len(set(numbers)) > 0:
        under = np.array([[_value(row[j]) if j < len(row) else np.nan for j in numbered[:50]] for row in below])
        counting = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        corner, *labels = (clean(row[0]) if row else "" for row in (cells, *below))
        if not corner and all(labels):
            indexed = labelled[0] or len(set(labels)) == len(labels) > 1
            if counting or (indexed and (_size_ratio(numbers, under) > 10 or _share_of_fractions(under) >= 0.8)):
                return "it has whole numbers, and an empty corner above the rows' labels"
        elif not options.release and _are_unlike(numbers, under, counting, corner, labels):
            doubt = f"has whole numbers unlike those below it ({', '.join(names[:3])}), which may be names"
        elif counting and len(numbers) > 2:
            remedy = "" if options.is_side_file else f" If it names the columns, use {flag('header_row', number)}."
            options.note(f"Row {number} ({', '.join(names[:3])}, ...) was read as values.{remedy}")
    if doubt:
        raise _doubt(label, number, doubt, options)
    if words or (not len(numbers) and len(names) > 1 and all(map(is_text, names))):
        return "it has words above columns of numbers" if words else "it has words alone"
    return None


def _size_ratio(numbers: Floats, under: Floats) -> float:
    highest = np.nanmax(under, initial=0)
    return numbers.min() / highest if len(under) > 1 and highest else 0


def _share_of_fractions(under: Floats) -> float:
    return (under % 1 > 0).sum() / max((under > 0).sum(), 1)


def _are_unlike(numbers: Floats, under: Floats, counting: bool, corner: str, labels: list[str]) -> bool:
    """Whether a first row of whole `numbers` may be a header. It may if it is far larger than the rows `under` it.
    Above fractions, it also may if it counts the columns, or starts with a word where the other rows have ids."""
    size, fractions = _size_ratio(numbers, under), _share_of_fractions(under)
    heads_ids = corner.isalpha() and len(labels) > 1 and all(any(map(str.isdigit, own)) for own in labels)
    counts_columns = counting and fractions > 0.9 and min(under.shape[1], under.size / 4) >= 2
    return size > 100 or counts_columns or (fractions >= 0.8 and (size > 10 or heads_ids))


def starts_with_matrix_size(label: str, rows: list[Row], options: ReadOptions) -> bool:
    """Whether to skip a first row that gives a sparse matrix's size, as in Matrix Market. The user must confirm it."""
    if len(rows) < 4 or len(rows[0][1]) != 3 or not all(clean(cell).isdecimal() for cell in rows[0][1]):
        return False
    *shape, count = map(_value, rows[0][1])
    if not (count == len(rows) - 1 or count > len(rows) > 10_000) or any(len(cells) != 3 for _, cells in rows[:1000]):
        return False
    entries = np.array([[*map(_value, cells)] for _, cells in rows[1:1000]])
    places = entries[:, :2]
    if (places % 1 != 0).any() or (places > shape).any() or len(np.unique(places, axis=0)) < len(places):
        return False
    if options.header_row is None and not options.release and ("value" in options.columns or (entries % 1).any()):
        raise _doubt(label, rows[0][0], "may count the rows, columns and entries of a matrix", options)
    return options.header_row is not None and not options.release


def _doubt(label: str, row: int, cause: str, options: ReadOptions) -> InputError:
    header, none = flag("header_row", row), flag("header_row", 0)
    remedy = f"say that this is the header with {header}, or that there is none with {none}"
    if options.is_side_file:
        remedy = "give the file a header with a usual heading, such as advertiser, keyword or hour"
    return InputError(f"{label}, row {row}: {cause}; mend the row, or {remedy}")
