"""Give each label a `Mark`, which says how strongly it suggests that its row or column is a total."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from equilibrium.support.checks import Flags, Ints
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.sums import Mark

_TOTAL = (
    "total[ist]?|total[et]s?|totalen|(eind)?totaal|jumlah|(ins)?gesamt(ergebnis|summe)?|sum|sum?ma|summe|somm[ae]|razem|celkem|"
    "spolu|összesen|yhteensä|kokku|toplam|ukupno|итого?|всего|всього|σύνολο|[合総總总小][計计]|합계|총계"
)
_AVERAGE = "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|média|średnia|среднее|平均値?"
_STATISTIC = r"median|min(imum)?|max(imum)?|count|std|\d+[.,]\d+"
_NAMED = re.compile(rf"(grand |sub-? ?|общий )?({_TOTAL})( général| general| geral| complessivo)?( ?:.*| - .*| \(.*)?")
_HARDLY_A_NAME = re.compile(r"total|gesamt|^sum(me)?$|:|[^\x00-\x7f]")
_WORDED = re.compile(rf"(\b|_)(sub)?({_TOTAL}|ergebnis|overall|alle?)(\b|_)|^({_STATISTIC})$")
# A label that matches makes a large table be searched for totals. The first pattern is for a column of text, and the
# second for one of numbers or times.
SIGNS = rf"(^| |sub)({_TOTAL})( ?:.*)?$|^({_AVERAGE})$", r"^\D*$|total"


class MarkedLabels(NamedTuple):
    """A column of labels. `codes` has one entry for each row, and indexes `texts` and `marks`."""

    codes: Ints
    texts: list[str]
    marks: Ints


def marks_of(
    names: Sequence[str], used: Collection[str] = (), numeric: bool = False, blank: Mark = Mark.FREE_TEXT
) -> Ints:
    """Mark each of a column's distinct labels. Those `used` by another file are data, and an empty one gets `blank`.
    `numeric` says that the column holds numbers or times, among which a word is out of place."""
    coded = np.array([*map(bool, map(re.compile(r"\d|^\w$").search, names))])
    ids, patterned = numeric or 2 * coded.sum() > len(names) > 2, coded.sum() == len(names) - 1 > 2
    # Most ids have no word in them, and there may be millions.
    marks, worded = np.full(len(names), Mark.DATA), re.compile(r"[^\W\da-f][^\W\d]{2}|[^\x00-\x7f]").search
    for k in np.flatnonzero(~coded | [*map(bool, map(worded, names))] | (not ids)).tolist():
        if (key := names[k].casefold()) in used:
            continue
        if _NAMED.fullmatch(key):
            total = Mark.TOTAL if _HARDLY_A_NAME.search(key) else Mark.TOTAL_OR_NAME
            marks[k] = Mark.SURE_TOTAL if numeric or patterned else total
        elif not key.strip("-–—") or (numeric and not coded[k]):
            marks[k] = Mark.MISPLACED if key.strip("-–—") else blank
        elif re.fullmatch(_AVERAGE, key.rstrip(".:")):
            marks[k] = Mark.AVERAGE
        else:
            marks[k] = Mark.UNUSUAL if _WORDED.search(key) else Mark.DATA if coded[k] and ids else Mark.FREE_TEXT
    return marks


def label_of(draft: Draft, column: int, codes: Ints, texts: list[str]) -> MarkedLabels:
    """Mark a column's labels as its role requires. In a column of amounts, only the words count as labels."""
    role = draft.uses[column].role if column in draft.roles.values() or column in dict(draft.clock) else None
    if column not in draft.labels:
        texts = ["" if draft.sheet.reader.is_empty(text) or re.search(r"\d", text) else text for text in texts]
        return MarkedLabels(codes, texts, marks_of(texts, (), True, Mark.NEUTRAL))
    if role == "advertiser":
        marks = marks_of(texts, draft.request.known, blank=Mark.MISPLACED).clip(0, Mark.TOTAL)
        marks = marks.clip(0, Mark.TOTAL_OR_NAME) if draft.roles.keys() & {"segment", "impression"} else marks
        return MarkedLabels(codes, texts, np.where(marks == Mark.FREE_TEXT, Mark.NEUTRAL, marks))
    if role is None:
        counts, blanks = np.bincount(codes), (np.array(texts) == "")
        distinct = counts[~blanks].max(initial=0) == 1 and 2 * counts[blanks].sum() < len(codes)
        marks = marks_of(texts, (), draft.labels[column], Mark.UNUSUAL if distinct else Mark.FREE_TEXT)
        # A word such as "all" or "average" is only a category if it recurs, or if another column names the rows.
        classes = ~blanks & ((counts > 1) | bool(draft.roles.keys() & {"segment", "impression"}))
        marks[classes & np.isin(marks, (Mark.UNUSUAL, Mark.AVERAGE))] = Mark.FREE_TEXT
        return MarkedLabels(codes, texts, marks)
    blank = Mark.UNUSUAL if role == "impression" and "advertiser" not in draft.roles else Mark.MISPLACED
    marks = marks_of(texts, draft.request.other_names() if role == "segment" else (), draft.labels[column], blank)
    for end in (end for end in (0, -1) if role == "segment" and _NAMED.fullmatch(texts[end].casefold())):
        # A first or last segment named like a total is suspect even if the other file has it, since both files may end
        # in a total. The log, which is examined first, decides, and the bids follow it.
        if draft.options.file == "bids":
            marks[end] = Mark.SURE_TOTAL if marks[end] else Mark.DATA
        else:
            marks[end] = marks[end] or Mark.MISPLACED
    return MarkedLabels(codes, texts, marks)


def row_marks(draft: Draft, labels: dict[int, MarkedLabels]) -> tuple[Ints, Flags]:
    """Combine the marks of each row's labels into one. Also return whether a row has an id, a time or a name that no
    ordinary row has, which suggests that it is data. A saved index does not count, since it numbers totals too."""
    marks = np.array([label.marks[label.codes] for label in labels.values()])
    highest, own = marks.max(axis=0), np.zeros(marks.shape[1], bool)
    for (j, label), marked in zip(labels.items(), marks):
        if j not in draft.sheet.key_columns and not re.fullmatch("(Unnamed.*)?", draft.sheet.names[j]):
            own |= (marked == Mark.DATA) & ~np.isin(label.codes, label.codes[highest < Mark.UNUSUAL])
    own &= ~np.isin(highest, (Mark.MISPLACED, Mark.SURE_TOTAL))
    combined = np.where(highest >= np.where(own, Mark.TOTAL_OR_NAME, Mark.UNUSUAL), highest, marks.min(axis=0))
    combined[(highest >= Mark.TOTAL_OR_NAME) & ((marks >= Mark.UNUSUAL).sum(axis=0) > 1) & ~own] = Mark.SURE_TOTAL
    return combined, own
