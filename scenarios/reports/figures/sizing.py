"""Make figures at the width that they will be printed. Text keeps its size, and is wrapped or thinned to fit."""

import io
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib import cbook, rc_context, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from equilibrium import InputError
from equilibrium.support import checks

# Widths in inches. The first suits a report on a screen.
USUAL_WIDTH, NARROWEST, WIDEST = 9.5, 3, 20
# A panel with its own axis labels needs this many inches.
_PANEL_WIDTH = 2.2
# Journals set figures at this width or less, and their text at 7 to 8 points.
_PRINT_WIDTH = 8
# One column of more panels than this would not fit a page.
_MOST_STACKED = 4
_POINTS_PER_INCH = 72


class Size(NamedTuple):
    """A figure's width in inches, and whether it has its question as a title."""

    width: float = USUAL_WIDTH
    titles: bool = True

    @property
    def font(self) -> float:
        """The size of axis labels, in points. Tick labels are one less."""
        return 9 if self.width > _PRINT_WIDTH else 8

    @property
    def height_factor(self) -> float:
        """The factor on a panel's height. It has a lower limit, so that rows of text still fit."""
        return max(self.width / USUAL_WIDTH, 0.6)

    @property
    def dpi(self) -> int:
        return 150 if self.width > _PRINT_WIDTH else 300

    def columns(self, panels: int, wide_panels: bool) -> int:
        """How many panels go side by side. `wide_panels` are never squeezed to make the figure shorter."""
        fitting = min(int(self.width / _PANEL_WIDTH), 2 if panels == 4 else 3, panels)
        return max(fitting, 2) if panels > _MOST_STACKED and not wide_panels else fitting


_size: ContextVar[Size | None] = ContextVar("size", default=None)


@contextmanager
def sized(width: float | None = None, titles: bool | None = None, what: str = "width") -> Iterator[None]:
    """Give every figure that is made in the block this size. `None` leaves a setting as it is."""
    size = _size.get() or Size()
    if width is not None and not NARROWEST <= (width := checks.number(what, width)) <= WIDEST:
        raise InputError(f"{what}: expected from {NARROWEST} to {WIDEST} inches, not {width:g}")
    token = _size.set(Size(width or size.width, size.titles if titles is None else bool(titles)))
    try:
        yield
    finally:
        _size.reset(token)


class SizedFigure(Figure):
    """A figure of the size in force. It shows itself in a notebook, whether or not pyplot has been imported."""

    def __init__(self) -> None:
        self.size = _size.get() or Size()
        super().__init__((self.size.width, 1), layout=_FittedLayout())

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Publishers ask for TrueType fonts, where Matplotlib would embed Type 3.
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **{"dpi": self.size.dpi} | options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=200)
        return buffer.getvalue(), {"width": round(100 * self.get_figwidth())}


class _FittedLayout(ConstrainedLayoutEngine):
    """Matplotlib's constrained layout, which also wraps texts that are too long and drops tick labels that touch."""

    def execute(self, figure: Figure) -> Any:
        super().execute(figure)
        # Wrapped text leaves the panels less room, in which other text may no longer fit.
        for _ in range(3):
            if not _fit(figure):
                break
            super().execute(figure)


def _fit(figure: Figure) -> bool:
    """Fit the text to the panels as they now are, and say whether any changed."""
    width, height = figure.get_size_inches()
    rooms = [(text, 0.8 * height if text.get_rotation() else 0.96 * width) for text in figure.texts]
    changed = []
    for ax in figure.axes:
        box = ax.get_position()
        # Text is centred on its panel, and may reach a little past it, but not past the figure.
        across = min(box.width * width + 0.2, (box.x0 + box.x1) * width, (2 - box.x0 - box.x1) * width) - 0.04
        rooms += [(ax.title, across), (ax.xaxis.label, across), (ax.yaxis.label, box.height * height + 0.1)]
        changed.append(_thin_ticks(ax.xaxis))
    for text, inches in rooms:
        fitted = wrapped(text.get_text(), text.get_fontproperties(), inches)
        changed.append(fitted != text.get_text())
        text.set_text(fitted)
    return any(changed)


def _thin_ticks(axis: Axis) -> bool:
    low, high = sorted(axis.get_view_interval())
    labels = zip(axis.get_majorticklocs(), axis.get_majorticklabels())
    shown: list[tuple[float, Text]] = [(at, text) for at, text in labels if low <= at <= high and text.get_text()]
    if len(shown) < 3 or shown[0][1].get_rotation():
        return False
    boxes = [text.get_window_extent() for _, text in shown]
    gap, step = boxes[0].height / 3, 1
    while any(left.x1 + gap > right.x0 for left, right in pairwise(boxes[::step])):
        step += 1
    if step > 1:
        # The labels that stay include 0, if it is among them.
        first = next((k % step for k, (at, _) in enumerate(shown) if at == 0), 0)
        axis.set_major_locator(ticker.FixedLocator([at for at, _ in shown[first::step]]))
    return step > 1


def inches_of(text: str, font: FontProperties) -> float:
    """The length of the longest line."""
    lines = text.replace(r"\$", "$").split("\n")
    return max(text_to_path.get_text_width_height_descent(one, font, False)[0] for one in lines) / _POINTS_PER_INCH


def wrapped(text: str, font: FontProperties, inches: float) -> str:
    """The text in lines that are no longer than `inches`, unless it is mathematics."""
    # A policy's parameters have no spaces between them, where a line could break.
    plain = re.sub(r",(?=[^\W\d])", ", ", text.replace(r"\$", "$").replace("\n", " "))
    fitted, letters = text, len(plain)
    while letters > 8 and not cbook.is_math_text(text) and (length := inches_of(fitted, font)) > inches:
        letters = max(min(letters - 1, int(max(map(len, fitted.split("\n"))) * inches / length) + 2), 8)
        fitted = textwrap.fill(plain, letters).replace("$", r"\$")
    return fitted
