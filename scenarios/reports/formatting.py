"""Numbers and names as people read them, in the report and in the terminal."""

import math
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from scenarios.analysis.measures import MEASURES


class Listing(NamedTuple):
    """A table that is ready to show. Its first `labels` columns are words, and the rest numbers."""

    headings: list[str]
    rows: list[list[str]]
    labels: int = 1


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
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "–"
    if abs(share) >= 100:
        return f"{amount(100 * share)}%"
    return f"{round(100 * share, 2) + 0.0:.2f}%" if abs(share) < 0.1 else f"{100 * share:.1f}%"


def measured(measure: str, mean: float, margin: float = math.nan) -> str:
    """A measure in its own unit, with its margin if that would show."""
    if MEASURES[measure].unit == "share":
        return f"{percent(mean).removesuffix('%')} ± {percent(margin)}" if margin >= 5e-5 else percent(mean)
    shown = f"{margin:,.0f}" if margin >= 10 else f"{margin:.2g}"
    return f"{amount(mean)} ± {shown}" if margin > 1e-4 * abs(mean) else amount(mean)


def explained(measures: Iterable[str]) -> str:
    """The sentences that go under a table of these measures."""
    return " ".join(dict.fromkeys(filter(None, (MEASURES[name].sentence for name in measures))))
