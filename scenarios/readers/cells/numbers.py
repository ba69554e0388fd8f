"""Numbers as people write them: 1,234.5 and 1.234,5 and $ 1 234.50."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from equilibrium.support.checks import Floats
from scenarios.readers.options import flag

UNLIMITED = "unlimited"
_SIGNS = "$€£¥₹₩₽₺₪₫฿₴₦¢￥"
_CODES = "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|RUB|KRW|kr\\.?|zł|Kč|Fr\\.|円|元"
_CURRENCY = re.compile(rf"(?:US|CA|AU|NZ|HK|R|C|A)?[{_SIGNS}]|{_CODES}")


def _spelling(point: str, group: str) -> re.Pattern[str]:
    thousands, lakhs = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+", rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{thousands}|{lakhs})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {"point": _spelling(r"\.", ","), "comma": _spelling(",", r"\.")}
_NO_VALUE = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|\\n|#.*[!?]|#n/a|\D*\d+[.,]\d+\D*|\d+ ?(p|c|cts?|cents?|k)|"
    rf"=.+|{UNLIMITED}",
    re.I,
)
_PLAIN = {"point": re.compile(r"[0-9.eE+\-]*"), "comma": re.compile(r"[0-9,eE+\-]*")}
_DIGIT_OR_DASH = re.compile(r"[\d-]")
_POINTS = {"point": ".", "comma": ","}
_DOLLARS_AND_POUNDS = re.compile(r"\W*(?:[A-Z]{0,2}\$|[£¥￥₹]|USD|GBP)|.*(?:USD|GBP|¢)")
# What R and ad platforms write in an empty cell.
EMPTY_WORDS = ("NA", "--")
_LOOK_ALIKES = str.maketrans(
    "\xa0\u202f\u2009’−–—０１２３４５６７８９．，", "   '---0123456789.,", "\u200b\u200e\u200f"
)


class NumberError(ValueError):
    """A cell cannot be read. `index` is its position among the cells that were given."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def readings(cell: Any) -> dict[str, float]:
    """Return the number that a cell means under each decimal mark, "point" or "comma", that fits it. An empty cell is
    NaN under both, and a cell that is no number fits neither."""
    if not isinstance(cell, str):
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(cell, bool | np.bool_ | np.datetime64):
                return dict.fromkeys(_SPELLINGS, np.nan if cell is None else float(cell))
        return {}
    bare = cell.translate(_LOOK_ALIKES).strip()
    if bare and not _DIGIT_OR_DASH.search(bare):
        return {}
    text = _CURRENCY.sub("", bare, count=1).strip()
    # Accounting formats write 0 as a dash, and a negative number in brackets.
    if not bare or text == "-":
        return dict.fromkeys(_SPELLINGS, np.nan)
    if len(text) > 400 or re.search(rf"\d\s*(?:{_CURRENCY.pattern})\s*\d", bare):
        return {}
    text = re.sub(r"^([+-]) +|^'", r"\1", re.sub(r"^\((.*)\)$", r"-\1", text))
    text, scale = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 100 if "¢" in bare else 1)
    return {
        mark: float(re.sub("[, ']" if mark == "point" else "[. ']", "", text).replace(",", ".")) / scale
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def is_number(cell: Any) -> bool:
    return any(value == value for value in readings(cell).values())


def is_failed_number(cell: Any) -> bool:
    """Whether an unreadable cell was meant as a number, as NaN, #DIV/0!, a formula or "1.5 cpm" was."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell.strip()))


def is_unit(cell: Any) -> bool:
    """Whether a cell could stand in a row of units: a currency, or anything in brackets."""
    return isinstance(cell, str) and bool(re.fullmatch(rf"{_CURRENCY.pattern}|%|CPM|[(\[]\D+[)\]]", cell.strip()))


class NumberReader:
    """Reads the numbers of one file, whose cells must all use one decimal `mark` and one `currency`.

    A cell that fits only one mark, such as 1.5, settles it. If all are ambiguous, as 1.200 is, `doubted` is set and the
    mark that the user `stated` applies. Failing that, `likely` gives the usual mark for the separator in this kind of
    file, and `assumed` keeps an example to show to the user. With `by_currency`, a currency sign that contradicts the
    likely mark is an error. The words in `empty` stand for an empty cell, and `met` collects those that occurred.
    """

    def __init__(self, stated: str | None, likely: dict[str, str], empty: Collection[str] = EMPTY_WORDS) -> None:
        self.stated, self.likely, self.empty = stated, likely, frozenset(empty)
        self.mark: str | None = None
        self.currency: str | None = None
        self.assumed: str | None = None
        self.met: set[str] = set()
        self.doubted, self.by_currency = False, True

    def is_empty(self, cell: Any) -> bool:
        return cell.strip(" \t\xa0-–—") == "" or cell.strip() in self.empty if isinstance(cell, str) else cell != cell

    def read(self, cells: Sequence[Any]) -> Floats:
        """The cells' values, with NaN for empty ones."""
        if (plain := self._read_plain(cells)) is not None:
            return plain
        options = self._readings(cells)
        for (_, cell), found in options.items():
            if problem := self._check(cell, found):
                raise NumberError(next(i for i, one in enumerate(cells) if one is cell), problem)
        open_cells = (cell for (_, cell), found in options.items() if abs(found["point"] - found["comma"]) > 0)
        if self.mark is None and (example := next(open_cells, None)) is not None:
            self._settle(example, list(cells).index(example))
        values = {key: found[self.mark or "point"] for key, found in options.items()}
        return np.array([values[type(cell), cell] for cell in cells], float)

    def read_leniently(self, cells: Sequence[Any]) -> Floats:
        """Return the likeliest values, with NaN for what is no number. This never fails, nor settles the mark."""
        trial = NumberReader(self.stated, self.likely, self.empty)
        if (plain := trial._read_plain(cells)) is not None:
            return plain
        options = trial._readings(cells)
        settled = (next(iter(found)) for found in options.values() if len(found) == 1)
        mark = self.mark or next(settled, self.stated or self.likely.get(".", "comma"))
        values = {key: found.get(mark, next(iter(found.values()), np.nan)) for key, found in options.items()}
        return np.array([values[type(cell), cell] for cell in cells], float)

    def _readings(self, cells: Sequence[Any]) -> dict[tuple[type, Any], dict[str, float]]:
        # The type is part of the key, since True and 1 are equal.
        options = {key: readings(key[1]) for key in dict.fromkeys(zip(map(type, cells), cells))}
        for kind, cell in options:
            if kind is str and cell.strip() in self.empty:
                options[kind, cell] = readings("")
                self.met.add(cell.strip())
        return options

    @property
    def empty_numbers(self) -> dict[str, float]:
        """Numbers that the user has named as empty, such as -1."""
        return {word: readings(word).get("point", np.nan) for word in self.empty if is_number(word)}

    def _read_plain(self, cells: Sequence[Any]) -> Floats | None:
        """Read cells quickly if they are all bare numbers, as a program writes them. Otherwise return None."""
        try:
            met = self.empty.intersection(cells)
            cells = ["" if cell in met else cell for cell in cells] if met else cells
            joined = "".join(cells)
            mark = "comma" if "," in joined else "point"
            if not _PLAIN[mark].fullmatch(joined):
                return None
            if (point := _POINTS[mark]) in joined and self.mark != mark:
                if self.mark or not any(point in cell and [*readings(cell)] == [mark] for cell in cells):
                    return None
                self.mark = mark
            self.met |= met
            if mark == "comma":
                cells = [cell.replace(",", ".") for cell in cells]
            return np.array([cell or "nan" for cell in cells], float)
        except (TypeError, ValueError):
            return None

    def _check(self, cell: Any, found: dict[str, float]) -> str | None:
        if not found and str(cell).startswith("="):
            return f"{cell[:40]!r} is a formula whose result was never saved; open and save the file in a spreadsheet"
        if not found:
            word = isinstance(cell, str) and not re.search("[1-9]", cell)
            remedy = f"; if it means an empty cell, use {flag('na')} {cell.strip()[:40]!r}" if word else ""
            return f"{str(cell)[:40]!r} is not a finite number{remedy}"
        if len(found) == 1:
            self.mark = self.mark or next(iter(found))
            if self.mark not in found:
                return f"{cell!r} does not fit the decimal {self.mark} of the other numbers; use one style throughout"
        if isinstance(cell, str) and (sign := _CURRENCY.search(cell)) and sign[0] != "¢":
            self.currency = self.currency or sign[0]
            if sign[0] != self.currency:
                return f"{cell!r} is in another currency than the amounts in {self.currency}"
        return None

    def _settle(self, example: str, index: int) -> None:
        separator, self.doubted = "," if "," in example else ".", True
        likely, english = self.likely.get(separator), _DOLLARS_AND_POUNDS.match(example)
        # Dollars and pounds group their thousands with a comma, and euros or kroner with a point.
        disputed = likely == "comma" if english else separator == "." and _CURRENCY.search(example)
        self.mark = self.stated or (None if disputed and self.by_currency else likely)
        if self.mark is None:
            either = " or ".join(f"{value:g}" for value in readings(example).values())
            remedy = f"{flag('decimal', 'point')} or {flag('decimal', 'comma')}"
            raise NumberError(index, f"{example!r} could be {either}; settle it with {remedy}")
        if not self.stated and (self.mark, separator, self.likely.get(",")) != ("point", ".", "point"):
            self.assumed = f"{example.strip()!r} was read as {readings(example)[self.mark]:g}"
