"""Measures as people read them, in the report and in the terminal."""

import math
from collections.abc import Iterable

from equilibrium.support.display import amount, percent
from scenarios.analysis.measures import MEASURES


def measured(measure: str, mean: float, margin: float = math.nan) -> str:
    """A measure in its own unit, with its margin if that would show."""
    if MEASURES[measure].unit == "share":
        return f"{percent(mean).removesuffix('%')} ± {percent(margin)}" if margin >= 5e-5 else percent(mean)
    shown = f"{margin:,.0f}" if margin >= 10 else f"{margin:.2g}"
    return f"{amount(mean)} ± {shown}" if margin > 1e-4 * abs(mean) else amount(mean)


def explained(measures: Iterable[str]) -> str:
    """The sentences that go under a table of these measures."""
    return " ".join(dict.fromkeys(filter(None, (MEASURES[name].sentence for name in measures))))
