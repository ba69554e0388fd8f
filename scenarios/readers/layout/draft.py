"""A layout while it is being decided, with the means to examine a table's columns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from functools import cached_property
from itertools import islice
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.dates import is_time
from scenarios.readers.cells.names import clean, heading_key, name_key
from scenarios.readers.cells.numbers import is_failed_number
from scenarios.readers.cells.units import money_factor, split_suffix, split_unit
from scenarios.readers.layout.layout import AMOUNTS, LEFT_OUT, ColumnUse, Layout, Request, TimePart
from scenarios.readers.options import ROLES, flag, role_flags
from scenarios.readers.sources.headings import DECISIVE, HEADINGS, OF_BIDDING, VAGUE
from scenarios.readers.sources.sheet import Sheet, WantedColumns

# A column is judged by this many of its filled cells.
SAMPLED, _SAMPLED_ROWS = 200, 50_000
# In a very wide table, only this many columns at each end can be anything but values.
_EXAMINED = 500
# A role is looked for in this many columns, and a doubtful column is compared with this many columns of values.
SEARCHED, COMPARED = 50, 20
STATED = f"{flag('columns')} names it"


class Sample(NamedTuple):
    """A column's first filled cells, the numbers among them, and its kind: empty, numbers, times or text."""

    cells: list[Any]
    numbers: Floats
    kind: str

    @property
    def whole(self) -> bool:
        return self.kind == "numbers" and bool((np.floor(self.numbers) == self.numbers).all())

    @property
    def fractional(self) -> bool:
        return self.kind == "numbers" and not self.whole


class Draft:
    """A `Layout` under construction, with the same fields. The functions that decide a layout fill it in.

    They judge by `head`, the sheet's first rows without the totals found so far. If `thorough`, `scan` reads all rows.
    `examined` lists the columns that may get a role, and `user_named` those that a flag names.
    """

    def __init__(self, sheet: Sheet, request: Request, thorough: bool = False) -> None:
        self.sheet, self.options, self.request, self.head = sheet, sheet.options, request, sheet.first
        self.shape, self.settled = "", thorough or sheet.rest is None
        self.roles: dict[str, int] = {}
        self.values: list[int] = []
        self.names: list[str] = []
        self.factors: dict[int, float] = {}
        self.clock: list[TimePart] = []
        self.scopes: list[int] = []
        self.labels: dict[int, bool] = {}
        self.uses: dict[int, ColumnUse] = {}
        self.left_out: dict[int, str] = {}
        self.suspects: dict[int, tuple[str, bool]] = {}
        self.notes: list[str] = []
        self.headings, self.digest, self.opening = sheet.names, sheet.digest, sheet.opening
        self._samples: dict[int, Sample] = {}
        width = len(sheet.names)
        self.examined = sorted({*range(min(_EXAMINED, width)), *range(max(width - _EXAMINED, 0), width)})
        stated = (part for name in self.options.columns.values() for part in (name, *name.split("+")))
        self.user_named = {sheet.lookup(name) for name in (*stated, *self.options.ignore)}
        for name in self.options.ignore:
            if (j := sheet.lookup(name)) is not None:
                self.options.use("ignore", name)
                self.leave_out(j, f"{flag('ignore')} names it")

    def frozen(self) -> Layout:
        freeze: dict[type, Any] = {list: tuple, dict: lambda own: MappingProxyType(dict(own))}
        decided = (getattr(self, one.name) for one in fields(Layout))
        return Layout(*(freeze[type(own)](own) if type(own) in freeze else own for own in decided))

    @cached_property
    def claimed(self) -> set[int]:
        """The columns that are named like advertisers with budgets, with or without a unit."""
        known = self.request.known
        names = self.sheet.names if self.sheet.headed and known else ()
        named = {j for j, name in enumerate(names) if name_key(name) in known or name_key(split_unit(name)[0]) in known}
        return named - {*self.uses}

    @property
    def by_position(self) -> bool:
        """Whether a table has no header and one column of values for each budget, so that they match in order."""
        return not self.sheet.headed and len(self.values) == len(self.request.known)

    @property
    def guessed(self) -> list[str]:
        """Which of the roles price, outcome and period were given to a column without the user naming it."""
        return [role for role in OF_BIDDING if role in self.roles and role not in self.options.columns]

    def free(self, kind: str | None = None) -> list[int]:
        """The columns that have no role yet and are not named like an advertiser; with `kind`, only of that kind."""
        free = (j for j in self.examined if j not in self.uses and j not in self.claimed)
        return [j for j in free if kind is None or self.sample(j).kind == kind]

    def assign(self, column: int, role: str, evidence: str) -> int:
        self.roles.setdefault(role, column)
        earlier = self.uses.get(column)
        both = earlier and earlier.role not in (LEFT_OUT, role)
        self.uses[column] = ColumnUse(f"{earlier.role}, {role}" if earlier and both else role, evidence)
        return column

    def leave_out(self, column: int, why: str) -> None:
        self.uses[column] = ColumnUse(LEFT_OUT, why)

    def note(self, text: str) -> None:
        self.notes.append(f"In {self.sheet.short}, {text}")

    def withdraw(self, role: str, why: str) -> None:
        self.note(f"{self.sheet.title(self.roles[role])} was left out: {why}.")
        self.leave_out(self.roles.pop(role), why)

    def doubt(self, cause: str, column: int | None = None) -> None:
        """Raise an error rather than guess. The replay of a run too old to have a layout goes on, as it did then."""
        if not self.options.release:
            raise self.sheet.error(cause, column)

    def doubt_role(self, role: str, column: int, cause: str) -> None:
        has, lacks = (role_flags(**{role: name}) for name in (self.sheet.in_flag(column), "none"))
        if not self.declined(role):
            self.doubt(f"{cause}; use {has} if it is the {role}, or {lacks} if it is not", column)

    def declined(self, role: str) -> bool:
        """Whether the user said that no column has the role."""
        return name_key(self.options.columns.get(role, "")) == "none"

    def stated(self, role: str) -> list[int]:
        """The column that the user named for a role. An impression or a time may join several, as in DATE+HOUR."""
        if (name := self.options.columns.get(role)) is None or self.declined(role):
            return []
        if self.sheet.lookup(name) is None:
            if role in ("impression", "time") and None not in (parts := [*map(self.sheet.lookup, name.split("+"))]):
                self.options.use("columns", role)
                return [j for j in parts if j is not None]
            # Release 0.1.0 accepted any name for these, so a missing column gets a warning and no error.
            if role == "budget" or {"impression": "segment", "supply": "advertiser"}.get(role) in self.roles:
                return []
        return [] if (column := self.sheet.require("columns", role, name)) is None else [column]

    @cached_property
    def keys(self) -> dict[int, str]:
        """The headings as keys, without a last word that is a unit of money."""
        keys = {j: heading_key(self.sheet.heading(j)) for j in self.examined}
        split = {j: split_suffix(self.sheet.names[j]) for j in keys if self.options.release != "0.1.0"}
        return keys | {j: heading_key(stem) for j, (stem, unit) in split.items() if money_factor(unit)}

    def headed(self, headings: Sequence[str]) -> list[int]:
        """The free columns with one of `headings`, in the order of those."""
        found = [j for j in self.free() if self.keys[j] in headings and j not in self.user_named]
        return sorted(found, key=lambda j: headings.index(self.keys[j]))

    def take(
        self, role: str, fits: Callable[[int], bool] | None = None, headings: Sequence[str] = (), matters: bool = True
    ) -> int | None:
        """Give a role to the column that the user named, or else to one that has a usual heading and `fits`. If the
        choice `matters`, two equally good columns are refused."""
        if stated := self.stated(role):
            for j in stated:
                self.assign(j, role, STATED)
            return stated[0]
        found = [j for j in self.headed(headings or HEADINGS[role]) if not fits or fits(j)]
        if not found or self.declined(role):
            return None
        return self.assign(self.choose(role, found) if matters else found[0], role, "it has a usual heading")

    def choose(self, role: str, found: Sequence[int]) -> int:
        """Return the first candidate for a role. Refuse if another has as good a heading and different content."""
        first, keys = found[0], self.keys
        for j in found[1:]:
            outranked = keys[j] != keys[first] and (DECISIVE.fullmatch(keys[first]) or keys[j] in VAGUE)
            if not outranked and not self._same(role, first, j):
                self.doubt_between(role, first, j)
        return first

    def doubt_between(self, role: str, first: int, second: int) -> None:
        sheet, remedy = self.sheet, "rename the other"
        if role in ROLES and (not self.options.is_side_file or sheet.names[first] != sheet.names[second]):
            one, other = sheet.in_flag(first), sheet.in_flag(second)
            remedy = f"pick one with {role_flags(**{role: one})} or {role_flags(**{role: other})}"
            remedy += f", or join them with {role_flags(impression=f'{one}+{other}')}" * (role == "impression")
        self.doubt(f"both {sheet.title(first)} and {sheet.title(second)} could be the {role}; {remedy}")

    def _same(self, role: str, j: int, k: int) -> bool:
        if role not in AMOUNTS:
            return np.array_equal(self.codes(j), self.codes(k))
        one, other = np.nan_to_num(self.sheet.likely_numbers(self.head, [j, k])).T
        if role == "traffic" and one.any() and other.any():
            return np.allclose(one / one.sum(), other / other.sum(), atol=0.005)
        # The first rows of a large log may have no clicks and no conversions.
        return np.array_equal(one, other) and (self.settled or bool(one.any()))

    def sample(self, column: int) -> Sample:
        if column not in self._samples:
            self._samples[column] = _sample(self.sheet, self.head.columns[column])
        return self._samples[column]

    def is_amount(self, column: int) -> bool:
        return self.sample(column).kind in ("numbers", "empty")

    def is_id(self, column: int) -> bool:
        return self.sample(column).kind != "times" and not self.sample(column).fractional

    def codes(self, column: int) -> Ints:
        """Number a column's cells in the first rows, so that equal cells have equal codes."""
        return cells.factorize(self.head.columns[column])[0]

    def is_filled(self, column: int) -> bool:
        return len(self.sample(column).numbers) >= 0.9 * min(len(self.head.rows), SAMPLED)

    def is_unique(self, column: int) -> bool:
        return bool(self.codes(column).max() + 1 == len(self.head.rows))

    def is_double_key(self, j: int, k: int) -> bool:
        """Whether two columns form a composite key: each repeats on its own, but no pair of them does."""
        one, other = self.codes(j).astype(np.int64), self.codes(k)
        return max(one.max(), other.max()) + 1 < len(one) == len(np.unique(one * len(one) + other))

    def in_runs(self, column: int) -> bool:
        """Whether equal cells stand together."""
        return bool((np.diff(self.codes(column)) >= 0).all())

    def share_in(self, column: int, keys: Collection[str]) -> float:
        """The share of a column's distinct cells that are among `keys`."""
        own = {name_key(cell) for cell in self.sample(column).cells} if keys else set()
        return sum(key in keys for key in own) / max(len(own), 1)

    def scan(self, labels: Sequence[int], amounts: Sequence[int]) -> Chunk:
        """Return the columns `labels`, and then one matrix of the `amounts`, for all rows that may be examined."""
        sheet, parts = self.sheet, []
        for chunk in sheet.chunks(WantedColumns({*amounts} - {*labels}, labels)) if self.settled else [sheet.first]:
            kept = cells.without_rows(chunk, self.left_out)
            parts.append(Chunk(kept.rows, [*(kept.columns[j] for j in labels), sheet.likely_numbers(kept, amounts)]))
        return cells.concat_chunks(parts)

    def drop_rows(self, rows: dict[int, str]) -> None:
        """Leave out the rows of these numbers, for these reasons."""
        if not rows:
            return
        self.left_out |= rows
        self.head = cells.without_rows(self.head, rows)
        self._samples.clear()
        if not len(self.head.rows):
            raise self.sheet.error("has no rows but totals")


def _sample(sheet: Sheet, column: Any) -> Sample:
    if (typed := cells.dtype_kind(column)) != "O":
        filled = column[:_SAMPLED_ROWS][column[:_SAMPLED_ROWS] == column[:_SAMPLED_ROWS]][:SAMPLED]
        kind = "empty" if not len(filled) else "times" if typed in "Mm" else "numbers"
        return Sample(list(cells.as_list(filled)), filled.astype(float) if kind == "numbers" else np.empty(0), kind)
    given = (cell for cell in cells.as_list(column[:_SAMPLED_ROWS]) if cell != "" and not sheet.reader.is_empty(cell))
    filled = [cell for cell in islice(given, SAMPLED) if clean(cell)]
    numbers = sheet.reader.read_leniently(filled)
    others = [cell for cell, number in zip(filled, numbers) if number != number]
    numbers = numbers[np.isfinite(numbers)]
    if not others:
        return Sample(filled, numbers, "numbers" if filled else "empty")
    if 2 * sum(map(is_time, others)) >= len(filled):
        return Sample(filled, numbers, "times")
    # Whole numbers among text may be ids or keywords. Fractions, or cells like #DIV/0!, show a column of amounts.
    mostly = 2 * (len(numbers) + sum(map(is_failed_number, others))) >= len(filled)
    fractions = 10 * (numbers > np.floor(numbers)).sum() >= len(filled)
    return Sample(filled, numbers, "numbers" if mostly or fractions else "text")
