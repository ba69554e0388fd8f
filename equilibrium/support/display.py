"""Numbers and tables as people read them, in a terminal, a notebook or a report. Users' text stays text."""

import html
import io
import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from rich.table import Table

SHOWN_ROWS = 12
_LONGEST_CELL = 40


class Listing(NamedTuple):
    """A table that is ready to show. Its first `labels` columns are words, and the rest numbers."""

    headings: list[str]
    rows: list[list[str]]
    labels: int = 1

    @classmethod
    def of(cls, columns: Mapping[str, Any], labels: int = 1) -> "Listing":
        """The first rows of some columns of words or numbers, with a last row that counts any others."""
        cells = [[one if isinstance(one, str) else amount(one) for one in own[:SHOWN_ROWS]] for own in columns.values()]
        rows, more = [list(row) for row in zip(*cells)], len(next(iter(columns.values()))) - SHOWN_ROWS
        return cls(list(columns), rows + [[f"... {more:,} more", *[""] * (len(columns) - 1)]] * (more > 0), labels)

    def for_terminal(self, **style: Any) -> "Table":
        from rich.table import Table
        from rich.text import Text

        table = Table(show_edge=False, pad_edge=False, **style)
        for place, heading in enumerate(self.headings):
            table.add_column(Text(printable(heading)), justify=self._side(place), overflow="fold")
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        return table

    def __str__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(self.for_terminal(box=None))
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            own = (f'<{tag} style="text-align: {self._side(k)}">{_html(one)}</{tag}>' for k, one in enumerate(cells))
            return f"<tr>{''.join(own)}</tr>"

        body = "".join(row("td", cells) for cells in self.rows)
        return f"<table{_NO_MATH}><thead>{row('th', self.headings)}</thead><tbody>{body}</tbody></table>"

    def _side(self, column: int) -> Any:
        return "left" if column < self.labels else "right"


class Display(NamedTuple):
    """What a result shows of itself: a line of `facts` after the name of its class, a table, and `notes` below it."""

    facts: Sequence[str]
    table: Listing
    notes: Sequence[str] = ()


class Displayed:
    """A result that shows as a short table, in a terminal and in a notebook. A dataclass needs `repr=False` for it."""

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts, table, notes = self._shortened()
        return "\n".join([printable(f"{type(self).__name__}: {facts}"), str(table), *map(printable, notes)])

    def _repr_html_(self) -> str:
        facts, table, notes = self._shortened()
        below = "".join(f"<p>{_html(note)}</p>" for note in notes)
        return f"<div{_NO_MATH}><p><b>{type(self).__name__}</b>: {_html(facts)}</p>{table._repr_html_()}{below}</div>"

    def _shortened(self) -> tuple[str, Listing, Sequence[str]]:
        facts, table, notes = self._display()
        columns = [kept_distinct(column, lambda text: shortened(text, _LONGEST_CELL)) for column in zip(*table.rows)]
        return "; ".join(facts), table._replace(rows=[list(row) for row in zip(*columns)]), notes


# Without these classes, a notebook would typeset what stands between two dollar signs in a name.
_NO_MATH = ' class="tex2jax_ignore mathjax_ignore"'


def _html(text: str) -> str:
    return html.escape(printable(text))


def shortened(text: str, longest: int) -> str:
    """Printable text in that many columns. Names from one pattern often differ only at the end, so the middle goes."""
    text = printable(text)
    if sum(unicodedata.east_asian_width(letter) == "W" for letter in text) > len(text) / 2:
        longest = longest * 3 // 5
    end = longest // 3
    return text if len(text) <= longest else f"{text[: longest - 1 - end]}…{text[-end:]}"


def kept_distinct(names: Sequence[str], shorten: Callable[[str], str]) -> list[str]:
    """The names, shortened. Those that would then look alike lose what they have in common instead."""
    short = list(map(shorten, names))
    for text in set(short):
        places = [k for k, one in enumerate(short) if one == text]
        if len(alike := [*{names[k] for k in places}]) > 1:
            start, end = _agreeing(alike), _agreeing([one[::-1] for one in alike])
            start = alike[0].rfind(" ", 0, start) + 1 or start
            for k in places:
                short[k] = shorten(f"{names[k][:8]}...{names[k][start : len(names[k]) - end]}{'...' * (end > 0)}")
    return short


def _agreeing(texts: Sequence[str]) -> int:
    """How many letters all the texts start with."""
    return next((k for k, letters in enumerate(zip(*texts)) if len(set(letters)) > 1), min(map(len, texts)))


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(
        "\ufffd" if unicodedata.category(letter) in ("Cc", "Cs") or "\u202a" <= letter <= "\u202e" else letter
        for letter in text
    )


def amount(value: float) -> str:
    """About four significant digits, in any unit."""
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    if abs(share) >= 100:
        return f"{amount(100 * share)}%"
    return f"{round(100 * share, 2) + 0.0:.2f}%" if abs(share) < 0.1 else f"{100 * share:.1f}%"


def counted(count: float, noun: str) -> str:
    return f"{amount(count)} {noun}{'s' * bool(count != 1)}"
