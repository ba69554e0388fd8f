"""Decide which rows and columns of a table are totals of the others, by their labels and their numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyarrow import compute

from equilibrium.support.checks import Flags, Floats, Ints
from scenarios.readers.accounts import some
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.layout import totals
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.layout import Layout
from scenarios.readers.layout.totals import Mark, Total
from scenarios.readers.options import flag
from scenarios.readers.sources.sheet import Sheet

_TOTAL = (
    "total[ist]?|total[et]s?|totalen|totaal|(ins)?gesamt(ergebnis|summe)?|sum|sum?ma|summe|somm[ae]|razem|celkem|spolu|"
    "összesen|yhteensä|kokku|toplam|ukupno|итого?|всего|всього|σύνολο|[合総總总小][計计]|합계|총계"
)
_NAMED = re.compile(rf"(grand |sub-? ?|общий )?({_TOTAL})( général| general| geral)?( ?:.*)?")
_WORDED = re.compile(
    rf"(\b|_)(sub)?({_TOTAL}|ergebnis|overall|alle?)(\b|_)|^(median|m(in|ax)(imum)?|count|std|\d+[.,]\d+)$"
)
_AVERAGE = re.compile("average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|média|średnia|среднее|平均値?")
_FIRST_RELEASE = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?")
# More columns or rows than these add nothing to the evidence, and a large table is held whole to look for totals.
_COLUMNS, _COLUMNS_IF_LARGE, _ROWS = 64, 6, 500
_LARGEST_PIVOT = 2_000_000


class _Label(NamedTuple):
    """A column of labels: each row's code, and the text and the mark of each code."""

    codes: Ints
    texts: list[str]
    marks: Ints


def _marks(names: Sequence[str], used: Collection[str], numeric: bool = False, blank: Mark = Mark.PLAIN) -> Ints:
    """A mark for each of a column's distinct labels. Another file has the names `used`."""
    coded = [bool(re.search(r"\d|^\w$", name)) for name in names]
    ids = numeric or 2 * sum(coded) > len(names) > 2
    patterned = sum(coded) == len(names) - 1 > 2

    def mark(key: str, coded: bool) -> Mark:
        if key in used or (coded and ids and not re.search(r"[^\W\d]{3}", key)):
            return Mark.DATA
        if _NAMED.fullmatch(key):
            return Mark.CERTAIN if numeric or patterned else Mark.NAMED
        if not key.strip("-–—") or (numeric and not coded):
            return Mark.VOID if key.strip("-–—") else blank
        if _AVERAGE.fullmatch(key.rstrip(".:")):
            return Mark.AVERAGE
        return Mark.ODD if _WORDED.search(key) else Mark.DATA if coded and ids else Mark.PLAIN

    return np.array([*map(mark, map(str.casefold, names), coded)])


def _amounts(layout: Draft | Layout) -> list[int]:
    roles = ("supply", "price", "outcome") if layout.values or "segment" in layout.roles else ("budget", "daily_budget")
    return [*layout.values[:_COLUMNS], *(layout.roles[role] for role in roles if role in layout.roles)]


def leave_out_rows(draft: Draft, others: Sequence[int] = ()) -> None:
    """A row's labels are the columns that have such a role, and `others`."""
    named = [draft.roles[role] for role in ("segment", "impression", "advertiser", "period") if role in draft.roles]
    for j, sample in ((j, draft.sample(j)) for j in [*named, *(j for j, _ in draft.clock), *others][:20]):
        draft.labels[j] = sample.kind == "times" or 2 * len(sample.numbers) >= len(sample.cells) > 0
    if not draft.settled:
        return
    amounts = _amounts(draft)[: _COLUMNS_IF_LARGE if draft.sheet.rest else _COLUMNS]
    # A table with no column of labels has its word for total in place of the first amount.
    rows, (*columns, values) = draft.scan([*draft.labels] or amounts[:1], amounts)
    labels = {j: _label(draft, j, *cells.labels(column)) for j, column in zip(draft.labels or amounts, columns)}
    marks, own = _row_marks(draft, labels)

    def texts(row: int) -> list[str]:
        return [label.texts[label.codes[row]] for label in labels.values()]

    axes = [labels[j] for j in named[:2]] if len(named) > 1 and named[1] == draft.roles.get("advertiser") else []
    found = totals.find(values, marks, [label.codes for label in labels.values()], unmarked=not axes)
    if axes and "value" in draft.roles and not draft.scopes and all(one.verdict != "total" for one in found.values()):
        found |= _in_pivot(values[:, 0], axes)
    found |= {row: Total(one.why, "doubt") for row, one in found.items() if own[row] and one.verdict == "total"}
    if draft.options.release == "0.1.0":
        total = any(_FIRST_RELEASE.fullmatch(text.lower()) for text in texts(-1))
        found = {len(rows) - 1: Total("is labelled as a total")} if total and len(rows) > 1 else {}
    if draft.options.file == "advertisers":
        # Only the log can tell whether a row of budgets that has a name is an advertiser.
        found = dict.fromkeys(np.flatnonzero(marks >= Mark.NAMED).tolist(), Total("is labelled like a total")) | found
        for row in filter(marks.__getitem__, found):
            draft.suspects[int(rows[row])] = (
                f"it {found[row].why}",
                bool(marks[row] >= Mark.ODD and "sum" in found[row].why),
            )
        found = {row: Total(one.why) for row, one in found.items() if not all(texts(row))}
    names = {row: f"{rows[row]} ({max(texts(row), key=len)[:40]!r})".removesuffix(" ('')") for row in found}
    draft.drop({int(rows[row]): f"it {found[row].why}" for row in _accepted(draft, "row", found, names)})


def _label(draft: Draft, column: int, codes: Ints, texts: list[str]) -> _Label:
    roles = {role for role, j in draft.roles.items() if j == column} | {"time" for j, _ in draft.clock if j == column}
    if column not in draft.labels:
        texts = ["" if draft.sheet.reader.is_empty(text) or re.search(r"\d", text) else text for text in texts]
        return _Label(codes, texts, _marks(texts, (), True, Mark.BARE))
    blanks = (codes == texts.index("")).sum() if "" in texts else 0
    needed = roles - {"impression"} or (roles and "advertiser" in draft.roles)
    blank = Mark.VOID if needed else Mark.ODD if roles or len(texts) + blanks > len(codes) > 2 * blanks else Mark.PLAIN
    if "advertiser" in roles:
        marks = _marks(texts, draft.request.known, blank=blank)
        return _Label(codes, texts, np.where(marks == Mark.PLAIN, Mark.BARE, marks.clip(0, Mark.NAMED)))
    marks = _marks(texts, draft.request.listed() if "segment" in roles else (), draft.labels[column], blank)
    if not roles:
        # A class such as "all" or "average" recurs, or stands beside the labels that name the rows.
        classes = (np.bincount(codes) > 1) | bool(draft.roles.keys() & {"segment", "impression"})
        marks[classes & np.isin(marks, (Mark.ODD, Mark.AVERAGE)) & (np.array(texts) != "")] = Mark.PLAIN
    for end in (0, -1) if "segment" in roles else ():
        # Bids for a total that the log lacks value nothing. But they are examined after it, and may share its total.
        if draft.options.file == "bids" and marks[end] == Mark.NAMED:
            marks[end] = Mark.CERTAIN
        elif draft.options.file == "log" and marks[end] == Mark.DATA and _NAMED.fullmatch(texts[end].casefold()):
            marks[end] = Mark.VOID
    return _Label(codes, texts, marks)


def _row_marks(draft: Draft, labels: dict[int, _Label]) -> tuple[Ints, Flags]:
    """One mark for each row from those of its labels, and whether it has an id, a time or a name of its own. Such a
    row is data, unless a word says otherwise. A saved index does not count, since it numbers totals too."""
    marks = np.array([label.marks[label.codes] for label in labels.values()])
    highest, own = marks.max(axis=0), np.zeros(marks.shape[1], bool)
    for (j, label), marked in zip(labels.items(), marks):
        if j not in draft.sheet.keys and not re.fullmatch("(Unnamed.*)?", draft.sheet.names[j]):
            own |= (
                (marked == Mark.DATA)
                & (np.bincount(label.codes)[label.codes] == 1)
                & ~np.isin(highest, (Mark.VOID, Mark.CERTAIN))
            )
    combined = np.where(highest >= np.where(own, Mark.NAMED, Mark.ODD), highest, marks.min(axis=0))
    combined[(highest == Mark.NAMED) & ((marks >= Mark.ODD).sum(axis=0) > 1) & ~own] = Mark.CERTAIN
    return combined, own


def _in_pivot(values: Floats, axes: list[_Label]) -> Iterator[tuple[int, Total]]:
    """The rows of a long table whose impression sums the other impressions, or whose advertiser the others."""
    if np.prod(shape := [len(axis.texts) for axis in axes]) <= _LARGEST_PIVOT:
        pivot = np.full(shape, np.nan)
        pivot[axes[0].codes, axes[1].codes] = values
        for matrix, axis in zip((pivot, pivot.T), axes):
            for code, one in totals.find(matrix[:, :_ROWS], axis.marks.clip(0, Mark.AVERAGE)).items():
                yield from ((row, one) for row in np.flatnonzero(axis.codes == code).tolist())


def leave_out_columns(draft: Draft) -> None:
    """Take the columns that sum the others out of the values. None is a total by its heading alone, since an
    advertiser may be called Total."""
    sheet, columns = draft.sheet, draft.values
    if not 1 < len(columns) <= 20_000 or draft.options.release == "0.1.0":
        return
    marks = (
        _marks([sheet.names[j] for j in columns], ()).clip(0, Mark.VOID) if sheet.headed else np.ones(len(columns), int)
    )
    if draft.claimed:
        # An advertiser without a budget would be an error.
        marks = np.where([j in draft.claimed for j in columns], Mark.DATA, Mark.VOID)
    elif "advertiser" not in draft.roles and not draft.options.release:
        marks[marks == Mark.PLAIN] = Mark.BARE
    head = draft.head.take(np.arange(min(len(draft.head.rows), _ROWS, max(200_000 // len(columns), 4))))
    found = totals.find(sheet.estimates(head, columns).T, marks)
    found = {columns[k]: Total(why.replace("rows", "columns"), verdict) for k, (why, verdict) in found.items()}
    for j in _accepted(draft, "column", found, {j: sheet.title(j) for j in found.keys() - draft.claimed}):
        draft.leave(j, f"it {found[j].why}")
    draft.values = [j for j in columns if j not in draft.uses]


def _accepted(draft: Draft, what: str, found: dict[int, Total], names: dict[int, str]) -> list[int]:
    """Those of the `names` to leave out. The user hears of each, and has the last word."""
    stated, drop, keep = draft.options.totals, flag("totals", "drop"), flag("totals", "keep")
    if names or draft.suspects:
        draft.options.use("totals")
    dropped = [k for k in sorted(names) if stated == "drop" or (not stated and found[k].verdict == "total")]
    for k in [] if stated else sorted({*names} - {*dropped}, key=lambda k: (found[k].verdict, k))[:3]:
        if found[k].verdict == "doubt":
            draft.doubt(None, f"{what} {names[k]} {found[k].why}; use {drop} if it is a total, or {keep} if it is data")
        draft.note(f"{what} {names[k]} {found[k].why}, but was read as data. {drop} leaves it out.")
    if dropped:
        draft.note(f"{what}(s) {some(names[k] for k in dropped)} were left out as totals; {keep} reads them.")
    return dropped


def may_hold_totals(sheet: Sheet, layout: Layout, chunk: Chunk) -> bool:
    """Whether a chunk of a large table has a label that is out of place, or a row that outweighs the others."""
    for j, numeric in layout.labels.items():
        if chunk.columns[j] is not None and cells.kind(chunk.columns[j]) == "O":
            pattern = r"^\D*$|total" if numeric else rf"(^| |sub)({_TOTAL})( ?:.*)?$|^({_AVERAGE.pattern})$"
            distinct = compute.unique(cells.as_text(chunk.columns[j]))
            if compute.any(compute.match_substring_regex(distinct, pattern, ignore_case=True)).as_py():
                return True
    values = sheet.estimates(chunk, _amounts(layout)[:_COLUMNS_IF_LARGE])
    sizes = values.sum(axis=1, where=values > 0)
    return bool(values.size) and 3 * sizes.max() > sizes.sum()
