"""A table from any source, as named columns that arrive in chunks."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from equilibrium import InputError
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import clean, heading_key, name_key
from scenarios.readers.cells.numbers import EMPTY_WORDS, NumberError, NumberReader
from scenarios.readers.options import ReadOptions, flag

MAX_COLUMNS = 1_000_000
# A wide log may have some columns beside those of its advertisers.
WIDEST_LOG = 2 * checks.MAX_DENSE_ADVERTISERS
MAX_ROWS = 200_000_000
MAX_CELLS = 2_000_000_000
Row = tuple[int, list[Any]]


class NoRows(InputError):
    """A file has no rows. A folder skips such a file, so this error has a class of its own."""


class Hints(NamedTuple):
    """What is known about a file before it is opened, which helps to find its header. Names are as `name_key` gives.

    advertisers      the advertisers that have budgets
    segments         the segments that have bids, and `segment_heading` the heading above them there
    hours            the headings may be hours, as in a traffic profile
    widest           the most columns that the table may have
    later            the file continues the first file of a folder
    """

    advertisers: Collection[str] = ()
    segments: Collection[str] = ()
    segment_heading: str = ""
    hours: bool = False
    widest: int = MAX_COLUMNS
    later: bool = False


class WantedColumns(NamedTuple):
    """The columns that will be read as amounts, and as labels or times. A source need not parse the others."""

    amounts: Collection[int]
    labels: Collection[int]


@dataclass(eq=False)
class Sheet:
    """A table whose header has been found. If it is not `headed`, its `names` are the columns' numbers from 1.

    first        the first rows, from which the layout is decided
    rest         reads the other rows, as often as it is called; None if there are none
    facts        sentences that tell the user how the file was opened
    left_out     the reason for each row that is no part of the table, by the row's number
    units        the cells of a row of units, by column
    key_columns  the columns that cannot hold values, such as a saved index, each with the reason
    flipped      in a transposed table, the number of the file's row that each column came from
    zones        the time zone of each typed column that has one
    files        in a folder, each file's name under the number of rows before it
    opening      the options that would open the file in the same way again without a guess
    digest       a checksum that shows whether the file has changed
    likely       the likely decimal mark of 1.234 (under ".") and of 1,234 (under ","); without one, the user is asked
    """

    label: str
    names: list[str]
    headed: bool
    first: Chunk
    rest: Callable[[WantedColumns | None], Iterator[Chunk]] | None
    options: ReadOptions
    facts: list[str] = field(default_factory=list)
    left_out: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    key_columns: dict[int, str] = field(default_factory=dict)
    flipped: Sequence[int] = ()
    zones: dict[int, tzinfo] = field(default_factory=dict)
    files: dict[int, str] = field(default_factory=dict)
    opening: dict[str, Any] = field(default_factory=dict)
    digest: str = ""
    likely: dict[str, str] = field(default_factory=lambda: {".": "point"})

    def __post_init__(self) -> None:
        self.reader = NumberReader(self.options.decimal, self.likely, (*EMPTY_WORDS, *self.options.na))
        self.reader.by_currency = not self.options.release

    @property
    def short(self) -> str:
        return short_name(self.label)

    @cached_property
    def heading_keys(self) -> list[str]:
        return [heading_key(name) if self.headed else "" for name in self.names]

    @cached_property
    def name_keys(self) -> list[str]:
        return [name_key(name) for name in self.names]

    def chunks(self, wanted: WantedColumns | None = None) -> Iterator[Chunk]:
        count = 0
        for chunk in chain([self.first], self.rest(wanted) if self.rest else ()):
            check_size(self.label, count := count + len(chunk.rows), len(self.names))
            if len(chunk.rows):
                yield chunk

    def note(self, text: str) -> None:
        self.options.note(f"In {self.short}, {text}")

    def heading(self, column: int) -> str:
        return self.names[column] if self.headed else ""

    def title(self, column: int) -> str:
        """What to call a column in a message."""
        return repr(self.names[column][:60]) if self.heading(column) else str(self.place(column))

    def in_flag(self, column: int) -> str:
        """What to call a column in a flag."""
        name = self.names[column]
        return name if name and self.lookup(name) == column else str(column + 1)

    def place(self, column: int) -> int:
        return self.flipped[column] if self.flipped else column + 1

    def located(self, row: int) -> tuple[str, int]:
        """Return the file that a row is in, and the row's number in that file."""
        before = max((count for count in self.files if count < row), default=0)
        return self.files.get(before, self.label), row - before

    def where(self, row: int) -> str:
        label, number = self.located(row)
        return f"{label}, {'column' if self.flipped else 'row'} {number}"

    def error(self, cause: str, column: int | None = None, row: int | None = None) -> InputError:
        down = "" if column is None else f", {'row' if self.flipped else 'column'} {self.title(column)}"
        return InputError(f"{self.label if row is None else self.where(row)}{down}: {cause}")

    def lookup(self, name: str) -> int | None:
        """The column that the user means by a heading or, in the log itself, by a number."""
        name = name.strip()
        if self.headed and name:
            for keys, key in ((self.name_keys, name_key(name)), (self.heading_keys, heading_key(name))):
                if key in keys:
                    return keys.index(key)
        numbered = name.isdecimal() and 1 <= int(name) <= len(self.names) and not self.options.is_side_file
        return int(name) - 1 if numbered else None

    def require(self, option: str, key: str, name: str) -> int | None:
        """Find the column that a flag names. Its absence is an error, unless another file has it or still may."""
        if (column := self.lookup(name)) is not None:
            self.options.use(option, key)
        elif not self.options.is_side_file and not self.options.files_using(option, key):
            raise self.error(f"there is no column {name!r}; {checks.suggest(name, self.names)}")
        return column

    def likely_numbers(self, chunk: Chunk, columns: Sequence[int]) -> Floats:
        """The columns as floats (rows x columns), with NaN for whatever is no number."""
        return self._floats(chunk, columns, self.reader.read_leniently)

    def numbers(
        self,
        chunk: Chunk,
        columns: Sequence[int],
        empty: float | None = 0.0,
        signed: bool = False,
        own_style: bool = False,
        words: Mapping[str, float] | None = None,
    ) -> Floats:
        """The columns as floats (rows x columns). Empty cells become `empty`, or an error if that is None.

        With `own_style`, these columns may have another decimal mark than the rest of the file, as times do. `words`
        maps words such as "unlimited" to numbers, and works on a single column.
        """
        if words and cells.dtype_kind(chunk.columns[columns[0]]) == "O":
            codes, names = cells.factorize(chunk.columns[columns[0]])
            values = np.array([words.get(str(name).strip().lower(), np.nan) for name in names])[codes, None]
            others = np.flatnonzero(np.isnan(values))
            values[others] = self.numbers(chunk.take(others), columns, empty)
            return values
        reader = NumberReader(self.reader.stated, {".": "point", ",": "comma"}) if own_style else self.reader
        try:
            values = self._floats(chunk, columns, reader.read)
        except NumberError as error:
            written = [j for j in columns if cells.dtype_kind(chunk.columns[j]) not in "fiu"]
            place, row = divmod(error.index, len(chunk.rows))
            raise self.error(str(error), written[place], chunk.rows[row]) from None
        self._note_style(reader)
        least = -checks.LARGEST if signed else 0
        if not values.size or least <= values.min() <= values.max() <= checks.LARGEST:
            return values
        missing = np.isnan(values)
        values[missing] = np.inf if empty is None else 0
        if not (valid := (values >= least) & (values <= checks.LARGEST)).all():
            row, place = divmod(int(valid.argmin()), len(columns))
            cause = "is empty" if missing[row, place] else checks.fault(values[row, place])
            raise self.error(cause, columns[place], chunk.rows[row])
        values[missing] = empty
        return values

    def _floats(self, chunk: Chunk, columns: Sequence[int], read: Callable[[list[Any]], Floats]) -> Floats:
        values, written = np.empty((len(columns), len(chunk.rows))), []
        for place, j in enumerate(columns):
            if cells.dtype_kind(chunk.columns[j]) in "fiu":
                values[place] = chunk.columns[j]
            else:
                written.append(place)
        if written:
            text = list(chain.from_iterable(cells.as_list(chunk.columns[columns[place]]) for place in written))
            values[written] = read(text).reshape(len(written), len(chunk.rows))
        for word, number in self.reader.empty_numbers.items():
            if (named := values == number).any():
                values[named] = np.nan
                self.options.use("na", word)
        return values.T

    def _note_style(self, reader: NumberReader) -> None:
        options = self.options
        overruled = reader is self.reader and reader.stated and reader.mark not in (None, reader.stated)
        if reader.doubted or overruled:
            options.use("decimal")
        if reader.doubted and reader is self.reader:
            self.opening["decimal"] = reader.mark
        if reader.assumed:
            self.note(f"{reader.assumed}. If that is wrong, use {flag('decimal')}.")
        if overruled:
            options.note(f"The numbers of {self.short} have a decimal {reader.mark}, whatever {flag('decimal')} says.")
        for word in sorted(reader.met):
            if word in options.na:
                options.use("na", word)
            else:
                self.note(f"{word!r} was read as an empty cell.")

    def labels(self, chunk: Chunk, column: int, required: bool = True) -> tuple[Ints, list[str]]:
        """A column of names, as codes into the distinct ones."""
        codes, names = cells.labels(chunk.columns[column])
        if required and "" in names:
            raise self.error("is empty", column, chunk.rows[int((codes == names.index("")).argmax())])
        return codes, names

    def cell(self, chunk: Chunk, place: int, column: int) -> str:
        return clean(cells.as_list(chunk.columns[column][place : place + 1])[0])


def short_name(label: str) -> str:
    return label.replace("\\", "/").rstrip("/").rpartition("/")[2]


def check_size(label: str, rows: int, columns: int, widest: int = MAX_COLUMNS) -> None:
    checks.within(label, columns, MAX_COLUMNS, "columns")
    if columns > widest:
        cause = f"{columns:,} columns is past the limit of {checks.MAX_DENSE_ADVERTISERS:,} advertisers in a wide table"
        raise InputError(f"{label}: {cause}; if each row is an advertiser, use {flag('transpose')}")
    checks.within(label, rows, MAX_ROWS, "rows")
    checks.within(label, rows * columns, MAX_CELLS, "cells")
