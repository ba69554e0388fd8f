"""Describe how each file was read, as plain text that a terminal or a report can show."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

# A description must fit on a screen or two, whatever the size of the file.
MAX_SHOWN_ROWS = 40
MAX_NAMED = 12


class TextTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, headings: list[str], rows: Sequence[list[str]], count: int = 0) -> "TextTable":
        """Keep the first of `rows`, and add a last line that says how many of `count` are not shown."""
        shown = list(rows[:MAX_SHOWN_ROWS])
        if more := max(count, len(rows)) - len(shown):
            shown.append([f"and {more:,} more", *[""] * (len(headings) - 1)])
        return cls(title, headings, shown)


class FileReport(NamedTuple):
    label: str
    lines: list[str]
    tables: list[TextTable]


def first_few(names: Iterable[object]) -> str:
    """The first few of `names`, for a message."""
    names = list(names)
    rest = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return ", ".join(str(name)[:60] for name in names[:MAX_NAMED]) + rest
