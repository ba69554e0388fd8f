"""Find the rows of a matrix that are totals of its other rows.

Clean data can add up by accident, so each match is tested for significance: the chance of an accident is estimated from
the number of digits that agree. The threshold depends on the row's label. A row labelled Total passes with any match,
and one with an ordinary label only if an accident is all but impossible.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import factorial

from equilibrium.support.checks import Floats, Ints


class Mark(IntEnum):
    """How strongly a row's label suggests that the row is a total, from least to most."""

    DATA = 0  # it is an id or a time, or a name that another file uses
    NEUTRAL = 1  # there is none, or it names an advertiser; such a row is never dropped without asking
    FREE_TEXT = 2  # free text among free text
    UNUSUAL = 3  # it is missing where the other rows have one, or holds a word such as total or maximum
    AVERAGE = 4  # it is a word such as average
    MISPLACED = 5  # no row of data could have it, as with text in place of a time
    TOTAL_OR_NAME = 6  # it is a word for total that may also be a name, as the advertiser Total or the keyword suma
    TOTAL = 7  # it is a word for total that is hardly a name
    SURE_TOTAL = 8  # it is a word for total and also out of place, as among ids or times


class Finding(NamedTuple):
    """Why a row looks like a total. A "total" is left out, a "doubt" is refused, and a "resemblance" gets a note."""

    why: str
    verdict: Literal["total", "doubt", "resemblance"] = "total"


# For each `Mark` in order, the greatest chance of an accident at which a sum is taken for a total, and the greatest at
# which the user is asked. -1 means never.
_ACCEPTED = (-1, -1, 1e-5, 1e-4, 1e-4, 0.5, 1, 1, 1)
_DOUBTED = (-1, 1e-3, 0.025, 0.1, 0.1, 1, 1, 1, 1)
# A total of rounded amounts may be off by their rounding, but not by more than this share.
_ROUNDING = 0.01
_STATISTICS = ("mean", "median", "min", "max", "count", "std")
# Subtotals come from spreadsheets, whose groups are no longer than this.
_LONGEST_RUN = 2000


@np.errstate(all="ignore")
def find_totals(values: Floats, marks: Ints, keys: Sequence[Ints] = (), unmarked: bool = True) -> dict[int, Finding]:
    """Return the rows that look like totals. `values` has NaN for empty cells, and `keys` has the codes of each column
    of labels. With `unmarked`, rows with ordinary labels are tested too."""
    if (marks >= Mark.UNUSUAL).all():
        return {}
    table = _SumSearch(np.nan_to_num(values, posinf=0).clip(0), marks, keys)
    found = dict(table.marked()) if values.size else {}
    if values.size and unmarked:
        found |= table.unmarked(np.setdiff1d(np.arange(len(marks)), _sure_rows(found)))
    return found | dict(_by_label(values, found, table))


def _sure_rows(found: dict[int, Finding]) -> list[int]:
    return [row for row, one in found.items() if one.verdict == "total"]


def _step(values: Floats) -> Floats:
    """The precision of each column: the largest step that divides all its numbers, to nine digits."""
    unit = 10.0 ** (np.ceil(np.log10(np.maximum(values.max(axis=0), 1e-200))) - 9)
    return np.maximum(np.gcd.reduce(np.rint(values / unit).astype(np.int64), axis=0), 1) * unit


class _SumSearch:
    """Compares rows with sums of other rows. Rows are `ordinary`, or `odd` if their label stands out.

    `parts` has each row's values, and then a 1 for each that is positive, so a sum of parts also counts its terms.
    `families` groups the odd rows by their labels, apart from those that ordinary rows have too. The rows of a family
    are all totals or all data.
    """

    def __init__(self, values: Floats, marks: Ints, keys: Sequence[Ints]) -> None:
        self.values, self.marks, self.keys, self.ordinary = values, marks, keys, marks < Mark.UNUSUAL
        self.odd = odd = np.flatnonzero(~self.ordinary)
        strange = [np.where(np.isin(codes[odd], codes[self.ordinary]), -1, codes[odd]) for codes in keys]
        self.families = [*pd.Series(odd).groupby(strange or odd).indices.values()] if len(odd) else []
        self.parts, self.step = np.hstack([values, values > 0]), _step(values[self.ordinary][:200])

    def chances(self, rows: Ints, parts: Floats) -> Floats:
        """Estimate the chance that each row matches its summed `parts` by accident. It is infinite if the row does not
        match, and 1 if it only repeats another row. An odd row may leave cells empty. One marked `MISPLACED` or higher,
        in a table with labels, need only match in half its cells, since nobody sums a column of rates."""
        own, marks, (sums, terms) = self.values[rows], self.marks[rows], np.hsplit(parts, 2)
        tested, error = (own > 0) | ((sums > 0) & self.ordinary[rows, None]), abs(own - sums)
        hits = tested & (error <= np.minimum(self.step * (1 + np.sqrt(terms)) / 2, _ROUNDING * own) + 1e-6 * own)
        # n random amounts sum to as little as one of them about once in n! times. With heavy tails, n is capped at 4.
        each = np.minimum(np.maximum(self.step, 2 * error) / own, 1) / factorial(terms.clip(0, 4))
        # Columns in proportion, as with tiers of bids, have the same chance and count once.
        each = np.sort(np.where(hits & (terms > 1), each, 1))
        chance = each.prod(axis=1, where=np.diff(each, prepend=0) > 1e-6 * each)
        needed = np.maximum(tested.sum(axis=1) / np.where((marks >= Mark.MISPLACED) & bool(self.keys), 2, 1), 1)
        return np.where(hits.sum(axis=1) >= needed, chance, np.inf)

    def judged(self, rows: Ints, chance: float, which: str) -> Finding:
        mark, why = self.marks[rows].min(), f"is the sum of {which}"
        # In one column with a heavy tail, the largest number is often near the sum of the others.
        if chance <= _ACCEPTED[mark] and (mark > Mark.FREE_TEXT or (self.values[rows] > 0).sum() > 1):
            return Finding(why)
        return Finding(why, "doubt" if chance <= _DOUBTED[mark] else "resemblance")

    def marked(self) -> Iterator[tuple[int, Finding]]:
        """Test each odd row against the sum of all ordinary rows, of the run above or below it, and of its group."""
        if not len(odd := self.odd):
            return
        parts = self.parts * self.ordinary[:, None]
        runs = np.add.reduceat(parts, np.r_[0, odd])
        groups = [pd.DataFrame(parts).groupby(codes).sum().loc[codes[odd]].to_numpy() for codes in self.keys]
        whole = self.chances(odd, np.tile(parts.sum(axis=0), (len(odd), 1)))
        some = np.min([self.chances(odd, sums) for sums in (runs[:-1], runs[1:], *groups)], axis=0)
        some = np.fmin(some, whole)
        subtotals = [own for own in self.families if np.isinf(whole[own]).any() and np.isfinite(some[own]).all()]
        totals = [own for own in self.families if np.isfinite(whole[own]).all()]
        found = [(own, self.judged(odd[own], whole[own].min(), "the other rows")) for own in totals]
        # With many groups, some match by chance, so a subtotal's chance counts tenfold. But the chances of several
        # subtotals multiply, and beside a sure total, two or more are accepted outright.
        vouched = len(subtotals) > 1 and any(one.verdict == "total" for _, one in found)
        if subtotals and (chance := 0 if vouched else np.prod([some[own].min() for own in subtotals])) < 1:
            found += [(own, self.judged(odd[own], min(10 * chance, 1), "its group")) for own in subtotals]
        yield from ((row, one) for own, one in found for row in odd[own].tolist())

    def unmarked(self, rest: Ints) -> dict[int, Finding]:
        """Test whether the largest row sums all others, or else whether the table is made of runs with subtotals."""
        sizes = np.nansum(self.values[rest] / self.values[rest].max(axis=0), axis=1)
        top = rest[[len(rest) - 1 - sizes[::-1].argmax()]]
        others = np.setdiff1d(rest, top)
        body = others[self.ordinary[others]]
        if (chance := min(self.chances(top, self.parts[own].sum(axis=0)[None])[0] for own in (others, body))) < 1:
            return {int(top[0]): self.judged(top, chance, "the other rows")}
        grand = np.allclose(2 * self.values[top], self.values[body].sum(axis=0), _ROUNDING)
        rows = body if grand else rest[self.ordinary[rest]]
        for runs in (self._runs(rows), self._runs(rows[::-1])):
            if len(ends := np.array([*runs])) > 1:
                chances = self.chances(ends, np.array([self.parts[own].sum(axis=0) for own in runs.values()]))
                if np.median(chances) < 1 > chances.prod():
                    return dict.fromkeys([*runs, *top.tolist() * grand], self.judged(ends, chances.prod(), "its group"))
        return {}

    def _runs(self, rows: Ints) -> dict[int, Ints]:
        """Split `rows` into runs that each end in their sum, keyed by that last row. Return none if rows are left."""
        runs, singles = {}, 0
        while len(rows):
            near = self.values[rows[:_LONGEST_RUN]]
            ends = 1 + np.flatnonzero(np.isclose(near.cumsum(axis=0)[:-1], near[1:], 1e-6, 0).all(axis=1))
            # Rows that merely come in pairs are no subtotals, and there may be thousands of them.
            if not len(ends) or (singles := singles + (1 if ends[0] == 1 else -1)) > 5:
                return {}
            runs[int(rows[ends[0]])], rows = rows[: ends[0]], rows[ends[0] + 1 :]
        return runs


def _by_label(values: Floats, found: dict[int, Finding], table: _SumSearch) -> Iterator[tuple[int, Finding]]:
    """Judge the odd rows that are no sums: a total of rows that were since filtered out, an average, or a remark.
    Unless it is a `SURE_TOTAL`, such a row must be alone with its label, and above or below all the data."""
    marks, totals = table.marks, {*_sure_rows(found)}
    data = np.setdiff1d(np.flatnonzero(table.ordinary), [*totals])
    for row in {*np.flatnonzero(marks == Mark.SURE_TOTAL).tolist()} - totals:
        yield row, Finding("is labelled as a total")
    single = (int(table.odd[own[0]]) for own in table.families if len(own) == 1)
    for row in [row for row in single if not data[0] < row < data[-1] and row not in totals][-40:]:
        own, mark, given, body = values[row], marks[row], values[row] > 0, pd.DataFrame(values[data])
        slack = np.minimum(np.maximum(table.step, _step(np.nan_to_num(own[None])).clip(0, 0.01)) / 2, own / 20) * 1.001
        statistics = [body.fillna(0).mean(), *(getattr(body, name)() for name in _STATISTICS)]
        equal = (abs(np.array(statistics) - own) <= slack).all(axis=1, where=given) & given.any()
        if mark == Mark.TOTAL and 2 * ((own > body.sum()) & ((body > 0).sum() > 1)).sum() >= max(len(own), 1):
            yield row, Finding("is labelled as a total")
        elif Mark.MISPLACED <= mark <= Mark.TOTAL and len(own) and np.isnan(own).all():
            yield row, Finding("is a remark, with no numbers")
        elif totals and equal.any():
            yield row, Finding("is a statistic beside a total")
        elif equal[:2].any() and len(body) > 1 and Mark.AVERAGE <= mark <= Mark.TOTAL:
            # Bids that cluster around a default are near their mean too, but then another row is the same.
            sure = len(body) > 2 and (mark == Mark.AVERAGE or given.sum() > 1) and not (body == own).all(axis=1).any()
            yield row, Finding("is the mean of the other rows", "total" if sure else "doubt")
        elif mark in (Mark.TOTAL_OR_NAME, Mark.TOTAL) and row not in found:
            greatest = mark == Mark.TOTAL and given.any() and (own > body.max())[given].all()
            yield row, Finding("is labelled like a total", "doubt" if greatest else "resemblance")
